/* The devices, the context's layout, and the symbols that only rdma-core has. */
#include "../engine/engine.h"
#include <sys/mman.h>
#include <sys/stat.h>

#define V1 IBV_GID_TYPE_ROCE_V1
#define V2 IBV_GID_TYPE_ROCE_V2
#define ADAPTER(device_name) {.node_type = IBV_NODE_CA, .name = device_name, .dev_name = "uverbs0"}

struct device devices[] = {
    {ADAPTER("mlx5_down"), 1, {{.down = true, .mtu = IBV_MTU_4096, .gids = {{"fe80::9"}}}}, 512, .mlx5 = true},
    {ADAPTER("mlx5_0"), 2,
     {{.lid = 1, .mtu = IBV_MTU_4096, .gids = {{"fe80::1"}}}, {.lid = 2, .mtu = IBV_MTU_1024, .gids = {{"fe80::2"}}}},
     512, .mlx5 = true},
    {ADAPTER("mlx5_roce"), 1,
     {{.ethernet = true, .mtu = IBV_MTU_1024,
       .gids = {{"fe80::3", V1}, {"fe80::3", V2}, [4] = {"::ffff:192.0.2.3", V1}, {"::ffff:192.0.2.3", V2},
                [8] = {"2001:db8::3", V1}, {"2001:db8::3", V2}}}},
     512, .mlx5 = true},
    {{.node_type = IBV_NODE_RNIC, .transport_type = IBV_TRANSPORT_IWARP, .name = "iwarp0"}, 1,
     {{.ethernet = true, .mtu = IBV_MTU_1024, .gids = {{"200:0:4::"}}}}, 48, .basic = true},
    {ADAPTER("basic0"), 1, {{.lid = 5, .mtu = IBV_MTU_2048, .gids = {{"fe80::5"}}}}, 0, .basic = true},
};
const int device_count = sizeof devices / sizeof *devices;
const size_t port_attr_size = offsetof(struct ibv_port_attr, port_cap_flags2);
const size_t qp_attr_size = sizeof(struct ibv_qp_attr), qp_init_attr_size = sizeof(struct ibv_qp_init_attr);

static int query_port(struct ibv_context *context, uint8_t port, struct ibv_port_attr *attr, size_t size) {
  return describe_port(context, port, attr, size);
}

static int query_device_ex(struct ibv_context *context, const struct ibv_query_device_ex_input *input,
                           struct ibv_device_attr_ex *out, size_t attr_size) {
  CALL("ibv_query_device_ex");
  NOTE(attr_size);
  if (injected) return injected;
  struct device *device = context_of(context)->device;
  unsigned paging = IBV_ODP_SUPPORT_SEND | IBV_ODP_SUPPORT_RECV | IBV_ODP_SUPPORT_WRITE | IBV_ODP_SUPPORT_READ;
  struct ibv_device_attr_ex attr = {
      .odp_caps = {IBV_ODP_SUPPORT, {.rc_odp_caps = paging, .ud_odp_caps = IBV_ODP_SUPPORT_SEND}},
      .hca_core_clock = 156250, .phys_port_cnt_ex = device->port_count};
  describe_device(device, &attr.orig_attr);
  attr.device_cap_flags_ex = attr.orig_attr.device_cap_flags;
  memset(out, 0, attr_size);
  memcpy(out, &attr, attr_size < sizeof attr ? attr_size : sizeof attr);
  return 0;
}

/*
 * MLNX_OFED keeps its experimental table just before the extended one. Here that memory is a guard page, and the
 * placeholder carries the bit that announces the table: a caller that does not tell the libraries apart faults.
 */
struct context *lay_out_context(struct device *device) {
  struct context *context = context_after_guard(offsetof(struct verbs_context, context));
  struct verbs_context *table = (void *)((uint8_t *)context - offsetof(struct verbs_context, context));
  context->ibv.abi_compat = __VERBS_ABI_IS_EXTENDED;
  table->sz = sizeof *table;
  table->_ABI_placeholder3 = 1ull << 62;
  table->query_port = query_port;
  if (!device->basic) table->query_device_ex = query_device_ex;
  return context;
}

