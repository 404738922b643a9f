// Raw packets. The two devices are joined by one cable, and a frame goes where the best matching rule leads it.
#include "card.h"
#include <netinet/in.h>

enum { LONGEST_FRAME = 9018, ETHER_TYPE = 12, IP_PROTOCOL = 23, IP_SOURCE = 26, IP_TARGET = 30, PORT_SOURCE = 34, PORT_TARGET = 36 };

static void require(struct flow *flow, size_t at, const void *value, const void *mask, size_t length) {
  memcpy(flow->value + at, value, length);
  memcpy(flow->mask + at, mask, length);
}

// A spec's body is a value and then a mask. They may be shorter than today's filters, so only its size says where.
#define REQUIRE(at, kind, member) ({ \
  const struct ib_uverbs_flow_##kind##_filter *value = (const void *)(spec + 1); \
  require(flow, at, &value->member, (const char *)&value->member + (spec->size - sizeof *spec) / 2, sizeof value->member); \
})

static int add_spec(struct flow *flow, const struct ib_uverbs_flow_spec_hdr *spec) {
  switch (spec->type) {
  case IBV_FLOW_SPEC_ETH:
    REQUIRE(0, eth, dst_mac), REQUIRE(6, eth, src_mac), REQUIRE(ETHER_TYPE, eth, ether_type);
    return ((const struct ib_uverbs_flow_spec_eth *)spec)->mask.vlan_tag ? EOPNOTSUPP : 0;
  case IBV_FLOW_SPEC_IPV4:
    require(flow, ETHER_TYPE, "\x08\x00", "\xff\xff", 2);
    return REQUIRE(IP_SOURCE, ipv4, src_ip), REQUIRE(IP_TARGET, ipv4, dst_ip), 0;
  case IBV_FLOW_SPEC_TCP:
  case IBV_FLOW_SPEC_UDP:
    require(flow, IP_PROTOCOL, &(uint8_t){spec->type == IBV_FLOW_SPEC_TCP ? IPPROTO_TCP : IPPROTO_UDP}, "\xff", 1);
    return REQUIRE(PORT_SOURCE, tcp_udp, src_port), REQUIRE(PORT_TARGET, tcp_udp, dst_port), 0;
  case IBV_FLOW_SPEC_ACTION_DROP:
    return flow->drops = true, 0;
  case IBV_FLOW_SPEC_ACTION_COUNT:
    return flow->counters = ((const struct ib_uverbs_flow_spec_action_count *)spec)->handle, 0;
  }
  return EOPNOTSUPP;
}

// libmlx5 says what a set counts only with the first rule that names it.
static int describe_counters(struct counters *counters, const struct mlx5_ib_create_flow *driver) {
  if (!driver->ncounters_data) return 0;
  for (const struct mlx5_ib_flow_counters_desc *each = driver->data->counters_data; each < driver->data->counters_data + driver->data->ncounters; each++) {
    if (each->index >= MAX_COUNTERS) return EINVAL;
    counters->shown[each->index] |= 1 << each->description;
  }
  return 0;
}

int create_flow(struct command *c) {
  const struct ib_uverbs_create_flow *in = c->in;
  struct object *qp = owned(QP, in->qp_handle, c->context);
  if (!qp || qp->qp.type != IBV_QPT_RAW_PACKET || in->flow_attr.port != 1) return EINVAL;
  if (in->flow_attr.type != IBV_FLOW_ATTR_NORMAL || in->flow_attr.flags) return EOPNOTSUPP;
  struct flow flow = {.priority = in->flow_attr.priority};
  const struct ib_uverbs_flow_spec_hdr *spec = in->flow_attr.flow_specs;
  for (int i = 0; i < in->flow_attr.num_of_specs; i++, spec = (const void *)((const char *)spec + spec->size)) {
    int error = add_spec(&flow, spec);
    if (error) return error;
  }
  struct object *counters = owned(COUNTERS, flow.counters, c->context);
  if (flow.counters && (!counters || describe_counters(&counters->counters, c->driver_in))) return EINVAL;
  struct object *o = create(FLOW, c->context);
  if (!o) return ENOMEM;
  o->flow = flow;
  use(o, qp);
  use(o, counters);
  ((struct ib_uverbs_create_flow_resp *)c->out)->flow_handle = id_of(o);
  return 0;
}

// These commands have a mask before their handle.
static int destroy_second(enum kind kind, struct command *c) {
  c->in = (const uint32_t *)c->in + 1;
  return destroy(kind, c);
}

int destroy_flow(struct command *c) { return destroy_second(FLOW, c); }
int destroy_wq(struct command *c) { return destroy_second(QP, c); }
int destroy_rwq_ind_table(struct command *c) { return destroy_second(TABLE, c); }

// A work queue is kept as a queue pair that has only its receive ring.
int create_wq(struct command *c) {
  const struct ib_uverbs_ex_create_wq *in = c->in;
  const struct mlx5_ib_create_wq *driver = c->driver_in;
  struct object *pd = owned(PD, in->pd_handle, c->context), *cq = owned(CQ, in->cq_handle, c->context);
  if (!roce || in->create_flags) return EOPNOTSUPP;
  if (!pd || !cq || driver->rq_wqe_count > MAX_QUEUE) return EINVAL;
  struct object *o = create(QP, c->context);
  if (!o) return ENOMEM;
  use(o, pd);
  use(o, cq);
  o->qp = (struct qp){
    .type = QPT_WORK_QUEUE,
    .ring = {driver->buf_addr, driver->db_addr, driver->rq_wqe_count, driver->rq_wqe_shift, driver->user_index, .pd = id_of(pd), .cq = id_of(cq)},
  };
  struct ib_uverbs_ex_create_wq_resp *out = c->out;
  *out = (struct ib_uverbs_ex_create_wq_resp){0, sizeof *out, id_of(o), in->max_wr, in->max_sge, id_of(o)};
  return 0;
}

