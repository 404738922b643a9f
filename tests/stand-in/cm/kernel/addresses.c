// Ports, and the way from an IP address to a device and a path. InfiniBand's addresses are those that IPoIB would give.
#include "kernel.h"

#include <infiniband/ib.h>

enum { FIRST_FREE_PORT = 32768, FREE_PORTS = 28232, MOST_BACKLOG = 1024, HOP_LIMIT = 64, PACKET_LIFE = 16 };

/** Linux takes a loopback address for the wildcard. */
bool is_any(const union address *address) {
  if (address->any.sa_family == AF_INET) {
    uint32_t ip = ntohl(address->v4.sin_addr.s_addr);
    return ip == INADDR_ANY || ip >> 24 == IN_LOOPBACKNET;
  }
  return IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr) || IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

static bool is_group(const union address *address) {
  return kind_of(address) == IPV4 ? IN_MULTICAST(ntohl(address->v4.sin_addr.s_addr))
                                  : IN6_IS_ADDR_MULTICAST(&address->v6.sin6_addr);
}

/** The port lies at the same offset in both families. */
#define PORT(address) ((address).v4.sin_port)

static int check_port(const struct id *id, bool reuses) {
  struct id *other;
  LIST_FOREACH(other, &ids, link) {
    if (other == id || !other->holds_port || other->space != id->space || PORT(other->local) != PORT(id->local)) continue;
    if (reuses && other->reuses_address) continue;
    if (id->one_family && other->one_family && id->local.any.sa_family != other->local.any.sa_family) continue;
    if (is_any(&id->local) || is_any(&other->local)) return EADDRNOTAVAIL;
    if (same_ip(&id->local, &other->local)) return EADDRINUSE;
  }
  return 0;
}

static int take_free_port(struct id *id) {
  static bool taken[1 << 16];
  static unsigned last;
  memset(taken, 0, sizeof taken);
  struct id *other;
  LIST_FOREACH(other, &ids, link) taken[ntohs(PORT(other->local))] |= other->holds_port && other->space == id->space;
  for (int tries = 0; tries < FREE_PORTS; tries++) {
    uint16_t port = FIRST_FREE_PORT + ++last % FREE_PORTS;
    if (!taken[port]) return PORT(id->local) = htons(port), 0;
  }
  return EADDRNOTAVAIL;
}

static int acquire_device(struct id *id, int device) {
  if (roce && id->space == RDMA_PS_IPOIB) return EINVAL;
  id->device = device;
  return 0;
}

int bind_id(struct id *id, const union address *address) {
  if (id->stage != IDLE) return EINVAL;
  // librdmacm binds to the wildcard of this family to learn whether the kernel has the newer commands.
  if (address->any.sa_family == AF_IB && ib_addr_any(&((const struct sockaddr_ib *)address)->sib_addr)) return 0;
  if (!size_of(address)) return EAFNOSUPPORT;
  if (kind_of(address) == LINK_LOCAL && !address->v6.sin6_scope_id) return EINVAL;
  int error = is_any(address) ? 0 : owner_of(address) == NO_DEVICE ? EADDRNOTAVAIL : acquire_device(id, owner_of(address));
  if (error) return error;

  id->local = id->remote = (union address){.v6.sin6_family = address->any.sa_family};
  memcpy(&id->local, address, size_of(address));
  if (!id->one_family_set) id->one_family = address->any.sa_family == AF_INET;
  error = PORT(id->local) ? check_port(id, id->reuses_address) : take_free_port(id);
  if (error) return id->device = NO_DEVICE, error;
  id->holds_port = true;
  id->stage = BOUND;
  return 0;
}

int listen_on(struct id *id, int backlog) {
  int error = id->stage == BOUND ? 0 : bind_id(id, &(union address){.v4.sin_family = AF_INET});
  if (!error && id->reuses_address) error = check_port(id, false);
  if (error) return error;
  id->reuses_address = false;
  id->backlog = backlog > 0 && backlog < MOST_BACKLOG ? backlog : MOST_BACKLOG;
  id->stage = LISTENING;
  publish(id, true);
  return 0;
}

