// Completion queues. The record that libmlx5 keeps for one holds its consumer index, then its request for an event.
#include "card.h"

static struct object *channel_at(int descriptor, const struct object *context) {
  struct object *channel = watched_object(descriptor);
  return channel ? owned(CHANNEL, id_of(channel), context) : NULL;
}

int create_cq(struct command *c) {
  const struct ib_uverbs_create_cq *in = c->in;
  const struct ib_uverbs_ex_create_cq *extended = (const void *)&in->user_handle;
  const struct mlx5_ib_create_cq *driver = c->driver_in;
  struct object *channel = channel_at(in->comp_channel, c->context);
  if (in->cqe > MAX_CQE || in->comp_vector >= 4 || (in->comp_channel >= 0 && !channel)) return EINVAL;
  struct object *o = create(CQ, c->context);
  if (!o) return ENOMEM;
  o->user_handle = in->user_handle;
  o->cq = (struct cq){
    .buffer = driver->buf_addr,
    .record = driver->db_addr,
    .entries = in->cqe + 1,
    .entry_size = driver->cqe_size,
    .channel = channel ? id_of(channel) : 0,
    .ignore_overrun = c->extended && extended->flags & IB_UVERBS_CQ_FLAGS_IGNORE_OVERRUN,
  };
  struct ib_uverbs_ex_create_cq_resp *out = c->out;
  *out = (struct ib_uverbs_ex_create_cq_resp){{id_of(o), in->cqe}, .response_length = sizeof *out};
  ((struct mlx5_ib_create_cq_resp *)c->driver_out)->cqn = id_of(o);
  return 0;
}

// The consumer index is read only when the last one that was seen leaves no room.
static bool holds_at_least(struct object *o, uint32_t count) {
  struct cq *cq = &o->cq;
  if (((cq->produced - cq->consumed) & MASK24) < count) return false;
  __be32 consumed;
  if (peek(o->process, cq->record, &consumed, sizeof consumed)) cq->consumed = be32toh(consumed);
  return ((cq->produced - cq->consumed) & MASK24) >= count;
}

static inline void append(struct object *o, struct mlx5_cqe64 *entry) {
  struct cq *cq = &o->cq;
  uint64_t end = cq->buffer + ((cq->produced & (cq->entries - 1)) + 1ull) * cq->entry_size;
  entry->op_own |= !!(cq->produced++ & cq->entries);
  if (o->process != self) return poke_in_order(o->process, end - sizeof *entry, entry, sizeof *entry);
  struct mlx5_cqe64 *slot = (struct mlx5_cqe64 *)end - 1;
  memcpy(slot, entry, offsetof(struct mlx5_cqe64, op_own));
  __atomic_store_n(&slot->op_own, entry->op_own, __ATOMIC_RELEASE);
}

// libmlx5 moves the old completions itself, up to the marker.
int resize_cq(struct command *c) {
  const struct ib_uverbs_resize_cq *in = c->in;
  struct object *o = owned(CQ, in->cq_handle, c->context);
  if (!o || in->cqe > MAX_CQE || o->cq.overrun || holds_at_least(o, in->cqe + 1)) return EINVAL;
  append(o, &(struct mlx5_cqe64){.op_own = MLX5_CQE_RESIZE_CQ << 4});
  o->cq.buffer = ((const struct mlx5_ib_resize_cq *)c->driver_in)->buf_addr;
  o->cq.entries = in->cqe + 1;
  ((struct ib_uverbs_resize_cq_resp *)c->out)->cqe = in->cqe;
  return 0;
}

int destroy_cq(struct command *c) {
  struct object *o = owned(CQ, ((const struct ib_uverbs_destroy_cq *)c->in)->cq_handle, c->context);
  if (!o) return EINVAL;
  if (o->users) return EBUSY;
  *(struct ib_uverbs_destroy_cq_resp *)c->out = (struct ib_uverbs_destroy_cq_resp){settle_notifications(o), settle_events(o)};
  release(o);
  return 0;
}

static void overrun(struct object *o, struct object *qp) {
  if (!o->cq.overrun) raise_event(o, IBV_EVENT_CQ_ERR);
  o->cq.overrun = true;
  if (qp->qp.attr.qp_state == IBV_QPS_ERR) return;
  raise_event(qp, IBV_EVENT_QP_FATAL);
  stop(qp);
}

void complete(struct object *qp, id cq, struct mlx5_cqe64 *entry, bool solicited) {
  struct object *o = at(cq);
  if (o->cq.overrun || (!o->cq.ignore_overrun && holds_at_least(o, o->cq.entries - 1))) return overrun(o, qp);
  entry->sop_drop_qpn |= htobe32(id_of(qp));
  // A failure has its syndrome where others have their time.
  if (card != HOLLOW && entry->op_own >> 4 < MLX5_CQE_REQ_ERR) entry->timestamp = htobe64(cycles());
  append(o, entry);
  if (solicited) o->cq.after_solicited = o->cq.produced;
  if (o->cq.armed == ARMED || (o->cq.armed == ARMED_SOLICITED && solicited)) notify(o);
}

void complete_with_error(struct object *qp, id cq, uint8_t kind, uint32_t user_index, uint16_t index, uint8_t syndrome) {
  enum { VENDOR_SYNDROME = 0x81 };
  struct mlx5_err_cqe entry = {
    .srqn = htobe32(user_index),
    .vendor_err_synd = VENDOR_SYNDROME,
    .syndrome = syndrome,
    .wqe_counter = htobe16(index),
    .op_own = kind << 4,
  };
  complete(qp, cq, (struct mlx5_cqe64 *)&entry, true);
}

// The request names the consumer index, so a completion that is already waiting raises the event at once.
void arm(struct object *o) {
  if (efa) return efa_arm(o);
  uint32_t request = be32toh(((const __be32 *)o->cq.record)[1]);
  bool solicited_only = request & MLX5_CQ_DB_REQ_NOT_SOL;
  uint32_t waiting = (o->cq.produced - request) & MASK24;
  if (!solicited_only || o->cq.armed == UNARMED) o->cq.armed = solicited_only ? ARMED_SOLICITED : ARMED;
  if (solicited_only ? o->cq.produced - o->cq.after_solicited < waiting : waiting > 0) notify(o);
}
