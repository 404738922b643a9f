// Receive queues: a queue pair's ring, and shared queues, whose entries are chained.
#include "card.h"

enum { END_OF_LIST = 0x100, LINK_BYTES = sizeof(struct mlx5_wqe_srq_next_seg) };

static int make_srq(struct command *c, const struct ib_uverbs_create_srq *in, struct object *cq, struct object *domain) {
  const struct mlx5_ib_create_srq *driver = c->driver_in;
  struct object *pd = owned(PD, in->pd_handle, c->context);
  if (!pd || in->max_wr >= MAX_QUEUE) return EINVAL;
  uint32_t shift = 5;
  while (1u << shift < LINK_BYTES + in->max_sge * 16) shift++;
  if (1u << shift > MAX_RECEIVE_ENTRY) return EINVAL;
  struct object *o = create(SRQ, c->context);
  if (!o) return ENOMEM;
  o->user_handle = in->user_handle;
  use(o, pd);
  use(o, cq);
  use(o, domain);
  o->srq = (struct srq){
    .list = {driver->buf_addr, driver->db_addr, in->max_wr + 1, shift, driver->uidx, .pd = id_of(pd), .cq = cq ? id_of(cq) : 0},
    .max_sge = ((1 << shift) - LINK_BYTES) / 16,
    .xrc_domain = domain ? domain->xrc_domain : 0,
  };
  *(struct ib_uverbs_create_srq_resp *)c->out = (struct ib_uverbs_create_srq_resp){id_of(o), in->max_wr, o->srq.max_sge, id_of(o)};
  ((struct mlx5_ib_create_srq_resp *)c->driver_out)->srqn = id_of(o);
  return 0;
}

int create_srq(struct command *c) { return make_srq(c, c->in, NULL, NULL); }

int create_xrc_srq(struct command *c) {
  const struct ib_uverbs_create_xsrq *in = c->in;
  struct ib_uverbs_create_srq basic = {0, in->user_handle, in->pd_handle, in->max_wr, in->max_sge};
  if (in->srq_type == IBV_SRQT_BASIC) return make_srq(c, &basic, NULL, NULL);
  struct object *cq = owned(CQ, in->cq_handle, c->context), *domain = owned(XRC_DOMAIN, in->xrcd_handle, c->context);
  if (in->srq_type == IBV_SRQT_TM) return cq && in->max_num_tags ? make_srq(c, &basic, cq, NULL) : EINVAL;
  return cq && domain ? make_srq(c, &basic, cq, domain) : EINVAL;
}

int modify_srq(struct command *c) {
  const struct ib_uverbs_modify_srq *in = c->in;
  struct object *o = owned(SRQ, in->srq_handle, c->context);
  if (!o || in->attr_mask & IBV_SRQ_MAX_WR) return EINVAL;
  if (!(in->attr_mask & IBV_SRQ_LIMIT)) return 0;
  if (in->srq_limit >= o->srq.list.entries) return EINVAL;
  o->srq.limit = in->srq_limit;
  return 0;
}

int query_srq(struct command *c) {
  struct object *o = owned(SRQ, ((const struct ib_uverbs_query_srq *)c->in)->srq_handle, c->context);
  if (!o) return EINVAL;
  *(struct ib_uverbs_query_srq_resp *)c->out = (struct ib_uverbs_query_srq_resp){o->srq.list.entries - 1, o->srq.max_sge, o->srq.limit};
  return 0;
}

int destroy_srq(struct command *c) {
  struct object *o = owned(SRQ, ((const struct ib_uverbs_destroy_srq *)c->in)->srq_handle, c->context);
  if (!o) return EINVAL;
  if (o->users) return EBUSY;
  ((struct ib_uverbs_destroy_srq_resp *)c->out)->events_reported = settle_events(o);
  release(o);
  return 0;
}

// Changes to a queue's tags are completed, but no message is matched against them.
void change_tags(struct object *qp, const struct mlx5_wqe_tm_seg *change) {
  enum { SIGNALED = 1 << 7, TAG_MATCHING = 1 };
  static const uint8_t reports[16] = {/* sync */ 7, /* add */ 5, /* delete */ 6};
  const struct receives *list = &at(qp->qp.srq)->srq.list;
  struct mlx5_cqe64 completion = {
    .tm_cqe = {htobe32(1u << 31), change->sw_cnt},
    .app = TAG_MATCHING,
    .app_op = reports[change->opcode >> 4],
    .srqn_uidx = htobe32(list->user_index),
    .op_own = MLX5_CQE_NO_PACKET << 4,
  };
  if (change->flags & SIGNALED) complete(qp, list->cq, &completion, false);
}

// The doorbell record is read only when the last count that was seen falls short.
static bool holds_at_least(struct object *owner, uint32_t count) {
  struct receives *queue = receives_of(owner);
  if ((uint16_t)(queue->posted - queue->taken) >= count) return true;
  __be32 posted;
  if (queue->entries && peek(owner->process, queue->record, &posted, sizeof posted)) queue->posted = be32toh(posted);
  return (uint16_t)(queue->posted - queue->taken) >= count;
}

bool has_receive(struct object *owner) { return holds_at_least(owner, 1); }

// Takes the next receive, and returns the index that its completion must name.
uint16_t take_receive(struct object *owner, struct buffer *buffer) {
  struct receives *queue = receives_of(owner);
  bool shared = owner->kind == SRQ;
  uint16_t index = shared ? queue->next : queue->taken;
  struct mlx5_wqe_data_seg entry[MAX_RECEIVE_ENTRY / 16];
  uint32_t size = 1 << queue->shift;
  if (!peek(owner->process, queue->buffer + (uint64_t)(index & (queue->entries - 1)) * size, entry, size)) memset(entry, 0, size);
  name_memory(buffer, owner, queue->pd, IBV_ACCESS_LOCAL_WRITE);
  for (uint32_t i = shared; i < size / 16 && be32toh(entry[i].lkey) != END_OF_LIST; i++) {
    add_segment(buffer, be32toh(entry[i].lkey), be64toh(entry[i].addr), be32toh(entry[i].byte_count) ?: 1u << 31);
  }
  queue->taken++;
  if (!shared) return index;
  queue->next = be16toh(((struct mlx5_wqe_srq_next_seg *)entry)->next_wqe_index);
  if (!holds_at_least(owner, owner->srq.limit)) {
    owner->srq.limit = 0;
    raise_event(owner, IBV_EVENT_SRQ_LIMIT_REACHED);
  }
  return index;
}

void flush_receives(struct object *qp) {
  if (efa) return efa_flush_receives(qp);
  struct receives *ring = &qp->qp.ring;
  while (has_receive(qp)) {
    complete_with_error(qp, ring->cq, MLX5_CQE_RESP_ERR, ring->user_index, ring->taken++, MLX5_CQE_SYNDROME_WR_FLUSH_ERR);
  }
}
