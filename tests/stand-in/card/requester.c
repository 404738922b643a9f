// The send queue: decodes each entry that libmlx5 wrote, has it answered, and completes it or tries it again later.
#include "card.h"

enum {
  ENDLESS_RNR_RETRIES = 7,
  LONGEST_PAUSE = 10000000,
  GLOBAL_ROUTE = 1 << 30,
};

static uint32_t size_of(const struct mlx5_wqe_ctrl_seg *head) { return MAX(be32toh(head->qpn_ds) & 0x3f, 1) * 16; }
static uint8_t opcode_of(const struct mlx5_wqe_ctrl_seg *head) { return be32toh(head->opmod_idx_opcode); }
static uint32_t blocks_of(const struct mlx5_wqe_ctrl_seg *head) { return howmany(size_of(head), BLOCK); }
static uint64_t block_at(const struct qp *qp, uint16_t index) { return qp->send_buffer + (index & (qp->send_blocks - 1)) * BLOCK; }

static bool reliable(const struct qp *qp) { return qp->type != IBV_QPT_UC && qp->type != IBV_QPT_UD; }

// How many blocks libmlx5 has handed over, by the second word of the doorbell record.
static uint16_t posted(const struct object *o) {
  __be32 count;
  return o->qp.send_blocks && peek(o->process, o->qp.ring.record + 4, &count, sizeof count) ? be32toh(count) : o->qp.next_block;
}

static const uint8_t *read_address(struct message *m, const struct mlx5_wqe_av *av) {
  uint32_t route = be32toh(av->grh_gid_fl);
  m->path = (struct ib_uverbs_qp_dest){
    .dlid = be16toh(av->rlid),
    .sl = (av->stat_rate_sl & 0xf) >> roce,
    .is_global = roce || route & GLOBAL_ROUTE,
    .sgid_index = (route >> 20) % GID_SLOTS,
    .flow_label = route & 0xfffff,
    .traffic_class = av->tclass,
    .hop_limit = av->hop_limit,
  };
  memcpy(m->path.dgid, av->rgid, sizeof av->rgid);
  m->qp_number = be32toh(av->dqp_dct) & MASK24;
  m->dc_key = be64toh(av->key.dc_key);
  // A Q_Key with its top bit set stands for the queue pair's own.
  m->qkey = be32toh(av->key.qkey.qkey) >> 31 ? m->from->qp.attr.qkey : be32toh(av->key.qkey.qkey);
  return (const uint8_t *)(av + 1);
}

// Fills in a message from an entry. Returns the syndrome of what is wrong with it, if anything is.
static int decode(struct message *m, const uint8_t *entry) {
  const struct qp *qp = &m->from->qp;
  const struct mlx5_wqe_ctrl_seg *head = (const void *)entry;
  const uint8_t *next = entry + sizeof *head, *end = entry + size_of(head);
  m->solicited = head->fm_ce_se & MLX5_WQE_CTRL_SOLICITED;
  m->immediate = head->imm;
  m->path = qp->attr.dest;
  m->qp_number = qp->attr.dest_qp_num;
  if (qp->type == IBV_QPT_UD || qp->type == QPT_DCI) next = read_address(m, (const void *)next);
  if (qp->type == IBV_QPT_RAW_PACKET) {
    next += roundup(offsetof(struct mlx5_wqe_eth_seg, inline_hdr_start) + be16toh(((const struct mlx5_wqe_eth_seg *)next)->inline_hdr_sz), 16);
  }
  if (qp->type == IBV_QPT_XRC_SEND) m->srq_number = be32toh(*(const __be32 *)next), next += 16;

  bool sends = is_send(m->opcode), writes = is_write(m->opcode), fetches = m->opcode == MLX5_OPCODE_RDMA_READ || is_atomic(m->opcode);
  if (!(sends || (writes && qp->type != IBV_QPT_UD) || (fetches && reliable(qp)))) return MLX5_CQE_SYNDROME_LOCAL_QP_OP_ERR;
  if (!sends) {
    const struct mlx5_wqe_raddr_seg *remote = (const void *)next;
    m->remote_address = be64toh(remote->raddr);
    m->remote_key = be32toh(remote->rkey);
    next += sizeof *remote;
  }
  if (is_atomic(m->opcode)) {
    const struct mlx5_wqe_atomic_seg *operands = (const void *)next;
    m->swap_or_add = be64toh(operands->swap_add);
    m->compare = be64toh(operands->compare);
    next += sizeof *operands;
  }
  if (next > end) return MLX5_CQE_SYNDROME_LOCAL_QP_OP_ERR;

  name_memory(&m->data, m->from, qp->pd, fetches ? IBV_ACCESS_LOCAL_WRITE : 0);
  for (const struct mlx5_wqe_data_seg *segment = (const void *)next; (const uint8_t *)segment < end; segment++) {
    uint32_t length = be32toh(segment->byte_count);
    if (length & MLX5_INLINE_SEG) {
      hold(&m->data, &segment->lkey, length & ~MLX5_INLINE_SEG);
      return fetches || (const uint8_t *)&segment->lkey + m->data.length > end ? MLX5_CQE_SYNDROME_LOCAL_QP_OP_ERR : DONE;
    }
    add_segment(&m->data, be32toh(segment->lkey), be64toh(segment->addr), length ?: 1u << 31);
  }
  if (m->data.length > (qp->type == IBV_QPT_UD ? PORT_MTU : 1 << 30)) return MLX5_CQE_SYNDROME_LOCAL_LENGTH_ERR;
  if (is_atomic(m->opcode) && m->data.length != 8) return MLX5_CQE_SYNDROME_LOCAL_LENGTH_ERR;
  return accessible(&m->data, m->data.length) ? DONE : MLX5_CQE_SYNDROME_LOCAL_PROT_ERR;
}