static bool is_on_link(const union address *address) {
  union address own = address_of(0, kind_of(address));
  struct in6_addr ours = ip_of(&own), theirs = ip_of(address);
  return !memcmp(&ours, &theirs, kind_of(address) == IPV4 ? 15 : 8);
}

static void find_no_neighbour(struct id *id) {
  id->stage = BOUND;
  tell(id, ADDR_ERROR, -ETIMEDOUT);
}

int resolve_address(struct id *id, const union address *local, const union address *remote, int timeout) {
  if (!size_of(remote)) return EAFNOSUPPORT;
  union address any = {.v6.sin6_family = remote->any.sa_family};
  int error = id->stage == BOUND ? 0 : bind_id(id, local->any.sa_family ? local : &any);
  if (error) return error;
  if (id->local.any.sa_family != remote->any.sa_family) return EINVAL;
  memcpy(&id->remote, remote, size_of(remote));

  int device = owner_of(remote);
  if (is_any(remote) || is_group(remote)) device = id->device == NO_DEVICE ? 0 : id->device;
  if (device == NO_DEVICE) {
    if (!is_on_link(remote)) return ENETUNREACH;
    id->stage = RESOLVING;
    after(id, timeout, find_no_neighbour);
    return 0;
  }
  // The route to an address of this machine starts from that address.
  if (id->device == NO_DEVICE) {
    if ((error = acquire_device(id, device))) return tell(id, ADDR_ERROR, -error), 0;
    uint16_t port = PORT(id->local);
    if (!is_any(remote)) id->local = address_of(device, kind_of(remote));
    PORT(id->local) = port;
  }
  id->remote_device = device;
  id->stage = RESOLVED;
  tell(id, ADDR_RESOLVED, 0);
  return 0;
}

int resolve_route(struct id *id) {
  if (id->stage != RESOLVED) return EINVAL;
  id->has_path = true;
  id->traffic_class = roce ? id->type_of_service : 0;
  id->packet_life = roce && id->ack_timeout ? id->ack_timeout - 1 : PACKET_LIFE;
  id->stage = ROUTED;
  tell(id, ROUTE_RESOLVED, 0);
  return 0;
}

int set_option(struct id *id, const struct request *request) {
  const struct rdma_ucm_set_option *command = &request->command.set;
  if (command->level != RDMA_OPTION_ID || command->optname > RDMA_OPTION_ID_ACK_TIMEOUT) return ENOSYS;
  bool is_byte = command->optname == RDMA_OPTION_ID_TOS || command->optname == RDMA_OPTION_ID_ACK_TIMEOUT;
  if (command->optlen != (is_byte ? 1 : sizeof(int))) return EINVAL;
  switch (command->optname) {
  case RDMA_OPTION_ID_TOS:
    id->type_of_service = request->option.byte;
    return 0;
  case RDMA_OPTION_ID_REUSEADDR:
    if (request->option.number ? id->stage == LISTENING : id->stage != IDLE) return EINVAL;
    id->reuses_address = request->option.number;
    return 0;
  case RDMA_OPTION_ID_AFONLY:
    if (id->stage != IDLE && id->stage != BOUND) return EINVAL;
    id->one_family = request->option.number;
    id->one_family_set = true;
    return 0;
  default:
    if (id->qp_type != IBV_QPT_RC && id->qp_type != IBV_QPT_XRC_SEND) return EINVAL;
    id->ack_timeout = request->option.byte;
    id->ack_timeout_set = true;
    return 0;
  }
}

static enum kind gid_kind(const union address *address) { return !roce || is_any(address) ? LINK_LOCAL : kind_of(address); }
static uint16_t lid_of(int device) { return roce ? 0 : 1 + device; }

static void write_gid(void *to, int device, const union address *address) {
  if (device == NO_DEVICE) return;
  union address own = address_of(device, gid_kind(address));
  struct in6_addr gid = ip_of(&own);
  memcpy(to, &gid, sizeof gid);
}

static struct ib_uverbs_ah_attr global_route(const struct id *id) {
  struct ib_uverbs_ah_attr path = {.is_global = 1, .port_num = 1};
  path.grh.sgid_index = roce ? 2 * gid_kind(&id->local) + 1 : 0;
  path.grh.hop_limit = roce ? HOP_LIMIT : 0;
  path.grh.traffic_class = id->traffic_class;
  return path;
}

