// Devices, their ports and addresses, and the objects that hold no state: domains and address handles.
#include "card.h"
#include <arpa/inet.h>
#include <time.h>

enum { CLOCK_OFFSET = 0x10, CLOCK_KHZ = 1000000 };

struct device devices[DEVICES];
bool roce, efa;

static const char *sysfs(int device, const char *file, int index) {
  static char line[64];
  char name[64], path[PATH_MAX];
  snprintf(name, sizeof name, file, index);
  snprintf(path, sizeof path, "%s/class/infiniband/%s_%d/%s", getenv("SYSFS_PATH"), efa ? "efa" : "mlx5", device, name);
  FILE *stream = fopen(path, "re");
  if (!stream || fscanf(stream, "%63[^\n]", line) != 1) line[0] = 0;
  if (stream) fclose(stream);
  return line;
}

void read_devices(void) {
  efa = !strcmp(getenv("STAND_IN_LINK") ?: "", "efa");
  roce = !strcmp(sysfs(0, "ports/1/link_layer", 0), "Ethernet");
  for (int i = 0; i < DEVICES; i++) {
    devices[i].lid = strtol(sysfs(i, "ports/1/lid", 0), NULL, 0);
    for (int slot = 0; slot < GID_SLOTS; slot++) {
      inet_pton(AF_INET6, sysfs(i, "ports/1/gids/%d", slot), &devices[i].gids[slot]);
      devices[i].version2[slot] = !strcmp(sysfs(i, "ports/1/gid_attrs/types/%d", slot), "RoCE v2");
    }
    devices[i].guid = devices[i].gids[0].global.interface_id;
  }
}

int check_path(const struct object *o, const struct ib_uverbs_qp_dest *path) {
  if (path->port_num != 1) return EINVAL;
  if (!path->is_global) return roce ? EINVAL : 0;
  if (path->sgid_index >= GID_SLOTS) return EINVAL;
  const struct in6_addr *source = (void *)&devices[o->device].gids[path->sgid_index], *destination = (void *)path->dgid;
  if (IN6_IS_ADDR_UNSPECIFIED(source)) return ENODATA;
  if (!roce) return 0;
  if (IN6_IS_ADDR_UNSPECIFIED(destination)) return EINVAL;
  return IN6_IS_ADDR_MULTICAST(destination) || IN6_IS_ADDR_V4MAPPED(source) == IN6_IS_ADDR_V4MAPPED(destination) ? 0 : EINVAL;
}

// The device that a path leads to, or -1.
int route(const struct ib_uverbs_qp_dest *path) {
  for (int i = 0; i < DEVICES; i++) {
    if (!roce && devices[i].lid != path->dlid) continue;
    if (!roce && !path->is_global) return i;
    for (int slot = 0; slot < GID_SLOTS; slot++) {
      if (devices[i].gids[slot].global.interface_id && !memcmp(&devices[i].gids[slot], path->dgid, 16)) return i;
    }
  }
  return -1;
}

static void fill_page(int descriptor, enum mlx5_ib_mmap_cmd page, off_t offset, const void *bytes, size_t length) {
  if (pwrite(descriptor, bytes, length, ((off_t)page << 8) * getpagesize() + offset) < 0) abort();
}

// The card's clock counts nanoseconds, from a start that no double can count on from.
uint64_t cycles(void) { return (1ull << 60) + now(); }

void show_clock(int descriptor) {
  __be64 time = htobe64(cycles());
  fill_page(descriptor, MLX5_IB_MMAP_CORE_CLOCK, CLOCK_OFFSET, &time, sizeof time);
}