// The driver lets a small response come inside its completion only if every request is sure to have one.
static bool answered_in_completion(const struct qp *qp, const struct message *m) {
  bool allowed = qp->flags & MLX5_QP_FLAG_SCATTER_CQE && (qp->signal_all || qp->flags & MLX5_QP_FLAG_ALLOW_SCATTER_CQE);
  return allowed && qp->type == IBV_QPT_RC && m->data.access && m->data.length && m->data.length <= SCATTER_BYTES;
}

static int carry_out(struct message *m, const uint8_t *entry, struct mlx5_cqe64 *completion) {
  const struct mlx5_wqe_ctrl_seg *head = (const void *)entry;
  struct qp *qp = &m->from->qp;
  // An entry that was overwritten or never finished does not carry its own place and queue pair.
  if ((uint16_t)(be32toh(head->opmod_idx_opcode) >> 8) != qp->next_block || be32toh(head->qpn_ds) >> 8 != id_of(m->from)) {
    return MLX5_CQE_SYNDROME_LOCAL_QP_OP_ERR;
  }
  uint8_t forced = next_syndrome;
  if (forced) return next_syndrome = 0, forced;
  if (m->opcode == MLX5_OPCODE_NOP) return DONE;
  if (m->opcode == MLX5_OPCODE_TAG_MATCHING) return change_tags(m->from, (const void *)(head + 1)), DONE;
  if (m->opcode == MLX5_OPCODE_UMR) return configure_key(m->from, entry, size_of(head)) ? DONE : MLX5_CQE_SYNDROME_MW_BIND_ERR;
  int result = decode(m, entry);
  if (result != DONE) return result;
  completion->byte_cnt = htobe32(m->data.length);
  if (qp->type == IBV_QPT_UD) return send_datagram(m), DONE;
  if (qp->type == IBV_QPT_RAW_PACKET) return send_frame(m, (const void *)(head + 1));

  bool inside = head->fm_ce_se & MLX5_WQE_CTRL_CQ_UPDATE && answered_in_completion(qp, m);
  if (inside) hold(&m->data, completion, m->data.length);
  result = respond(m);
  if (!reliable(qp)) result = DONE;
  if (result != DONE) return result;
  if (inside) completion->op_own = MLX5_INLINE_SCATTER_32;
  qp->attr.sq_psn = (qp->attr.sq_psn + packets_of(m)) & MASK24;
  return DONE;
}

// The wait that an RNR timer's code stands for: 10, 20, 30, 40, 60, 80, 120 microseconds and so on. 0 is the longest.
static uint64_t rnr_wait(uint8_t code) {
  if (code == 1) return 10000;
  if (code == 0) code = 32;
  return (code % 2 ? 15000ull : 10000ull) << code / 2;
}

