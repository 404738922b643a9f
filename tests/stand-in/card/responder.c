// What the far end does with a request.
#include "card.h"
#include <signal.h>

bool listening(const struct object *o) {
  uint8_t state = o->qp.attr.qp_state;
  return state >= IBV_QPS_RTR && state <= IBV_QPS_SQE && (!o->context || alive(o->process));
}

// The queue pair that takes a message and whose answer gets back, if there is one.
static struct object *responder_of(const struct message *m) {
  const struct qp *from = &m->from->qp;
  struct object *o = find(QP, m->qp_number);
  if (!o || !listening(o) || route(&m->path) != o->device) return NULL;
  if (from->type == QPT_DCI) return o->qp.type == QPT_DCT ? o : NULL;
  if (o->qp.type != (from->type == IBV_QPT_XRC_SEND ? IBV_QPT_XRC_RECV : from->type)) return NULL;
  if (route(&o->qp.attr.dest) != m->from->device) return NULL;
  if (from->type == IBV_QPT_UC) return o;
  return o->qp.attr.dest_qp_num == id_of(m->from) && o->qp.attr.rq_psn == from->attr.sq_psn ? o : NULL;
}

// A bad request ends a reliable connection. A DC target has other clients to serve, and UC just drops the message.
static int refuse(struct object *o, int syndrome) {
  if (o->qp.type == QPT_DCT || o->qp.type == IBV_QPT_UC) return syndrome;
  raise_event(o, syndrome == MLX5_CQE_SYNDROME_REMOTE_ACCESS_ERR ? IBV_EVENT_QP_ACCESS_ERR : IBV_EVENT_QP_REQ_ERR);
  stop(o);
  return syndrome;
}

static uint8_t kind_of(uint8_t opcode) {
  switch (opcode) {
  case MLX5_OPCODE_SEND: return MLX5_CQE_RESP_SEND;
  case MLX5_OPCODE_SEND_IMM: return MLX5_CQE_RESP_SEND_IMM;
  case MLX5_OPCODE_SEND_INVAL: return MLX5_CQE_RESP_SEND_INV;
  default: return MLX5_CQE_RESP_WR_IMM;
  }
}

// Uses up one of `queue`'s receives, which the caller has seen to be there.
int receive(struct object *o, struct object *queue, struct message *m, const struct ibv_grh *header) {
  enum { HAS_GRH = 1 << 28 };
  const struct qp *qp = &o->qp;
  const struct receives *reported = qp->type == IBV_QPT_XRC_RECV ? &queue->srq.list : &qp->ring;
  struct buffer buffer, held;
  uint16_t index = take_receive(queue, &buffer);
  uint32_t skipped = qp->type == IBV_QPT_UD ? sizeof *header : 0;
  uint64_t length = is_send(m->opcode) ? skipped + m->data.length : 0;

  uint8_t syndrome = length > buffer.length ? MLX5_CQE_SYNDROME_LOCAL_LENGTH_ERR
    : !accessible(&buffer, length) ? MLX5_CQE_SYNDROME_LOCAL_PROT_ERR
    : m->opcode == MLX5_OPCODE_SEND_INVAL && !invalidate_remotely(o, buffer.pd, be32toh(m->immediate)) ? MLX5_CQE_SYNDROME_LOCAL_ACCESS_ERR
    : 0;
  if (syndrome) {
    complete_with_error(o, reported->cq, MLX5_CQE_RESP_ERR, reported->user_index, index, syndrome);
    if (qp->type != QPT_DCT) stop(o);
    return syndrome == MLX5_CQE_SYNDROME_LOCAL_LENGTH_ERR ? MLX5_CQE_SYNDROME_REMOTE_INVAL_REQ_ERR
      : syndrome == MLX5_CQE_SYNDROME_LOCAL_PROT_ERR ? MLX5_CQE_SYNDROME_REMOTE_OP_ERR
      : MLX5_CQE_SYNDROME_REMOTE_ACCESS_ERR;
  }

  struct mlx5_cqe64 completion = {
    .slid = htobe16(devices[m->from->device].lid),
    .flags_rqpn = htobe32((header ? HAS_GRH : 0) | m->path.sl << 24 | id_of(m->from)),
    .srqn_uidx = htobe32(reported->user_index),
    .imm_inval_pkey = m->opcode == MLX5_OPCODE_SEND ? 0 : m->immediate,
    .byte_cnt = htobe32(skipped + m->data.length),
    .wqe_counter = htobe16(index),
    .op_own = kind_of(m->opcode) << 4,
  };
  if (length && length <= SCATTER_BYTES && qp->flags & MLX5_QP_FLAG_SCATTER_CQE) {
    // The data takes the place of the sender's address, and reaches the buffer only when libmlx5 is polled.
    hold(&buffer, &completion, length);
    completion.op_own |= MLX5_INLINE_SCATTER_32;
  }
  if (header) hold(&held, header, sizeof *header), copy(&buffer, 0, &held, sizeof *header);
  if (length) copy(&buffer, skipped, &m->data, m->data.length);
  complete(o, reported->cq, &completion, m->solicited);
  return DONE;
}

