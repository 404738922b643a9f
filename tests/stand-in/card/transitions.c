// The states of a queue pair, and the attributes that each change of state needs and allows.
#include "card.h"

enum {
  RC = 1, UC = 2, PLAIN_UD = 4, XRC_SEND = 8, XRC_RECV = 16, DCI = 32, DCT = 64, SRD = 128, RAW = 256,
  UD = PLAIN_UD | SRD,
  XRC = XRC_SEND | XRC_RECV,
  PLACE = IBV_QP_PKEY_INDEX | IBV_QP_PORT,
  ACCESS = IBV_QP_ACCESS_FLAGS,
  PEER = IBV_QP_AV | IBV_QP_PATH_MTU | IBV_QP_DEST_QPN | IBV_QP_RQ_PSN,
  RESPONDER = IBV_QP_MAX_DEST_RD_ATOMIC | IBV_QP_MIN_RNR_TIMER,
  REQUESTER = IBV_QP_TIMEOUT | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY | IBV_QP_MAX_QP_RD_ATOMIC,
  MIGRATION = IBV_QP_ALT_PATH | IBV_QP_PATH_MIG_STATE,
  RUNNING = IBV_QP_CUR_STATE | ACCESS | MIGRATION,
};

#define MOVE(from, to) 1 << IBV_QPS_##from, IBV_QPS_##to
#define RESUME 1 << IBV_QPS_RTS | 1 << IBV_QPS_SQD, IBV_QPS_RTS

static const struct rule {
  uint32_t from, to, types, needed, allowed;
} rules[] = {
  {~0, IBV_QPS_RESET, ~DCT},
  {~(1 << IBV_QPS_RESET), IBV_QPS_ERR, ~DCT},
  {MOVE(RESET, INIT), RC | UC | XRC | DCT, PLACE | ACCESS},
  {MOVE(RESET, INIT), UD, PLACE | IBV_QP_QKEY},
  {MOVE(RESET, INIT), DCI, PLACE},
  {MOVE(INIT, INIT), RC | UC | XRC, 0, PLACE | ACCESS},
  {MOVE(INIT, INIT), UD, 0, PLACE | IBV_QP_QKEY},
  {MOVE(INIT, INIT), DCI, 0, PLACE},
  {MOVE(INIT, RTR), RC | XRC_RECV, PEER | RESPONDER, IBV_QP_ALT_PATH | ACCESS | IBV_QP_PKEY_INDEX},
  {MOVE(INIT, RTR), UC | XRC_SEND, PEER, IBV_QP_ALT_PATH | ACCESS | IBV_QP_PKEY_INDEX},
  {MOVE(INIT, RTR), UD, 0, IBV_QP_PKEY_INDEX | IBV_QP_QKEY},
  {MOVE(INIT, RTR), DCI, IBV_QP_PATH_MTU, IBV_QP_PKEY_INDEX | IBV_QP_AV},
  {MOVE(INIT, RTR), DCT, IBV_QP_PATH_MTU | IBV_QP_AV | IBV_QP_MIN_RNR_TIMER},
  {MOVE(RTR, RTS), RC, IBV_QP_SQ_PSN | REQUESTER, RUNNING | IBV_QP_MIN_RNR_TIMER},
  {MOVE(RTR, RTS), XRC_SEND, IBV_QP_SQ_PSN | REQUESTER, RUNNING},
  {MOVE(RTR, RTS), XRC_RECV, IBV_QP_SQ_PSN | IBV_QP_TIMEOUT, RUNNING | IBV_QP_MIN_RNR_TIMER},
  {MOVE(RTR, RTS), UC, IBV_QP_SQ_PSN, RUNNING},
  {MOVE(RTR, RTS), SRD, IBV_QP_SQ_PSN, IBV_QP_CUR_STATE | IBV_QP_QKEY | IBV_QP_RNR_RETRY},
  {MOVE(RTR, RTS), UD, IBV_QP_SQ_PSN, IBV_QP_CUR_STATE | IBV_QP_QKEY},
  {MOVE(RTR, RTS), DCI, IBV_QP_SQ_PSN | REQUESTER, IBV_QP_MIN_RNR_TIMER},
  {MOVE(RESET, INIT), RAW, IBV_QP_PORT},
  {MOVE(INIT, RTR), RAW},
  {MOVE(RTR, RTS), RAW, 0, IBV_QP_RATE_LIMIT},
  {MOVE(RTS, RTS), RAW, 0, IBV_QP_RATE_LIMIT},
  {RESUME, RC | XRC_RECV, 0, RUNNING | IBV_QP_MIN_RNR_TIMER},
  {RESUME, UC | XRC_SEND, 0, RUNNING},
  {RESUME, UD, 0, IBV_QP_CUR_STATE | IBV_QP_QKEY},
  {MOVE(RTS, RTS), DCI, 0, IBV_QP_MIN_RNR_TIMER},
  {MOVE(RTS, SQD), RC | UC | UD | XRC, 0, IBV_QP_EN_SQD_ASYNC_NOTIFY},
  {MOVE(SQD, SQD), RC | XRC, 0, PLACE | IBV_QP_AV | REQUESTER | RESPONDER | ACCESS | MIGRATION},
  {MOVE(SQD, SQD), UC, 0, IBV_QP_PKEY_INDEX | IBV_QP_AV | ACCESS | MIGRATION},
  {MOVE(SQD, SQD), UD, 0, IBV_QP_PKEY_INDEX | IBV_QP_QKEY},
  {MOVE(SQE, RTS), UC, 0, IBV_QP_CUR_STATE | ACCESS},
  {MOVE(SQE, RTS), UD, 0, IBV_QP_CUR_STATE | IBV_QP_QKEY},
};

