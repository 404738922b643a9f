// A card hears a doorbell as a write to one of its pages. Ours are plain memory, and watching them would take a core.
// So each function of libmlx5 that rings one is wrapped: it runs unchanged, and the card then reads what it left.
#include "card.h"
#include <dlfcn.h>

enum { LATENESS = 20000, MOST_OPERATIONS = 256 };

static struct ibv_context_ops real;
static int (*real_modify_qp)(struct ibv_qp *, struct ibv_qp_attr *, int);
static int (*real_wr_complete)(struct ibv_qp_ex *);
static int (*real_query_rt_values)(struct ibv_context *, struct ibv_values_ex *);
static int (*real_post_srq_ops)(struct ibv_srq *, struct ibv_ops_wr *, struct ibv_ops_wr **);

static inline void ring(struct ibv_qp *qp) {
  struct object *o = at(qp->handle);
  if (card == HOLLOW) return run_sends_hollow(o);
  int error = errno;
  lock();
  if (o->kind == QP && card == PROMPT) run_sends(o);
  else if (o->kind == QP && !o->qp.retry_at) retry_after(o, LATENESS);
  unlock();
  errno = error;
}

static int post_send(struct ibv_qp *qp, struct ibv_send_wr *first, struct ibv_send_wr **bad) {
  int error = injected("ibv_post_send");
  if (error) return *bad = first, error;
  int result = real.post_send(qp, first, bad);
  ring(qp);
  return result;
}

static int bind_mw(struct ibv_qp *qp, struct ibv_mw *window, struct ibv_mw_bind *bind) {
  int result = real.bind_mw(qp, window, bind);
  ring(qp);
  return result;
}

static int wr_complete(struct ibv_qp_ex *qp) {
  int error = injected("ibv_wr_complete");
  if (error) return ibv_wr_abort(qp), error;
  int result = real_wr_complete(qp);
  ring(&qp->qp_base);
  return result;
}

// libmlx5 posts these on a queue pair of its own, which uses the shared queue.
static int post_srq_ops(struct ibv_srq *srq, struct ibv_ops_wr *first, struct ibv_ops_wr **bad) {
  int result = real_post_srq_ops(srq, first, bad);
  lock();
  EACH(o) if (o->kind == QP && o->qp.srq == srq->handle) run_sends(o);
  unlock();
  return result;
}

// A receive needs no attention until a message comes, unless it must be flushed.
static int post_recv(struct ibv_qp *qp, struct ibv_recv_wr *first, struct ibv_recv_wr **bad) {
  int result = real.post_recv(qp, first, bad);
  struct object *o = at(qp->handle);
  if (card == HOLLOW && efa) return efa_run_receives_hollow(o), result;
  __atomic_thread_fence(__ATOMIC_SEQ_CST);
  if (o->kind != QP || o->qp.attr.qp_state != IBV_QPS_ERR) return result;
  lock();
  flush_receives(o);
  unlock();
  return result;
}

static int req_notify_cq(struct ibv_cq *cq, int solicited_only) {
  int result = real.req_notify_cq(cq, solicited_only);
  lock();
  arm(at(cq->handle));
  unlock();
  return result;
}

// libmlx5 puts the working wr_complete in place as a queue pair becomes ready to send. Until then it is left alone.
static int modify_qp_and_wrap(struct ibv_qp *qp, struct ibv_qp_attr *attributes, int mask) {
  int result = real_modify_qp(qp, attributes, mask);
  struct ibv_qp_ex *extended = (struct ibv_qp_ex *)qp;
  if (result || !(mask & IBV_QP_STATE) || attributes->qp_state != IBV_QPS_RTS || at(qp->handle)->kind != QP) return result;
  if (extended->wr_complete && extended->wr_complete != wr_complete) {
    real_wr_complete = extended->wr_complete;
    extended->wr_complete = wr_complete;
  }
  return result;
}

static int query_rt_values(struct ibv_context *context, struct ibv_values_ex *values) {
  show_clock(context->cmd_fd);
  return real_query_rt_values(context, values);
}

// A provider hands libibverbs its functions through this call, as a table in which null means no change.
EXPORT void verbs_set_ops(struct verbs_context *context, void *const *table) {
  void *library = dlopen("libibverbs.so.1", RTLD_NOW | RTLD_NOLOAD);
  typeof(verbs_set_ops) *set_ops = dlsym(library, "verbs_set_ops");
  dlclose(library);
  struct ibv_context_ops *ops = &context->context.ops;
  void *before = ops->post_send;
  set_ops(context, table);
  // The first table is libibverbs' own, given before the device has answered. Of libmlx5's, only one has post_send.
  struct object *device = watched_object(context->context.cmd_fd);
  if (!device || !device->pipe || ops->post_send == before) return;

#define WRAP(name) real.name = ops->name, ops->name = name
  WRAP(post_send);
  WRAP(post_recv);
  WRAP(bind_mw);
  WRAP(req_notify_cq);
  real_query_rt_values = context->query_rt_values;
  context->query_rt_values = query_rt_values;
  real_post_srq_ops = context->post_srq_ops;
  context->post_srq_ops = post_srq_ops;

  // ibv_modify_qp calls through a private copy of the table, whose layout no installed header gives.
  void *changes[MOST_OPERATIONS] = {0};
  int slot = 0;
  while (table[slot] != (void *)ops->_compat_modify_qp) slot++;
  real_modify_qp = table[slot];
  changes[slot] = modify_qp_and_wrap;
  set_ops(context, changes);
}