const struct mlx5_ib_alloc_ucontext_resp context_description = {
  .qp_tab_size = MAX_OBJECTS,
  .bf_reg_size = 512,
  .tot_bfregs = 16,
  .num_dyn_bfregs = 256,
  .cache_line_size = 64,
  .max_sq_desc_sz = MAX_SEND_ENTRY,
  .max_rq_desc_sz = MAX_RECEIVE_ENTRY,
  .max_send_wqebb = MAX_QUEUE,
  .max_recv_wr = MAX_QUEUE,
  .max_srq_recv_wr = MAX_QUEUE,
  .num_ports = 1,
  .comp_mask = MLX5_IB_ALLOC_UCONTEXT_RESP_MASK_CORE_CLOCK_OFFSET | MLX5_IB_ALLOC_UCONTEXT_RESP_MASK_DUMP_FILL_MKEY |
    MLX5_IB_ALLOC_UCONTEXT_RESP_MASK_ECE,
  .dump_fill_mkey = NULL_KEY,
  .response_length = sizeof(struct mlx5_ib_alloc_ucontext_resp),
  .cqe_version = 1,
  .cmds_supp_uhw = MLX5_USER_CMDS_SUPP_UHW_QUERY_DEVICE | MLX5_USER_CMDS_SUPP_UHW_CREATE_AH,
  .clock_info_versions = 1 << MLX5_IB_CLOCK_INFO_V1,
  .hca_core_clock_offset = CLOCK_OFFSET,
};

int get_context(struct command *c) {
  int events = open_pipe(c->context);
  if (events < 0) return errno;
  *(struct ib_uverbs_get_context_resp *)c->out = (struct ib_uverbs_get_context_resp){events, .num_comp_vectors = 4};
  *(struct mlx5_ib_alloc_ucontext_resp *)c->driver_out = context_description;
  struct timespec wall;
  clock_gettime(CLOCK_REALTIME, &wall);
  struct mlx5_ib_clock_info clock = {.nsec = wall.tv_sec * 1000000000ull + wall.tv_nsec, .cycles = cycles(), .mult = 1, .mask = INT64_MAX};
  fill_page(c->descriptor, MLX5_IB_MMAP_CLOCK_INFO, 0, &clock, sizeof clock);
  return 0;
}

int query_device(struct command *c) {
  struct ib_uverbs_ex_query_device_resp *out = c->out;
  out->base = (struct ib_uverbs_query_device_resp){
    .fw_ver = 16ull << 32 | 35 << 16 | 1012,
    .node_guid = devices[c->context->device].guid,
    .sys_image_guid = devices[c->context->device].guid,
    .max_mr_size = UINT64_MAX,
    .page_size_cap = ~0xfffull,
    .vendor_id = strtol(getenv("STAND_IN_VENDOR") ?: "0x2c9", NULL, 0),
    .vendor_part_id = 0x1017,
    .device_cap_flags = IBV_DEVICE_PORT_ACTIVE_EVENT | IBV_DEVICE_SYS_IMAGE_GUID | IBV_DEVICE_RC_RNR_NAK_GEN |
      IBV_DEVICE_MEM_WINDOW | IBV_DEVICE_MEM_WINDOW_TYPE_2B | IBV_DEVICE_MEM_MGT_EXTENSIONS | IBV_DEVICE_XRC,
    .max_qp = MAX_OBJECTS,
    .max_qp_wr = MAX_QUEUE,
    .max_sge = 30,
    .max_sge_rd = 30,
    .max_cq = MAX_OBJECTS,
    .max_cqe = MAX_CQE,
    .max_mr = MAX_OBJECTS,
    .max_pd = MAX_OBJECTS,
    .max_qp_rd_atom = MAX_READS,
    .max_res_rd_atom = MAX_READS * MAX_OBJECTS,
    .max_qp_init_rd_atom = MAX_READS,
    .atomic_cap = IBV_ATOMIC_HCA,
    .max_mw = MAX_OBJECTS,
    .max_mcast_grp = MAX_MEMBERS,
    .max_mcast_qp_attach = MAX_MEMBERS,
    .max_total_mcast_qp_attach = MAX_MEMBERS,
    .max_ah = MAX_OBJECTS,
    .max_srq = MAX_OBJECTS,
    .max_srq_wr = MAX_QUEUE - 1,
    .max_srq_sge = 31,
    .max_pkeys = 1,
    .local_ca_ack_delay = 16,
    .phys_port_cnt = 1,
  };
  out->response_length = MIN(c->out_size, sizeof *out);
  describe_tuning(out);
  out->timestamp_mask = INT64_MAX;
  out->hca_core_clock = CLOCK_KHZ;
  out->device_cap_flags_ex = out->base.device_cap_flags;
  struct mlx5_ib_query_device_resp *driver = c->driver_out;
  driver->response_length = sizeof *driver;
  out->max_dm_size = DEVICE_MEMORY_BYTES;
  if (roce) driver->packet_pacing_caps = (struct mlx5_packet_pacing_caps){1, MAX_RATE, 1 << IBV_QPT_RAW_PACKET};
  driver->flags = MLX5_IB_QUERY_DEV_RESP_FLAGS_SCAT2CQE_DCT;
  return 0;
}

