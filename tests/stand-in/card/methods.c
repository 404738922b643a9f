// What libibverbs can ask for only by ioctl: device memory, counters, IPsec actions, imports, and the order of data.
#include "card.h"
#include <rdma/ib_user_ioctl_cmds.h>
#include <rdma/mlx5_user_ioctl_cmds.h>
#include <rdma/rdma_user_ioctl_cmds.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

enum { FIRST_OF_DRIVER = 1 << UVERBS_ID_NS_SHIFT };

typedef struct ib_uverbs_ioctl_hdr request;
typedef int method(struct object *context, request *);

static struct ib_uverbs_attr *given(request *r, uint16_t wanted) {
  for (int i = 0; i < r->num_attrs; i++) {
    if (r->attrs[i].attr_id == wanted) return &r->attrs[i];
  }
  return NULL;
}

// A small input is in the attribute itself. A larger one, and every output, is at the address there.
#define VALUE(name) (given(r, name)->data)
#define AT(type, name) (*(type *)VALUE(name))

static int make(enum kind kind, struct object *context, __u64 *handle) {
  struct object *o = create(kind, context);
  return o ? (*handle = id_of(o), 0) : ENOMEM;
}

static int unmake(enum kind kind, struct object *context, id handle) {
  return destroy(kind, &(struct command){context, .in = &handle});
}

// Device memory is pages of the context's file, which libmlx5 and the card both map.
static int alloc_dm(struct object *context, request *r) {
  uint64_t length = VALUE(UVERBS_ATTR_ALLOC_DM_LENGTH), page = getpagesize(), start = 0;
  if (!length) return EINVAL;
  EACH(o) if (o->kind == DEVICE_MEMORY && o->context == id_of(context)) start = MAX(start, roundup(o->dm.start + o->dm.length, page));
  if (start + length > DEVICE_MEMORY_BYTES || make(DEVICE_MEMORY, context, &VALUE(UVERBS_ATTR_ALLOC_DM_HANDLE))) return ENOMEM;
  void *mapped = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, context->descriptor, (MLX5_IB_MMAP_DEVICE_MEM << 8) * page + start);
  if (mapped == MAP_FAILED) abort();
  at(VALUE(UVERBS_ATTR_ALLOC_DM_HANDLE))->dm = (struct dm){start, length, memset(mapped, 0, length)};
  AT(uint64_t, MLX5_IB_ATTR_ALLOC_DM_RESP_START_OFFSET) = 0;
  AT(uint16_t, MLX5_IB_ATTR_ALLOC_DM_RESP_PAGE_INDEX) = start / page;
  return 0;
}

static int free_dm(struct object *context, request *r) { return unmake(DEVICE_MEMORY, context, VALUE(UVERBS_ATTR_FREE_DM_HANDLE)); }

static int query_dm(struct object *context, request *r) {
  struct object *o = owned(DEVICE_MEMORY, VALUE(MLX5_IB_ATTR_QUERY_DM_REQ_HANDLE), context);
  if (!o) return ENOENT;
  AT(uint64_t, MLX5_IB_ATTR_QUERY_DM_RESP_START_OFFSET) = 0;
  AT(uint16_t, MLX5_IB_ATTR_QUERY_DM_RESP_PAGE_INDEX) = o->dm.start / getpagesize();
  AT(uint64_t, MLX5_IB_ATTR_QUERY_DM_RESP_LENGTH) = o->dm.length;
  return 0;
}

static int reg_dm_mr(struct object *context, request *r) {
  struct object *pd = owned(PD, VALUE(UVERBS_ATTR_REG_DM_MR_PD_HANDLE), context);
  struct object *memory = owned(DEVICE_MEMORY, VALUE(UVERBS_ATTR_REG_DM_MR_DM_HANDLE), context);
  uint64_t offset = VALUE(UVERBS_ATTR_REG_DM_MR_OFFSET), length = VALUE(UVERBS_ATTR_REG_DM_MR_LENGTH);
  if (!pd || !memory || offset > memory->dm.length || length > memory->dm.length - offset) return EINVAL;
  struct object *o = create_key(context, pd, REGION);
  if (!o) return ENOMEM;
  use(o, memory);
  place_region(&o->key, (uint64_t)memory->dm.mapped + offset, length, 0, VALUE(UVERBS_ATTR_REG_DM_MR_ACCESS_FLAGS));
  VALUE(UVERBS_ATTR_REG_DM_MR_HANDLE) = id_of(o);
  AT(uint32_t, UVERBS_ATTR_REG_DM_MR_RESP_LKEY) = AT(uint32_t, UVERBS_ATTR_REG_DM_MR_RESP_RKEY) = key_of(o);
  return 0;
}