static bool permitted(const struct qp *qp, uint32_t to, uint32_t mask) {
  static const uint16_t bits[] = {
    [IBV_QPT_RC] = RC, [IBV_QPT_UC] = UC, [IBV_QPT_UD] = PLAIN_UD, [IBV_QPT_DRIVER] = SRD, [IBV_QPT_XRC_SEND] = XRC_SEND,
    [IBV_QPT_XRC_RECV] = XRC_RECV, [QPT_DCI] = DCI, [QPT_DCT] = DCT, [IBV_QPT_RAW_PACKET] = RAW, [QPT_WORK_QUEUE] = 0};
  for (const struct rule *r = rules; r < rules + sizeof rules / sizeof *rules; r++) {
    if (!(r->from & 1 << qp->attr.qp_state) || r->to != to || !(r->types & bits[qp->type])) continue;
    return (mask & r->needed) == r->needed && !(mask & ~(r->needed | r->allowed | IBV_QP_STATE));
  }
  return false;
}

static int check_values(const struct object *o, const struct ib_uverbs_modify_qp *in) {
  uint32_t mask = in->attr_mask;
  if ((mask & IBV_QP_PORT && in->port_num != 1) || (mask & IBV_QP_PKEY_INDEX && in->pkey_index != 0)) return EINVAL;
  if (mask & IBV_QP_PATH_MTU && (in->path_mtu < IBV_MTU_256 || in->path_mtu > IBV_MTU_4096)) return EINVAL;
  if (mask & IBV_QP_MAX_QP_RD_ATOMIC && in->max_rd_atomic > MAX_READS) return EINVAL;
  if (mask & IBV_QP_MAX_DEST_RD_ATOMIC && in->max_dest_rd_atomic > MAX_READS) return EINVAL;
  if (mask & IBV_QP_RATE_LIMIT && ((const struct ib_uverbs_ex_modify_qp *)in)->rate_limit > MAX_RATE) return EINVAL;
  if (mask & IBV_QP_ALT_PATH && (roce || check_path(o, &in->alt_dest))) return EINVAL;
  return mask & IBV_QP_AV ? check_path(o, &in->dest) : 0;
}

