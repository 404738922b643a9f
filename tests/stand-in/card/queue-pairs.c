// Making, querying and destroying queue pairs. One's buffer is its receive ring, then its send ring.
#include "card.h"

// libmlx5 keeps the first doorbell registers for the kernel's choice, and gives those from here on to one queue each.
enum { DOORBELL_REGISTER = 12 };

struct object *queue_pair(id handle, const struct object *context) {
  struct object *opened = owned(XRC_HANDLE, handle, context);
  return opened ? at(opened->uses[0]) : owned(QP, handle, context);
}

int create_qp(struct command *c) {
  const struct ib_uverbs_create_qp *in = c->in;
  const struct mlx5_ib_create_qp *driver = c->driver_in;
  uint32_t type = driver->flags & MLX5_QP_FLAG_TYPE_DCI ? QPT_DCI : driver->flags & MLX5_QP_FLAG_TYPE_DCT ? QPT_DCT : in->qp_type;
  const struct ib_uverbs_ex_create_qp *extended = (const void *)&in->user_handle;
  if (c->extended && extended->create_flags) return EOPNOTSUPP;
  if (c->extended && extended->comp_mask & IB_UVERBS_CREATE_QP_MASK_IND_TABLE) return create_hashing_qp(c, extended->rwq_ind_tbl_handle);
  ((struct mlx5_ib_create_qp_resp *)c->driver_out)->bfreg_index = DOORBELL_REGISTER;
  if (type == IBV_QPT_XRC_RECV) return create_xrc_target(c);
  if ((type == IBV_QPT_RAW_PACKET && !roce) || type == IBV_QPT_DRIVER) return EOPNOTSUPP;

  bool receives = type != IBV_QPT_XRC_SEND;
  struct object *pd = owned(PD, in->pd_handle, c->context), *send_cq = owned(CQ, in->send_cq_handle, c->context);
  struct object *receive_cq = receives ? owned(CQ, in->recv_cq_handle, c->context) : NULL;
  struct object *srq = receives && in->is_srq ? owned(SRQ, in->srq_handle, c->context) : NULL;
  if (!pd || !send_cq || (receives && (!receive_cq || (in->is_srq && !srq))) || (type == QPT_DCT && !srq)) return EINVAL;
  if ((srq && srq->srq.xrc_domain) || driver->sq_wqe_count > MAX_QUEUE || driver->rq_wqe_count > MAX_QUEUE) return EINVAL;

  struct object *o = create(QP, c->context);
  if (!o) return ENOMEM;
  o->user_handle = in->user_handle;
  use(o, pd);
  use(o, send_cq);
  use(o, receive_cq);
  use(o, srq);
  uint64_t ring_bytes = driver->rq_wqe_count ? MAX(driver->rq_wqe_count << driver->rq_wqe_shift, BLOCK) : 0;
  o->qp = (struct qp){
    .type = type,
    .flags = driver->flags,
    .signal_all = in->sq_sig_all,
    .pd = id_of(pd),
    .send_cq = id_of(send_cq),
    .srq = srq ? id_of(srq) : 0,
    .ring = {driver->buf_addr, driver->db_addr, driver->rq_wqe_count, driver->rq_wqe_shift, driver->uidx,
             .pd = id_of(pd), .cq = receive_cq ? id_of(receive_cq) : 0},
    .send_buffer = type == IBV_QPT_RAW_PACKET ? driver->sq_buf_addr : driver->buf_addr + ring_bytes,
    .send_blocks = driver->sq_wqe_count,
    .dc_key = driver->access_key,
  };
  struct ib_uverbs_ex_create_qp_resp *out = c->out;
  // A DC target is given its number when it becomes ready.
  out->base = (struct ib_uverbs_create_qp_resp){
    id_of(o), type == QPT_DCT ? 0 : id_of(o), in->max_send_wr, in->max_recv_wr, in->max_send_sge, in->max_recv_sge, in->max_inline_data};
  out->response_length = sizeof *out;
  return 0;
}

// The card keeps a read depth as its logarithm.
static uint8_t as_kept(uint8_t depth) { return depth ? 1 << (31 - __builtin_clz(depth)) : 1; }

int query_qp(struct command *c) {
  struct object *o = queue_pair(((const struct ib_uverbs_query_qp *)c->in)->qp_handle, c->context);
  if (!o) return EINVAL;
  const char *fault = getenv("STAND_IN_QUERY_QP") ?: "";
  if (!strcmp(fault, "fails")) return EOPNOTSUPP;
  if (!strcmp(fault, "blank")) return 0;
  const struct ib_uverbs_modify_qp *a = &o->qp.attr;
#define SAME(field) .field = a->field
  *(struct ib_uverbs_query_qp_resp *)c->out = (struct ib_uverbs_query_qp_resp){
    SAME(dest), SAME(alt_dest), SAME(qkey), SAME(rq_psn), SAME(sq_psn), SAME(dest_qp_num), SAME(qp_access_flags),
    SAME(pkey_index), SAME(alt_pkey_index), SAME(qp_state), SAME(path_mtu), SAME(path_mig_state), SAME(min_rnr_timer),
    SAME(port_num), SAME(timeout), SAME(retry_cnt), SAME(rnr_retry), SAME(alt_port_num), SAME(alt_timeout),
    .cur_qp_state = a->qp_state,
    .max_rd_atomic = as_kept(a->max_rd_atomic),
    .max_dest_rd_atomic = as_kept(a->max_dest_rd_atomic),
    .max_recv_wr = o->qp.ring.entries,
    .max_recv_sge = o->qp.ring.entries ? (1 << o->qp.ring.shift) / 16 : 0,
    .sq_sig_all = o->qp.signal_all,
  };
  return 0;
}

int destroy_qp(struct command *c) {
  id handle = ((const struct ib_uverbs_destroy_qp *)c->in)->qp_handle;
  if (!queue_pair(handle, c->context)) return EINVAL;
  struct object *o = at(handle);
  // Its users are its multicast groups and its rules.
  if (o->users) return EBUSY;
  ((struct ib_uverbs_destroy_qp_resp *)c->out)->events_reported = settle_events(o);
  release(o);
  return 0;
}
