// The commands that the kernel's EFA driver answers in its own way, and those that it lacks.
#include "efa.h"
#include <sys/mman.h>

enum { CAPS_RDMA_WRITE = 1 << 5, FEWEST_SENDS = 32, LARGEST_BATCH = 16 };

static bool has(const char *feature) { return !strstr(getenv("STAND_IN_EFA_LACKS") ?: "", feature); }

static int open_context(struct command *c) {
  int events = ftruncate(c->descriptor, (off_t)MAX_OBJECTS * sizeof(union area)) ? -1 : open_pipe(c->context);
  if (events < 0) return errno;
  *(struct ib_uverbs_get_context_resp *)c->out = (struct ib_uverbs_get_context_resp){events, .num_comp_vectors = 1};
  *(struct efa_ibv_alloc_ucontext_resp *)c->driver_out = (struct efa_ibv_alloc_ucontext_resp){
    .cmds_supp_udata_mask = EFA_USER_CMDS_SUPP_UDATA_QUERY_DEVICE | EFA_USER_CMDS_SUPP_UDATA_CREATE_AH,
    .sub_cqs_per_cq = 2,
    .inline_buf_size = EFA_INLINE,
    .max_llq_size = EFA_MAX_SENDS * sizeof(struct send_entry),
    .max_tx_batch = LARGEST_BATCH,
    .min_sq_wr = FEWEST_SENDS,
  };
  return 0;
}

static int describe_device(struct command *c) {
  struct ib_uverbs_ex_query_device_resp *out = c->out;
  out->base = (struct ib_uverbs_query_device_resp){
    .max_mr_size = 1ull << 36,
    .page_size_cap = ~0xfffull,
    .vendor_id = 0x1d0f,
    .vendor_part_id = 0xefa1,
    .max_qp = MAX_OBJECTS,
    .max_qp_wr = EFA_MAX_SENDS,
    .max_sge = EFA_SEND_SEGMENTS,
    .max_sge_rd = 1,
    .max_cq = MAX_OBJECTS,
    .max_cqe = EFA_MAX_CQE,
    .max_mr = MAX_OBJECTS,
    .max_pd = MAX_OBJECTS,
    .max_ah = MAX_OBJECTS,
    .max_pkeys = 1,
    .phys_port_cnt = 1,
  };
  out->response_length = MIN(c->out_size, sizeof *out);
  *(struct efa_ibv_ex_query_device_resp *)c->driver_out = (struct efa_ibv_ex_query_device_resp){
    .max_sq_wr = EFA_MAX_SENDS,
    .max_rq_wr = EFA_MAX_RECEIVES,
    .max_sq_sge = EFA_SEND_SEGMENTS,
    .max_rq_sge = EFA_RECEIVE_SEGMENTS,
    .max_rdma_size = has("read") ? EFA_MAX_RDMA : 0,
    .device_caps = EFA_QUERY_DEVICE_CAPS_CQ_WITH_SGID | (has("read") ? EFA_QUERY_DEVICE_CAPS_RDMA_READ : 0) |
      (has("write") ? CAPS_RDMA_WRITE : 0) | (has("retries") ? EFA_QUERY_DEVICE_CAPS_RNR_RETRY : 0) |
      (has("events") ? EFA_QUERY_DEVICE_CAPS_CQ_NOTIFICATIONS : 0),
  };
  return 0;
}

static int describe_port(struct command *c) {
  int error = query_port(c);
  struct ib_uverbs_query_port_resp *out = c->out;
  out->port_cap_flags = out->link_layer = 0;
  out->max_msg_sz = EFA_MTU;
  out->gid_tbl_len = out->lmc = 1;
  return error;
}

static int register_memory(struct command *c) {
  uint32_t known = IBV_ACCESS_OPTIONAL_RANGE | IBV_ACCESS_LOCAL_WRITE | (has("read") ? IBV_ACCESS_REMOTE_READ : 0) |
    (has("write") ? IBV_ACCESS_REMOTE_WRITE : 0);
  return ((const struct ib_uverbs_reg_mr *)c->in)->access_flags & ~known ? EOPNOTSUPP : reg_mr(c);
}

