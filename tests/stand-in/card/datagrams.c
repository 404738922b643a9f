// UD: datagrams, the header that comes before each, and multicast groups.
#include "card.h"
#include <netinet/in.h>
#include <netinet/ip.h>

static struct member *member(id qp, const void *group) {
  for (struct member *m = fabric->members; m < fabric->members + MAX_MEMBERS; m++) {
    if (m->qp == qp && (!qp || !memcmp(&m->group, group, sizeof m->group))) return m;
  }
  return NULL;
}

static bool is_group(const uint8_t *gid) {
  return gid[0] == 0xff || (roce && IN6_IS_ADDR_V4MAPPED((const struct in6_addr *)gid) && gid[12] >> 4 == 0xe);
}

int attach_multicast(struct command *c) {
  enum { FIRST_MULTICAST_LID = 0xc000 };
  const struct ib_uverbs_attach_mcast *in = c->in;
  struct object *o = owned(QP, in->qp_handle, c->context);
  if (!o || o->qp.type != IBV_QPT_UD || !is_group(in->gid)) return EINVAL;
  if (!roce && (in->mlid < FIRST_MULTICAST_LID || in->mlid == 0xffff)) return EINVAL;
  if (member(id_of(o), in->gid)) return 0;
  struct member *place = member(0, NULL);
  if (!place) return ENOMEM;
  place->qp = id_of(o);
  memcpy(&place->group, in->gid, sizeof place->group);
  o->users++;
  return 0;
}

int detach_multicast(struct command *c) {
  const struct ib_uverbs_detach_mcast *in = c->in;
  struct object *o = owned(QP, in->qp_handle, c->context);
  struct member *place = o ? member(id_of(o), in->gid) : NULL;
  if (!place) return EINVAL;
  place->qp = 0;
  o->users--;
  return 0;
}

// RoCE v2 over IPv4 puts the IP header in the last 20 of the 40 bytes.
static void write_header(struct ibv_grh *header, const struct message *m) {
  enum { BASE_TRANSPORT = 0x1b, TRANSPORT_BYTES = 24, UDP_BYTES = 8 };
  const struct device *device = &devices[m->from->device];
  const union ibv_gid *source = &device->gids[m->path.sgid_index];
  bool udp = device->version2[m->path.sgid_index];
  uint16_t length = roundup(m->data.length, 4) + TRANSPORT_BYTES + (udp ? UDP_BYTES : 0);
  if (!udp || !IN6_IS_ADDR_V4MAPPED((const struct in6_addr *)source)) {
    uint32_t flow = 6 << 28 | m->path.traffic_class << 20 | m->path.flow_label;
    *header = (struct ibv_grh){htobe32(flow), htobe16(length), udp ? IPPROTO_UDP : BASE_TRANSPORT, m->path.hop_limit, *source};
    memcpy(&header->dgid, m->path.dgid, sizeof header->dgid);
    return;
  }
  struct iphdr ip = {
    .version = 4, .ihl = 5, .tos = m->path.traffic_class, .tot_len = htobe16(sizeof ip + length),
    .frag_off = htobe16(IP_DF), .ttl = m->path.hop_limit, .protocol = IPPROTO_UDP};
  memcpy(&ip.saddr, source->raw + 12, 4);
  memcpy(&ip.daddr, m->path.dgid + 12, 4);
  uint32_t sum = 0;
  for (size_t i = 0; i < sizeof ip / 2; i++) sum += ((uint16_t *)&ip)[i];
  while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
  ip.check = ~sum;
  memset(header, 0, sizeof *header);
  memcpy((char *)(header + 1) - sizeof ip, &ip, sizeof ip);
}

static void deliver(struct object *o, struct message *m) {
  if (o->qp.type != IBV_QPT_UD || !listening(o) || o->qp.attr.qkey != m->qkey) return;
  struct object *queue = o->qp.srq ? at(o->qp.srq) : o;
  if (!has_receive(queue)) return;
  struct ibv_grh header;
  if (m->path.is_global) write_header(&header, m);
  receive(o, queue, m, m->path.is_global ? &header : NULL);
}

void send_datagram(struct message *m) {
  if (m->qp_number != NO_QP) {
    struct object *o = find(QP, m->qp_number);
    if (o && route(&m->path) == o->device) deliver(o, m);
    return;
  }
  for (struct member *each = fabric->members; m->path.is_global && each < fabric->members + MAX_MEMBERS; each++) {
    if (each->qp && !memcmp(&each->group, m->path.dgid, sizeof each->group)) deliver(at(each->qp), m);
  }
}