struct ibv_qp *ibv_create_qp(struct ibv_pd *pd, struct ibv_qp_init_attr *init) {
  CALL(__func__);
  if (injected) return NULL;
  if (init->qp_type == IBV_QPT_XRC_RECV) return refuse(EINVAL);
  return (struct ibv_qp *)create_qp(pd->context, pd, init, transport_of(init->qp_type));
}

/* No queue pair here has builders. They run on the real libmlx5, in tests/mlx5. */
struct ibv_qp_ex *ibv_qp_to_qp_ex(struct ibv_qp *qp) { return NULL; }

int _ibv_query_gid_ex(struct ibv_context *context, uint32_t port_num, uint32_t index, struct ibv_gid_entry *entry,
                      uint32_t flags, size_t entry_size) {
  CALL("ibv_query_gid_ex");
  NOTE(port_num), NOTE(index), NOTE(flags), NOTE(entry_size);
  struct port *port = port_of(context_of(context)->device, port_num);
  if (injected || !port || index >= MAX_GIDS || flags || entry_size < sizeof *entry) return injected ?: EINVAL;
  *entry = (struct ibv_gid_entry){.gid_index = index, .port_num = port_num, .gid_type = port->gids[index].type,
                                  .ndev_ifindex = port->ethernet};
  return gid_at(port, index, &entry->gid) ? 0 : ENODATA;
}

ssize_t _ibv_query_gid_table(struct ibv_context *context, struct ibv_gid_entry *entries, size_t capacity,
                             uint32_t flags, size_t entry_size) {
  CALL("ibv_query_gid_table");
  NOTE(capacity), NOTE(flags), NOTE(entry_size);
  if (injected || flags) return -(injected ?: EINVAL);
  size_t count = 0;
  for (int port = 1; port <= context_of(context)->device->port_count; port++) {
    for (int index = 0; index < MAX_GIDS; index++) {
      struct ibv_gid_entry entry;
      if (_ibv_query_gid_ex(context, port, index, &entry, flags, entry_size)) continue;
      if (count == capacity) return -EINVAL;
      memcpy((uint8_t *)entries + count++ * entry_size, &entry, sizeof entry);
    }
  }
  return count;
}

int ibv_get_pkey_index(struct ibv_context *context, uint8_t port, __be16 wanted) {
  __be16 pkey;
  for (int index = 0; !ibv_query_pkey(context, port, index, &pkey); index++) {
    if (pkey == wanted) return index;
  }
  return -1;
}

enum ibv_fork_status ibv_is_fork_initialized(void) {
  extern int fork_initialized;
  return fork_initialized ? IBV_FORK_ENABLED : IBV_FORK_DISABLED;
}

struct ibv_mr *ibv_reg_mr_iova2(struct ibv_pd *pd, void *addr, size_t length, uint64_t iova, unsigned access) {
  CALL(__func__);
  return injected ? NULL : register_memory(pd, addr, length, iova, access);
}

struct ibv_mr *ibv_reg_mr_iova(struct ibv_pd *pd, void *addr, size_t length, uint64_t iova, int access) {
  return ibv_reg_mr_iova2(pd, addr, length, iova, access);
}

/* Any descriptor that can be mapped stands in for a dma-buf. */
struct ibv_mr *ibv_reg_dmabuf_mr(struct ibv_pd *pd, uint64_t offset, size_t length, uint64_t iova, int fd, int access) {
  CALL(__func__);
  NOTE(offset), NOTE(fd);
  struct stat file;
  if (injected) return NULL;
  if (!header_of(checked(pd, PD))->context->device->mlx5) return refuse(EOPNOTSUPP);
  if (fstat(fd, &file)) return NULL;
  if (offset + length > (uint64_t)file.st_size || (offset ^ iova) % 4096) return refuse(EINVAL);
  uint8_t *memory = mmap(NULL, offset + length, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (memory == MAP_FAILED) return NULL;
  struct ibv_mr *mr = register_memory(pd, memory + offset, length, iova, access);
  if (!mr) return munmap(memory, offset + length), refuse(EINVAL);
  ((struct key *)mr)->mapped = true;
  mr->addr = (void *)offset;
  return mr;
}