static int make_handle(struct command *c) {
  const struct ib_uverbs_create_ah *in = c->in;
  struct object *pd = owned(PD, in->pd_handle, c->context);
  if (!pd || in->attr.port_num != 1 || !in->attr.is_global || in->attr.grh.sgid_index) return EINVAL;
  int device = DEVICES - 1;
  while (device >= 0 && memcmp(&devices[device].gids[0], in->attr.grh.dgid, 16)) device--;
  struct object *ah = create(AH, c->context);
  if (!ah) return ENOMEM;
  use(ah, pd);
  pd->handles[ah->handle_number = handle_number(device)]++;
  ((struct ib_uverbs_create_ah_resp *)c->out)->ah_handle = id_of(ah);
  ((struct efa_ibv_create_ah_resp *)c->driver_out)->efa_address_handle = ah->handle_number;
  return 0;
}

#define PLACE(o, member) ((uint64_t)id_of(o) * sizeof(union area) + offsetof(union area, member))

static uint64_t map_area(struct command *c, struct object *o) {
  void *area = mmap(NULL, sizeof(union area), PROT_READ | PROT_WRITE, MAP_SHARED, c->descriptor, PLACE(o, doorbell));
  if (area == MAP_FAILED) abort();
  return (uint64_t)area;
}

void efa_release(struct object *o) {
  if (o->kind == AH) at(o->uses[0])->handles[o->handle_number]--;
  if ((o->kind != CQ && o->kind != QP) || o->process != self) return;
  if (o->kind == QP && leaves_leftovers()) {
    efa_return_receives(o);
    fabric->last = id_of(o) - 1;
  }
  madvise(area_of(o), sizeof(union area), MADV_REMOVE);
  munmap(area_of(o), sizeof(union area));
}

// A queue has a doorbell only if it has a channel.
static int make_cq(struct command *c) {
  const struct ib_uverbs_create_cq *in = c->in;
  const struct efa_ibv_create_cq *driver = c->driver_in;
  struct object *channel = driver->flags & EFA_CREATE_CQ_WITH_COMPLETION_CHANNEL ? watched_object(in->comp_channel) : NULL;
  if (in->cqe < 1 || in->cqe > EFA_MAX_CQE || in->comp_vector) return EINVAL;
  struct object *o = create(CQ, c->context);
  if (!o) return ENOMEM;
  o->user_handle = in->user_handle;
  o->cq = (struct cq){.record = map_area(c, o), .entries = in->cqe, .entry_size = driver->cq_entry_size, .channel = channel ? id_of(channel) : 0};
  struct ib_uverbs_ex_create_cq_resp *out = c->out;
  *out = (struct ib_uverbs_ex_create_cq_resp){{id_of(o), in->cqe}, .response_length = sizeof *out};
  *(struct efa_ibv_create_cq_resp *)c->driver_out = (struct efa_ibv_create_cq_resp){
    .comp_mask = channel ? EFA_CREATE_CQ_RESP_DB_OFF : 0,
    .q_mmap_key = PLACE(o, completions),
    .q_mmap_size = 2 * in->cqe * driver->cq_entry_size,
    .cq_idx = id_of(o),
    .db_mmap_key = PLACE(o, doorbell),
  };
  return 0;
}