static void run_atomic(const struct buffer *target, struct message *m) {
  uint64_t value;
  struct buffer held;
  hold(&held, &value, sizeof value);
  copy(&held, 0, target, sizeof value);
  copy(&m->data, 0, &held, sizeof value);
  if (m->opcode == MLX5_OPCODE_ATOMIC_CS && value != m->compare) return;
  value = m->swap_or_add + (m->opcode == MLX5_OPCODE_ATOMIC_FA ? value : 0);
  copy(target, 0, &held, sizeof value);
}

static int access_memory(struct object *o, id pd, struct message *m) {
  uint32_t access = is_write(m->opcode) ? IBV_ACCESS_REMOTE_WRITE : is_atomic(m->opcode) ? IBV_ACCESS_REMOTE_ATOMIC : IBV_ACCESS_REMOTE_READ;
  bool has_resources = is_write(m->opcode) || o->qp.type == QPT_DCT || o->qp.attr.max_dest_rd_atomic;
  if (!has_resources || (is_atomic(m->opcode) && m->remote_address % 8)) return refuse(o, MLX5_CQE_SYNDROME_REMOTE_INVAL_REQ_ERR);
  struct buffer target;
  name_memory(&target, o, pd, access);
  add_segment(&target, m->remote_key, m->remote_address, m->data.length);
  if (!(o->qp.attr.qp_access_flags & access) || !accessible(&target, target.length)) return refuse(o, MLX5_CQE_SYNDROME_REMOTE_ACCESS_ERR);
  if (is_atomic(m->opcode)) run_atomic(&target, m);
  else if (is_write(m->opcode)) copy(&target, 0, &m->data, target.length);
  else copy(&m->data, 0, &target, target.length);
  return DONE;
}

// For a test of what notices a faulty device: atomics add one too many, UC kills the caller, and XRC never returns.
static void misbehave(struct message *m) {
  static int broken = -1;
  if (broken < 0) broken = !!getenv("STAND_IN_BROKEN");
  if (!broken) return;
  if (m->opcode == MLX5_OPCODE_ATOMIC_FA) m->swap_or_add++;
  if (m->from->qp.type == IBV_QPT_UC) kill(getpid(), SIGKILL);
  while (m->from->qp.type == IBV_QPT_XRC_SEND) pause();
}

int respond(struct message *m) {
  misbehave(m);
  struct object *o = responder_of(m);
  if (!o) return NO_ANSWER;
  struct qp *qp = &o->qp;
  if (qp->type == QPT_DCT && qp->dc_key != m->dc_key) return MLX5_CQE_SYNDROME_REMOTE_ACCESS_ERR;
  if (qp->attr.qp_state == IBV_QPS_RTR && !qp->established && qp->type != QPT_DCT) raise_event(o, IBV_EVENT_COMM_EST);
  qp->established = true;

  struct object *queue = qp->srq ? at(qp->srq) : o;
  if (qp->type == IBV_QPT_XRC_RECV) {
    queue = find(SRQ, m->srq_number);
    if (!queue || queue->srq.xrc_domain != qp->xrc_domain || queue->device != o->device || !alive(queue->process)) {
      return refuse(o, MLX5_CQE_SYNDROME_REMOTE_INVAL_REQ_ERR);
    }
  }
  bool needs_receive = is_send(m->opcode) || m->opcode == MLX5_OPCODE_RDMA_WRITE_IMM;
  if (needs_receive && !has_receive(queue)) return m->rnr_timer = qp->attr.min_rnr_timer, NOT_READY;
  // The two ends of a connection cut a message into packets by the same MTU, or the responder finds them malformed.
  uint8_t mtu = m->from->qp.attr.path_mtu;
  if (qp->type != QPT_DCT && qp->attr.path_mtu != mtu && m->data.length > 128u << MIN(mtu, qp->attr.path_mtu)) {
    return refuse(o, MLX5_CQE_SYNDROME_REMOTE_INVAL_REQ_ERR);
  }

  int result = is_send(m->opcode) ? DONE : access_memory(o, qp->type == IBV_QPT_XRC_RECV ? queue->srq.list.pd : qp->pd, m);
  if (result == DONE && needs_receive) result = receive(o, queue, m, NULL);
  if (result == DONE) qp->attr.rq_psn = (m->from->qp.attr.sq_psn + packets_of(m)) & MASK24;
  return result;
}