static int create_counters(struct object *context, request *r) { return make(COUNTERS, context, &VALUE(UVERBS_ATTR_CREATE_COUNTERS_HANDLE)); }
static int destroy_counters(struct object *context, request *r) { return unmake(COUNTERS, context, VALUE(UVERBS_ATTR_DESTROY_COUNTERS_HANDLE)); }

static int read_counters(struct object *context, request *r) {
  struct object *o = owned(COUNTERS, VALUE(UVERBS_ATTR_READ_COUNTERS_HANDLE), context);
  if (!o || !o->users) return EINVAL;
  for (size_t i = 0; i < given(r, UVERBS_ATTR_READ_COUNTERS_BUFF)->len / sizeof(uint64_t); i++) {
    uint8_t shown = i < MAX_COUNTERS ? o->counters.shown[i] : 0;
    (&AT(uint64_t, UVERBS_ATTR_READ_COUNTERS_BUFF))[i] =
      (shown & 1 << IBV_COUNTER_PACKETS ? o->counters.packets : 0) + (shown & 1 << IBV_COUNTER_BYTES ? o->counters.bytes : 0);
  }
  return 0;
}

// An action's arguments are checked, and it encrypts nothing.
static int create_esp(struct object *context, request *r) {
  if (!given(r, UVERBS_ATTR_FLOW_ACTION_ESP_KEYMAT) || !given(r, UVERBS_ATTR_FLOW_ACTION_ESP_ATTRS)) return EINVAL;
  uint32_t bits = AT(struct ibv_flow_action_esp_keymat_aes_gcm, UVERBS_ATTR_FLOW_ACTION_ESP_KEYMAT).key_len * 8;
  return bits == 128 || bits == 256 ? make(ACTION, context, &VALUE(UVERBS_ATTR_CREATE_FLOW_ACTION_ESP_HANDLE)) : EINVAL;
}

static int modify_esp(struct object *context, request *r) {
  return owned(ACTION, VALUE(UVERBS_ATTR_MODIFY_FLOW_ACTION_ESP_HANDLE), context) && given(r, UVERBS_ATTR_FLOW_ACTION_ESP_ESN) ? 0 : EINVAL;
}

static int destroy_action(struct object *context, request *r) { return unmake(ACTION, context, VALUE(UVERBS_ATTR_DESTROY_FLOW_ACTION_HANDLE)); }

// An imported context has no doorbells, so it can share objects but not make queues.
static int query_context(struct object *context, request *r) {
  AT(uint32_t, UVERBS_ATTR_QUERY_CONTEXT_NUM_COMP_VECTORS) = 4;
  AT(uint64_t, UVERBS_ATTR_QUERY_CONTEXT_CORE_SUPPORT) = 0;
  struct mlx5_ib_alloc_ucontext_resp description = context_description;
  description.tot_bfregs = 0;
  struct ib_uverbs_attr *out = given(r, MLX5_IB_ATTR_QUERY_CONTEXT_RESP_UCTX);
  memcpy((void *)out->data, &description, MIN(out->len, sizeof description));
  return 0;
}

static int open_events(struct object *context, request *r) {
  int descriptor = eventfd(0, EFD_CLOEXEC);
  return descriptor < 0 ? errno : (VALUE(UVERBS_ATTR_ASYNC_EVENT_ALLOC_FD_HANDLE) = descriptor, 0);
}

static int query_pd(struct object *context, request *r) {
  struct object *o = owned(PD, VALUE(MLX5_IB_ATTR_QUERY_PD_HANDLE), context);
  return o ? (AT(uint32_t, MLX5_IB_ATTR_QUERY_PD_RESP_PDN) = id_of(o), 0) : ENOENT;
}

static int query_mr(struct object *context, request *r) {
  struct object *o = owned(KEY, VALUE(UVERBS_ATTR_QUERY_MR_HANDLE), context);
  if (!o) return ENOENT;
  AT(uint32_t, UVERBS_ATTR_QUERY_MR_RESP_LKEY) = AT(uint32_t, UVERBS_ATTR_QUERY_MR_RESP_RKEY) = key_of(o);
  AT(uint64_t, UVERBS_ATTR_QUERY_MR_RESP_LENGTH) = o->key.length;
  return 0;
}