static int make_qp(struct command *c) {
  const struct ib_uverbs_create_qp *in = c->in;
  const struct efa_ibv_create_qp *driver = c->driver_in;
  if ((in->qp_type != IBV_QPT_UD && in->qp_type != IBV_QPT_DRIVER) || in->is_srq) return EOPNOTSUPP;
  struct object *pd = owned(PD, in->pd_handle, c->context), *send_cq = owned(CQ, in->send_cq_handle, c->context);
  struct object *receive_cq = owned(CQ, in->recv_cq_handle, c->context);
  if (!pd || !send_cq || !receive_cq || in->max_inline_data > EFA_INLINE) return EINVAL;
  if (in->max_send_wr > EFA_MAX_SENDS || in->max_recv_wr > EFA_MAX_RECEIVES) return EINVAL;
  struct object *o = create(QP, c->context);
  if (!o) return ENOMEM;
  o->user_handle = in->user_handle;
  use(o, pd);
  use(o, send_cq);
  use(o, receive_cq);
  o->qp = (struct qp){
    .type = in->qp_type,
    .pd = id_of(pd),
    .send_cq = id_of(send_cq),
    .ring = {.record = map_area(c, o), .entries = driver->rq_ring_size / sizeof(struct receive_entry), .cq = id_of(receive_cq)},
    .send_blocks = driver->sq_ring_size / sizeof(struct send_entry),
    .granted = {in->max_send_wr, in->max_recv_wr, in->max_send_sge, in->max_recv_sge, in->max_inline_data},
    .attr.rnr_retry = 7,
  };
  struct ib_uverbs_ex_create_qp_resp *out = c->out;
  out->base = (struct ib_uverbs_create_qp_resp){
    id_of(o), id_of(o), in->max_send_wr, in->max_recv_wr, in->max_send_sge, in->max_recv_sge, in->max_inline_data};
  out->response_length = sizeof *out;
  *(struct efa_ibv_create_qp_resp *)c->driver_out = (struct efa_ibv_create_qp_resp){
    .rq_mmap_key = PLACE(o, receives),
    .rq_mmap_size = driver->rq_ring_size,
    .rq_db_mmap_key = PLACE(o, receive_doorbell),
    .sq_db_mmap_key = PLACE(o, send_doorbell),
    .llq_desc_mmap_key = PLACE(o, sends),
    .send_sub_cq_idx = SENDS,
    .recv_sub_cq_idx = RECEIVES,
  };
  return 0;
}

enum { ATTRIBUTES = IBV_QP_STATE | IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY | IBV_QP_SQ_PSN | IBV_QP_RNR_RETRY };

static int describe_qp(struct command *c) {
  const struct ib_uverbs_query_qp *in = c->in;
  int error = in->attr_mask & ~(ATTRIBUTES | IBV_QP_CAP) ? EOPNOTSUPP : query_qp(c);
  if (error) return error;
  struct ib_uverbs_query_qp_resp *out = c->out;
  const struct ibv_qp_cap *granted = &at(in->qp_handle)->qp.granted;
  out->max_send_wr = granted->max_send_wr;
  out->max_recv_wr = granted->max_recv_wr;
  out->max_send_sge = granted->max_send_sge;
  out->max_recv_sge = granted->max_recv_sge;
  out->max_inline_data = granted->max_inline_data;
  out->max_rd_atomic = out->max_dest_rd_atomic = 0;
  return 0;
}

static int change_qp(struct command *c) {
  const struct ib_uverbs_modify_qp *in = c->in;
  if (in->attr_mask & ~(ATTRIBUTES | IBV_QP_CUR_STATE | IBV_QP_EN_SQD_ASYNC_NOTIFY)) return EOPNOTSUPP;
  if (in->attr_mask & IBV_QP_RNR_RETRY && !has("retries")) return EOPNOTSUPP;
  int error = modify_qp(c);
  if (error || at(in->qp_handle)->qp.attr.qp_state != IBV_QPS_RESET) return error;
  union area *area = area_of(at(in->qp_handle));
  area->send_doorbell = area->receive_doorbell = area->unfinished_count = 0;
  at(in->qp_handle)->qp.attr.rnr_retry = 7;
  return 0;
}

handler *efa_handler(uint32_t command) {
#define COMMAND(name) [IB_USER_VERBS_CMD_##name]
  static handler *const handlers[IB_USER_VERBS_CMD_COMMAND_MASK + 1] = {
    COMMAND(GET_CONTEXT) = open_context, COMMAND(QUERY_DEVICE) = describe_device, COMMAND(QUERY_PORT) = describe_port,
    COMMAND(ALLOC_PD) = alloc_pd, COMMAND(DEALLOC_PD) = dealloc_pd,
    COMMAND(REG_MR) = register_memory, COMMAND(DEREG_MR) = dereg_mr,
    COMMAND(CREATE_AH) = make_handle, COMMAND(DESTROY_AH) = destroy_ah,
    COMMAND(CREATE_COMP_CHANNEL) = create_channel, COMMAND(CREATE_CQ) = make_cq, COMMAND(DESTROY_CQ) = destroy_cq,
    COMMAND(CREATE_QP) = make_qp, COMMAND(QUERY_QP) = describe_qp, COMMAND(MODIFY_QP) = change_qp, COMMAND(DESTROY_QP) = destroy_qp,
  };
  return handlers[command & IB_USER_VERBS_CMD_COMMAND_MASK];
}