struct ib_uverbs_ah_attr path_of(const struct id *id) {
  if (!roce) return (struct ib_uverbs_ah_attr){.dlid = lid_of(id->remote_device), .port_num = 1};
  struct ib_uverbs_ah_attr path = global_route(id);
  write_gid(path.grh.dgid, id->remote_device, &id->remote);
  return path;
}

int path_to_group(const struct id *id, const union address *group, struct ib_uverbs_ah_attr *path) {
  enum { KERNEL_ENOTSUPP = 524, FIRST_GROUP_LID = 0xc000 };
  if (!size_of(group) || is_any(group)) return EINVAL;
  bool v4 = kind_of(group) == IPV4;
  if (roce && !v4) return KERNEL_ENOTSUPP;
  *path = global_route(id);
  struct in6_addr gid = ip_of(group);
  if (!roce) {
    // RFC 4391's mapping, which the udp port space marks as its own in byte 3.
    if (v4) gid = (struct in6_addr){.s6_addr32[3] = group->v4.sin_addr.s_addr & htonl(0x0fffffff)};
    memcpy(&gid, (uint8_t[]){0xff, 0x12, v4 ? 0x40 : 0x60, id->space == RDMA_PS_UDP ? 0x01 : 0x1b, 0xff, 0xff}, 6);
    path->dlid = FIRST_GROUP_LID + gid.s6_addr[15];
  }
  memcpy(path->grh.dgid, &gid, sizeof gid);
  return 0;
}

uint32_t qkey_of(const struct id *id) { return id->space == RDMA_PS_IPOIB ? 0x0b1b : 0x01234567; }

static void describe_path(const struct id *id, struct ib_path_rec_data *to) {
  enum { EXACTLY = IBV_PATH_RECORD_REVERSIBLE };
  struct ibv_path_record path = {
    .dlid = htons(lid_of(id->remote_device)),
    .slid = htons(lid_of(id->device)),
    .flowlabel_hoplimit = htonl(roce ? HOP_LIMIT : 0),
    .tclass = id->traffic_class,
    .reversible_numpath = IBV_PATH_RECORD_REVERSIBLE,
    .pkey = 0xffff,
    .mtu = EXACTLY | IBV_MTU_4096,
    .rate = EXACTLY | (roce ? IBV_RATE_MAX : IBV_RATE_100_GBPS),
    .packetlifetime = EXACTLY | id->packet_life,
  };
  write_gid(&path.sgid, id->device, &id->local);
  write_gid(&path.dgid, id->remote_device, &id->remote);
  to->flags = IB_PATH_GMP | IB_PATH_PRIMARY | IB_PATH_BIDIRECTIONAL;
  memcpy(to->path_rec, &path, sizeof path);
}

int query(struct id *id, uint32_t what, struct reply *reply) {
  if (what == RDMA_USER_CM_QUERY_PATH) {
    if ((reply->response.paths.count = id->has_path)) describe_path(id, &reply->response.paths.first);
    return 0;
  }
  struct rdma_ucm_query_addr_resp *answer = &reply->response.addresses;
  if (id->device != NO_DEVICE) {
    answer->node_guid = guid_of(id->device);
    answer->ibdev_index = id->device;
    answer->port_num = 1;
    answer->pkey = 0xffff;
  }
  if (what == RDMA_USER_CM_QUERY_ADDR) {
    memcpy(&answer->src_addr, &id->local, answer->src_size = size_of(&id->local));
    memcpy(&answer->dst_addr, &id->remote, answer->dst_size = size_of(&id->remote));
    return 0;
  }
  if (what != RDMA_USER_CM_QUERY_GID) return ENOSYS;
  struct sockaddr_ib local = {AF_IB, answer->pkey}, remote = local;
  write_gid(&local.sib_addr, id->device, &id->local);
  write_gid(&remote.sib_addr, id->remote_device, &id->remote);
  memcpy(&answer->src_addr, &local, answer->src_size = sizeof local);
  memcpy(&answer->dst_addr, &remote, answer->dst_size = sizeof remote);
  return 0;
}