int modify_wq(struct command *c) {
  const struct ib_uverbs_ex_modify_wq *in = c->in;
  struct object *o = owned(QP, in->wq_handle, c->context);
  if (!o || o->qp.type != QPT_WORK_QUEUE || !(in->attr_mask & IBV_WQ_ATTR_STATE) || in->wq_state > IBV_WQS_ERR) return EINVAL;
  if (in->wq_state == IBV_WQS_ERR) return stop(o), 0;
  if (in->wq_state == IBV_WQS_RESET) o->qp.ring.posted = o->qp.ring.taken = 0;
  o->qp.attr.qp_state = in->wq_state == IBV_WQS_RDY ? IBV_QPS_RTR : IBV_QPS_RESET;
  return 0;
}

int create_rwq_ind_table(struct command *c) {
  const struct ib_uverbs_ex_create_rwq_ind_table *in = c->in;
  if (in->log_ind_tbl_size > LOG_TABLE_SIZE) return EINVAL;
  uint32_t size = 1 << in->log_ind_tbl_size;
  for (uint32_t i = 0; i < size; i++) {
    if (!owned(QP, in->wq_handles[i], c->context)) return EINVAL;
  }
  struct object *o = create(TABLE, c->context);
  if (!o) return ENOMEM;
  o->table_size = size;
  for (uint32_t i = 0; i < size; i++) use(o, at(in->wq_handles[i]));
  struct ib_uverbs_ex_create_rwq_ind_table_resp *out = c->out;
  *out = (struct ib_uverbs_ex_create_rwq_ind_table_resp){0, sizeof *out, id_of(o), id_of(o)};
  return 0;
}

int create_hashing_qp(struct command *c, id table_handle) {
  const struct mlx5_ib_create_qp_rss *driver = c->driver_in;
  struct object *table = owned(TABLE, table_handle, c->context);
  if (!table || driver->rx_hash_function != IBV_RX_HASH_FUNC_TOEPLITZ || driver->rx_key_len != HASH_KEY_BYTES) return EINVAL;
  struct object *o = create(QP, c->context);
  if (!o) return ENOMEM;
  use(o, table);
  o->qp = (struct qp){.type = IBV_QPT_RAW_PACKET, .table = id_of(table), .hashed = driver->rx_hash_fields_mask};
  memcpy(o->qp.hash_key, driver->rx_hash_key, HASH_KEY_BYTES);
  struct ib_uverbs_ex_create_qp_resp *out = c->out;
  *out = (struct ib_uverbs_ex_create_qp_resp){{id_of(o), id_of(o)}, .response_length = sizeof *out};
  return 0;
}

static struct object *spread(const struct qp *qp, const uint8_t *frame) {
  static const struct { uint32_t fields, at, length; } parts[] = {
    {IBV_RX_HASH_SRC_IPV4, IP_SOURCE, 4}, {IBV_RX_HASH_DST_IPV4, IP_TARGET, 4},
    {IBV_RX_HASH_SRC_PORT_TCP | IBV_RX_HASH_SRC_PORT_UDP, PORT_SOURCE, 2},
    {IBV_RX_HASH_DST_PORT_TCP | IBV_RX_HASH_DST_PORT_UDP, PORT_TARGET, 2}};
  uint32_t hash = 0, place = 0;
  for (int i = 0; i < 4; i++) {
    for (uint32_t bit = 0; qp->hashed & parts[i].fields && bit < parts[i].length * 8; bit++, place++) {
      __be64 window;
      memcpy(&window, qp->hash_key + place / 8, sizeof window);
      if (frame[parts[i].at + bit / 8] << bit % 8 & 0x80) hash ^= be64toh(window) << place % 8 >> 32;
    }
  }
  return at(at(qp->table)->uses[hash % at(qp->table)->table_size]);
}

static bool matches(const struct flow *flow, const uint8_t *frame) {
  for (size_t i = 0; i < sizeof flow->mask; i++) {
    if ((frame[i] ^ flow->value[i]) & flow->mask[i]) return false;
  }
  return true;
}

// libmlx5 copies the start of a frame into the entry, and the message's data is the rest.
int send_frame(struct message *m, const struct mlx5_wqe_eth_seg *segment) {
  enum { SHORTEST_FRAME = 60 };
  uint8_t frame[LONGEST_FRAME] = {0};
  size_t head = be16toh(segment->inline_hdr_sz), length = head + m->data.length;
  if (length > sizeof frame) return MLX5_CQE_SYNDROME_LOCAL_LENGTH_ERR;
  memcpy(frame, (const char *)segment + offsetof(struct mlx5_wqe_eth_seg, inline_hdr_start), head);
  struct buffer whole;
  hold(&whole, frame, MAX(length, SHORTEST_FRAME));
  copy(&whole, head, &m->data, m->data.length);
  hold(&m->data, frame, whole.length);

  struct object *best = NULL;
  EACH(o) {
    if (o->kind != FLOW || o->device == m->from->device || !matches(&o->flow, frame)) continue;
    if (!best || o->flow.priority < best->flow.priority) best = o;
  }
  if (!best) return DONE;
  if (best->flow.counters) at(best->flow.counters)->counters.packets++, at(best->flow.counters)->counters.bytes += whole.length;
  struct object *to = at(best->uses[0]);
  if (to->qp.table) to = spread(&to->qp, frame);
  if (!best->flow.drops && listening(to) && has_receive(to)) receive(to, to, m, NULL);
  return DONE;
}