// Of the firmware's answers, only two bits are known: that the card can keep data in order, and that a queue does.
static int answer(const __be32 *in, uint16_t opcode, uint16_t modifier, uint8_t *out, int bit) {
  if (be32toh(in[0]) >> 16 != opcode || (uint16_t)be32toh(in[1]) != modifier) return EOPNOTSUPP;
  out[bit / 8] |= 0x80 >> bit % 8;
  return 0;
}

static int query_card(struct object *context, request *r) {
  enum { QUERY_CAPABILITIES = 0x100, CURRENT_GENERAL = 1, CAN_KEEP_ORDER = 226 };
  return answer(&AT(__be32, MLX5_IB_ATTR_DEVX_OTHER_CMD_IN), QUERY_CAPABILITIES, CURRENT_GENERAL, &AT(uint8_t, MLX5_IB_ATTR_DEVX_OTHER_CMD_OUT), CAN_KEEP_ORDER);
}

static int query_object(struct object *context, request *r) {
  enum { QUERY_QP = 0x50b, KEEPS_ORDER = 282 };
  return answer(&AT(__be32, MLX5_IB_ATTR_DEVX_OBJ_QUERY_CMD_IN), QUERY_QP, 0, &AT(uint8_t, MLX5_IB_ATTR_DEVX_OBJ_QUERY_CMD_OUT), KEEPS_ORDER);
}

// EFA's one method of its own, which the installed headers are too old to name. Its outputs follow the handle: which
// interconnects are known, then those for receives, reads and writes.
static int query_interconnects(struct object *context, request *r) {
  if (!owned(KEY, VALUE(FIRST_OF_DRIVER), context)) return ENOENT;
  static const uint16_t answers[] = {0x3, 1, 2, 3};
  for (int i = 0; i < 4; i++) AT(uint16_t, FIRST_OF_DRIVER + 1 + i) = answers[i];
  return 0;
}

// Any other method gets the answer that sends libibverbs to the commands that it writes.
int run_method(struct object *context, void *argument) {
  static const struct { uint16_t object, method; method *run; } methods[] = {
    {UVERBS_OBJECT_DM, UVERBS_METHOD_DM_ALLOC, alloc_dm},
    {UVERBS_OBJECT_DM, UVERBS_METHOD_DM_FREE, free_dm},
    {UVERBS_OBJECT_DM, MLX5_IB_METHOD_DM_QUERY, query_dm},
    {UVERBS_OBJECT_MR, UVERBS_METHOD_DM_MR_REG, reg_dm_mr},
    {UVERBS_OBJECT_MR, UVERBS_METHOD_QUERY_MR, query_mr},
    {UVERBS_OBJECT_PD, MLX5_IB_METHOD_PD_QUERY, query_pd},
    {UVERBS_OBJECT_COUNTERS, UVERBS_METHOD_COUNTERS_CREATE, create_counters},
    {UVERBS_OBJECT_COUNTERS, UVERBS_METHOD_COUNTERS_DESTROY, destroy_counters},
    {UVERBS_OBJECT_COUNTERS, UVERBS_METHOD_COUNTERS_READ, read_counters},
    {UVERBS_OBJECT_FLOW_ACTION, UVERBS_METHOD_FLOW_ACTION_ESP_CREATE, create_esp},
    {UVERBS_OBJECT_FLOW_ACTION, UVERBS_METHOD_FLOW_ACTION_ESP_MODIFY, modify_esp},
    {UVERBS_OBJECT_FLOW_ACTION, UVERBS_METHOD_FLOW_ACTION_DESTROY, destroy_action},
    {UVERBS_OBJECT_DEVICE, UVERBS_METHOD_QUERY_CONTEXT, query_context},
    {UVERBS_OBJECT_ASYNC_EVENT, UVERBS_METHOD_ASYNC_EVENT_ALLOC, open_events},
    {MLX5_IB_OBJECT_DEVX, MLX5_IB_METHOD_DEVX_OTHER, query_card},
    {MLX5_IB_OBJECT_DEVX_OBJ, MLX5_IB_METHOD_DEVX_OBJ_QUERY, query_object},
  };
  request *r = argument;
  if (efa && r->object_id == UVERBS_OBJECT_MR && r->method_id == FIRST_OF_DRIVER) return query_interconnects(context, r);
  for (size_t i = 0; !efa && i < sizeof methods / sizeof *methods; i++) {
    if (methods[i].object == r->object_id && methods[i].method == r->method_id) return methods[i].run(context, r);
  }
  return EPROTONOSUPPORT;
}