int query_port(struct command *c) {
  enum { WIDTH_4X = 2, SPEED_EDR = 32, LINK_UP = 5 };
  if (((const struct ib_uverbs_query_port *)c->in)->port_num != 1) return EINVAL;
  *(struct ib_uverbs_query_port_resp *)c->out = (struct ib_uverbs_query_port_resp){
    .port_cap_flags = IBV_PORT_CM_SUP | (roce ? IBV_PORT_IP_BASED_GIDS : 0),
    .max_msg_sz = 1 << 30,
    .gid_tbl_len = GID_SLOTS,
    .pkey_tbl_len = 1,
    .lid = devices[c->context->device].lid,
    .sm_lid = devices[0].lid,
    .state = IBV_PORT_ACTIVE,
    .max_mtu = IBV_MTU_4096,
    .active_mtu = IBV_MTU_4096,
    .max_vl_num = 1,
    .active_width = WIDTH_4X,
    .active_speed = SPEED_EDR,
    .phys_state = LINK_UP,
    .link_layer = roce ? IBV_LINK_LAYER_ETHERNET : IBV_LINK_LAYER_INFINIBAND,
    .flags = roce ? IBV_QPF_GRH_REQUIRED : 0,
  };
  return 0;
}

int query_gid(const struct object *context, uint32_t port, uint32_t index, struct ib_uverbs_gid_entry *out) {
  enum { LOOPBACK_INTERFACE = 1 };
  if (port != 1 || index >= GID_SLOTS) return EINVAL;
  const struct device *device = &devices[context->device];
  if (!device->gids[index].global.interface_id) return ENODATA;
  uint32_t type = !roce ? IBV_GID_TYPE_IB : device->version2[index] ? IBV_GID_TYPE_ROCE_V2 : IBV_GID_TYPE_ROCE_V1;
  *out = (struct ib_uverbs_gid_entry){.gid_index = index, .port_num = port, .gid_type = type, .netdev_ifindex = roce ? LOOPBACK_INTERFACE : 0};
  memcpy(out->gid, &device->gids[index], sizeof out->gid);
  return 0;
}

int alloc_pd(struct command *c) {
  struct object *pd = create(PD, c->context);
  if (!pd) return ENOMEM;
  ((struct ib_uverbs_alloc_pd_resp *)c->out)->pd_handle = ((struct mlx5_ib_alloc_pd_resp *)c->driver_out)->pdn = id_of(pd);
  return 0;
}

int dealloc_pd(struct command *c) { return destroy(PD, c); }

// libmlx5 asks the kernel for an address handle only on RoCE, to learn the peer's MAC address.
int create_ah(struct command *c) {
  const struct ib_uverbs_create_ah *in = c->in;
  struct ib_uverbs_qp_dest path = {.sgid_index = in->attr.grh.sgid_index, .is_global = in->attr.is_global, .port_num = in->attr.port_num};
  memcpy(path.dgid, in->attr.grh.dgid, 16);
  struct object *pd = owned(PD, in->pd_handle, c->context);
  int error = pd ? check_path(pd, &path) : EINVAL;
  if (error) return error;
  struct object *ah = create(AH, c->context);
  if (!ah) return ENOMEM;
  use(ah, pd);
  ((struct ib_uverbs_create_ah_resp *)c->out)->ah_handle = id_of(ah);
  ((struct mlx5_ib_create_ah_resp *)c->driver_out)->response_length = sizeof(struct mlx5_ib_create_ah_resp);
  return 0;
}

int destroy_ah(struct command *c) { return destroy(AH, c); }