static void keep_values(struct ib_uverbs_modify_qp *kept, const struct ib_uverbs_modify_qp *in) {
#define KEEP(bit, field) if (in->attr_mask & IBV_QP_##bit) kept->field = in->field
  KEEP(AV, dest);
  KEEP(QKEY, qkey);
  KEEP(RQ_PSN, rq_psn) & MASK24;
  KEEP(SQ_PSN, sq_psn) & MASK24;
  KEEP(DEST_QPN, dest_qp_num) & MASK24;
  KEEP(ACCESS_FLAGS, qp_access_flags);
  KEEP(PATH_MTU, path_mtu);
  KEEP(PATH_MIG_STATE, path_mig_state);
  KEEP(MAX_QP_RD_ATOMIC, max_rd_atomic);
  KEEP(MAX_DEST_RD_ATOMIC, max_dest_rd_atomic);
  KEEP(MIN_RNR_TIMER, min_rnr_timer) & 31;
  KEEP(PORT, port_num);
  KEEP(TIMEOUT, timeout) & 31;
  KEEP(RETRY_CNT, retry_cnt) & 7;
  KEEP(RNR_RETRY, rnr_retry) & 7;
  KEEP(ALT_PATH, alt_dest);
  KEEP(ALT_PATH, alt_port_num);
  KEEP(ALT_PATH, alt_timeout);
}

static void reset(struct qp *qp) {
  memset(&qp->attr, 0, sizeof qp->attr);
  qp->ring.posted = qp->ring.taken = qp->next_block = 0;
  qp->timeouts = qp->rnr_naks = qp->blocked_since = qp->retry_at = 0;
  qp->established = false;
}

// Moves a queue pair to the error state, and flushes its requests.
void stop(struct object *o) {
  if (o->qp.attr.qp_state == IBV_QPS_ERR) return;
  o->qp.attr.qp_state = IBV_QPS_ERR;
  o->qp.retry_at = 0;
  run_sends(o);
  flush_receives(o);
  if (o->qp.srq) raise_event(o, IBV_EVENT_QP_LAST_WQE_REACHED);
}

int modify_qp(struct command *c) {
  const struct ib_uverbs_modify_qp *in = c->in;
  struct object *o = queue_pair(in->qp_handle, c->context);
  if (!o) return EINVAL;
  struct qp *qp = &o->qp;
  uint32_t to = in->attr_mask & IBV_QP_STATE ? in->qp_state : qp->attr.qp_state;
  int error = permitted(qp, to, in->attr_mask) ? check_values(o, in) : EINVAL;
  if (error) return error;
  ((struct ib_uverbs_ex_modify_qp_resp *)c->out)->response_length = sizeof(struct ib_uverbs_ex_modify_qp_resp);
  *(struct mlx5_ib_modify_qp_resp *)c->driver_out = (struct mlx5_ib_modify_qp_resp){sizeof(struct mlx5_ib_modify_qp_resp), id_of(o)};
  if (c->extended && !efa) {
    enum { KNOWN_OPTIONS = 0x10000003 };
    ((struct mlx5_ib_modify_qp_resp *)c->driver_out)->ece_options = ((const struct mlx5_ib_modify_qp *)c->driver_in)->ece_options & KNOWN_OPTIONS;
  }

  keep_values(&qp->attr, in);
  if (to == IBV_QPS_RESET) reset(qp);
  else if (to == IBV_QPS_ERR) stop(o);
  else qp->attr.qp_state = to;
  if (in->attr_mask & IBV_QP_EN_SQD_ASYNC_NOTIFY && in->en_sqd_async_notify) raise_event(o, IBV_EVENT_SQ_DRAINED);
  if (to == IBV_QPS_RTS) run_sends(o);
  return 0;
}