// Arranges another try and returns DONE, or returns the syndrome for having run out of them.
static int try_again(struct object *o, int result, uint8_t rnr_timer) {
  struct qp *qp = &o->qp;
  if (result == NO_ANSWER) {
    retry_after(o, qp->attr.timeout ? 4096ull << qp->attr.timeout : INT64_MAX);
    qp->timeouts++;
    return DONE;
  }
  qp->timeouts = 0;
  uint64_t wait = rnr_wait(rnr_timer);
  if (qp->attr.rnr_retry == ENDLESS_RNR_RETRIES) {
    // A card's retries cost the CPU nothing. These do, so they slow down as the wait goes on.
    qp->blocked_since = qp->blocked_since ?: now();
    wait = MAX(wait, MIN((now() - qp->blocked_since) / 4, LONGEST_PAUSE));
  } else if (qp->rnr_naks++ >= qp->attr.rnr_retry) {
    return MLX5_CQE_SYNDROME_RNR_RETRY_EXC_ERR;
  }
  retry_after(o, wait);
  return DONE;
}

static inline void succeed(struct object *o, const struct mlx5_wqe_ctrl_seg *head, struct mlx5_cqe64 *completion) {
  uint16_t index = o->qp.next_block;
  o->qp.next_block += blocks_of(head);
  if (!(head->fm_ce_se & MLX5_WQE_CTRL_CQ_UPDATE)) return;
  completion->srqn_uidx = htobe32(o->qp.ring.user_index);
  completion->sop_drop_qpn = htobe32((uint32_t)opcode_of(head) << 24);
  completion->wqe_counter = htobe16(index);
  complete(o, o->qp.send_cq, completion, false);
}

static void fail(struct object *o, const struct mlx5_wqe_ctrl_seg *head, uint8_t syndrome) {
  uint16_t index = o->qp.next_block;
  o->qp.next_block += blocks_of(head);
  complete_with_error(o, o->qp.send_cq, MLX5_CQE_REQ_ERR, o->qp.ring.user_index, index, syndrome);
}

static void run_next(struct object *o) {
  struct qp *qp = &o->qp;
  _Alignas(16) uint8_t entry[MAX_SEND_ENTRY];
  const struct mlx5_wqe_ctrl_seg *head = (const void *)entry;
  memcpy(entry, (void *)block_at(qp, qp->next_block), BLOCK);
  for (uint32_t i = 1; i < blocks_of(head); i++) memcpy(entry + i * BLOCK, (void *)block_at(qp, qp->next_block + i), BLOCK);

  struct message m;
  m.from = o;
  m.opcode = opcode_of(head);
  m.rnr_timer = 0;
  struct mlx5_cqe64 completion = {0};
  int result = qp->timeouts > qp->attr.retry_cnt ? MLX5_CQE_SYNDROME_TRANSPORT_RETRY_EXC_ERR : carry_out(&m, entry, &completion);
  // A queue pair that is connected to itself may have stopped as the responder, and flushed this request.
  if (qp->attr.qp_state != IBV_QPS_RTS) return;
  if (result < 0 && (result = try_again(o, result, m.rnr_timer)) == DONE) return;
  qp->timeouts = qp->rnr_naks = qp->blocked_since = 0;
  if (result == DONE) return succeed(o, head, &completion);
  fail(o, head, result);
  if (reliable(qp)) stop(o);
  else if (qp->attr.qp_state == IBV_QPS_RTS) qp->attr.qp_state = IBV_QPS_SQE;
}

// Only a queue pair's own process runs its requests, but a peer that has made it fail flushes them.
void run_sends(struct object *o) {
  if (efa) return efa_run_sends(o);
  struct qp *qp = &o->qp;
  uint16_t end = posted(o);
  while (qp->attr.qp_state == IBV_QPS_RTS && !qp->retry_at && !holding && (int16_t)(end - qp->next_block - 1) >= 0) run_next(o);
  if (qp->attr.qp_state != IBV_QPS_ERR && qp->attr.qp_state != IBV_QPS_SQE) return;
  struct mlx5_wqe_ctrl_seg head;
  while ((int16_t)(end - qp->next_block - 1) >= 0 && peek(o->process, block_at(qp, qp->next_block), &head, sizeof head)) {
    fail(o, &head, MLX5_CQE_SYNDROME_WR_FLUSH_ERR);
  }
}

// For timing what a program itself costs: every request succeeds at once, with no lock, no check and no data.
void run_sends_hollow(struct object *o) {
  if (efa) return efa_run_sends_hollow(o);
  uint16_t end = be32toh(((const __be32 *)o->qp.ring.record)[1]);
  while (o->qp.next_block != end) succeed(o, (const void *)block_at(&o->qp, o->qp.next_block), &(struct mlx5_cqe64){0});
}
