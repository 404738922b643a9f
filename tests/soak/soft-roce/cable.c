#define _GNU_SOURCE
#include "cable.h"
#include <errno.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

// Offsets in an Ethernet frame that holds IPv4, UDP and InfiniBand's transport headers.
enum { ETHER_TYPE = 12, IP_PROTOCOL = 23, UDP_PORT = 36, OPCODE = 42, QP = 47, PSN = 51, SYNDROME = 54 };
enum { LONGEST_FRAME = 4300, ROCE_PORT = 4791, UDP = 17, ACKNOWLEDGE = 0x11, READS = 4 };
enum { QUIET_TICKS = 20, PATIENCE_SECONDS = 20 };

struct packet {
  struct packet *next;
  ssize_t length;
  uint8_t bytes[LONGEST_FRAME];
};

struct end requester = {.name = "requester"}, responder = {.name = "responder"};
bool tracing;

static const int ACCESS =
    IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE | IBV_ACCESS_REMOTE_ATOMIC;

// With one CPU, and this program at real-time priority, the devices' workers run only while it sleeps.
static const char SET_UP[] =
    "set -e\n"
    "echo 0 >/sys/devices/system/cpu/cpu1/online\n"
    "side() {\n"
    "  echo 1 >/proc/sys/net/ipv4/conf/$1/accept_local\n"
    "  ip link set $1 address 02:00:00:00:00:0$2 mtu 4200 up\n"
    "  ip address add 198.51.100.$2/24 dev $1\n"
    "  ip neighbour add 198.51.100.$3 lladdr 02:00:00:00:00:0$3 dev $1\n"
    "  rdma link add $1 type rxe netdev $1\n"
    "}\n"
    "side requester 1 2\n"
    "side responder 2 1\n";

void require(bool ok, const char *what) {
  if (ok) return;
  fprintf(stderr, "Could not %s (errno: %s)\n", what, strerror(errno));
  exit(2);
}

static struct end *peer_of(struct end *end) { return end == &requester ? &responder : &requester; }

static unsigned number(const struct packet *packet, int offset, int size) {
  unsigned value = 0;
  while (size--) value = value << 8 | packet->bytes[offset++];
  return value;
}

static void open_tap(struct end *end) {
  struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};
  strcpy(request.ifr_name, end->name);
  end->tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  require(end->tap >= 0 && ioctl(end->tap, TUNSETIFF, &request) == 0, "make a tap interface");
  end->tail = &end->oldest;
}

static void open_device(struct end *end) {
  for (struct ibv_device **device = ibv_get_device_list(NULL); device && *device; device++) {
    if (strcmp(ibv_get_device_name(*device), end->name) == 0) end->context = ibv_open_device(*device);
  }
  require(end->context, "open the device");
  do require(ibv_query_gid(end->context, 1, ++end->gid_index, &end->gid) == 0, "find the IPv4 GID");
  while (end->gid.raw[12] != 198);
  require((end->pd = ibv_alloc_pd(end->context)), "make a protection domain");
  require((end->slots = valloc(MOST_REQUESTS * SLOT)), "allocate");
  require((end->mr = ibv_reg_mr(end->pd, end->slots, MOST_REQUESTS * SLOT, ACCESS)), "register memory");
}

void lay_cable(void) {
  require(getenv("RDMA_LAB_ADDRESS"), "run outside the lab, whose CPUs and interfaces this program changes");
  open_tap(&requester);
  open_tap(&responder);
  require(system(SET_UP) == 0, "set up the devices");
  open_device(&requester);
  open_device(&responder);
  require(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 50}) == 0, "take priority");
}

static struct packet *take(struct end *from) {
  struct packet *packet = from->oldest;
  require(packet, "take a packet that was never sent");
  if (!(from->oldest = packet->next)) from->tail = &from->oldest;
  from->waiting--;
  return packet;
}

static void renew(struct end *end) {
  if (end->qp) require(!ibv_destroy_qp(end->qp) && !ibv_destroy_cq(end->cq), "destroy the queues");
  while (end->oldest) free(take(end));
  memset(end->slots, 0, MOST_REQUESTS * SLOT);
  require((end->cq = ibv_create_cq(end->context, 2 * MOST_REQUESTS, NULL, NULL, 0)), "make a completion queue");
  struct ibv_qp_init_attr attributes = {
      .send_cq = end->cq, .recv_cq = end->cq, .cap = {MOST_REQUESTS, MOST_REQUESTS, 1, 1}, .qp_type = IBV_QPT_RC};
  require((end->qp = ibv_create_qp(end->pd, &attributes)), "make a queue pair");
}

static void connect_end(struct end *end, enum ibv_mtu mtu, int timeout_code) {
  struct ibv_qp_attr attributes = {
      .port_num = 1,
      .qp_access_flags = ACCESS,
      .path_mtu = mtu,
      .dest_qp_num = peer_of(end)->qp->qp_num,
      .ah_attr = {.grh = {.dgid = peer_of(end)->gid, .sgid_index = end->gid_index, .hop_limit = 64},
                  .is_global = 1,
                  .port_num = 1},
      .max_rd_atomic = READS,
      .max_dest_rd_atomic = READS,
      .timeout = timeout_code,
      .retry_cnt = 7,
      .rnr_retry = 7,
  };
  const int masks[] = {
      [IBV_QPS_INIT] = IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_ACCESS_FLAGS,
      [IBV_QPS_RTR] = IBV_QP_AV | IBV_QP_PATH_MTU | IBV_QP_DEST_QPN | IBV_QP_RQ_PSN | IBV_QP_MAX_DEST_RD_ATOMIC |
                      IBV_QP_MIN_RNR_TIMER,
      [IBV_QPS_RTS] = IBV_QP_SQ_PSN | IBV_QP_TIMEOUT | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY | IBV_QP_MAX_QP_RD_ATOMIC,
  };
  for (attributes.qp_state = IBV_QPS_INIT; attributes.qp_state <= IBV_QPS_RTS; attributes.qp_state++) {
    require(!ibv_modify_qp(end->qp, &attributes, IBV_QP_STATE | masks[attributes.qp_state]), "connect");
  }
}

void connect_ends(enum ibv_mtu mtu, int timeout_code) {
  renew(&requester);
  renew(&responder);
  connect_end(&requester, mtu, timeout_code);
  connect_end(&responder, mtu, timeout_code);
  for (int slot = 0; slot < MOST_REQUESTS; slot++) {
    struct ibv_sge segment = {(uintptr_t)responder.slots[slot], SLOT, responder.mr->lkey};
    struct ibv_recv_wr request = {.wr_id = slot, .sg_list = &segment, .num_sge = 1}, *refused;
    require(!ibv_post_recv(responder.qp, &request, &refused), "post a receive");
  }
}

void post(enum ibv_wr_opcode opcode, int slot, uint32_t length, unsigned flags) {
  struct ibv_sge segment = {(uintptr_t)requester.slots[slot], length, requester.mr->lkey};
  struct ibv_send_wr request = {
      .wr_id = slot, .sg_list = &segment, .num_sge = length > 0, .opcode = opcode, .send_flags = flags}, *refused;
  uint64_t address = (uintptr_t)responder.slots[slot];
  uint32_t key = responder.mr->rkey;
  if (opcode == IBV_WR_ATOMIC_FETCH_AND_ADD) {
    request.wr.atomic = (typeof(request.wr.atomic)){.remote_addr = address, .compare_add = 1, .rkey = key};
  } else {
    request.wr.rdma = (typeof(request.wr.rdma)){.remote_addr = address, .rkey = key};
  }
  require(!ibv_post_send(requester.qp, &request, &refused), "post a request");
}

// Keeps only the packets of the present connection.
static void collect(struct end *from) {
  struct packet packet = {0};
  while ((packet.length = read(from->tap, packet.bytes, LONGEST_FRAME)) > 0) {
    if (number(&packet, ETHER_TYPE, 2) != ETH_P_IP || packet.bytes[IP_PROTOCOL] != UDP) continue;
    if (number(&packet, UDP_PORT, 2) != ROCE_PORT || number(&packet, QP, 3) != peer_of(from)->qp->qp_num) continue;
    require((*from->tail = malloc(sizeof packet)), "allocate");
    **from->tail = packet;
    from->tail = &(*from->tail)->next;
    from->waiting++;
  }
}

void tick(void) {
  usleep(500);
  collect(&requester);
  collect(&responder);
}

void await(struct end *from, int count) {
  for (time_t began = time(NULL); from->waiting < count; tick()) {
    require(time(NULL) - began < PATIENCE_SECONDS, "get the packets that the experiment expects");
  }
}

static void trace(const struct end *from, const struct packet *packet, const char *fate) {
  static const char *const names[256] = {
      [0x00] = "SEND first",  [0x01] = "SEND middle",  [0x02] = "SEND last",  [0x04] = "SEND only",
      [0x06] = "WRITE first", [0x07] = "WRITE middle", [0x08] = "WRITE last", [0x0a] = "WRITE only",
      [0x0c] = "READ",        [0x0d] = "data first",   [0x0e] = "data middle", [0x0f] = "data last",
      [0x10] = "data only",   [0x11] = "ACK",          [0x12] = "old value",  [0x14] = "FETCH ADD",
  };
  if (!tracing) return;
  int opcode = packet->bytes[OPCODE];
  const char *name = opcode == ACKNOWLEDGE && packet->bytes[SYNDROME] >> 5 ? "NAK" : names[opcode];
  printf("    %*s%-12s PSN %-3u %4zd bytes  %s\n", from == &requester ? 0 : 44, "", name ?: "other",
         number(packet, PSN, 3), packet->length, fate);
}

static void release(struct end *from, int count, bool arrives) {
  for (count = count == ALL ? from->waiting : count; count > 0; count--) {
    struct packet *packet = take(from);
    trace(from, packet, arrives ? "arrives" : "lost");
    if (arrives) require(write(peer_of(from)->tap, packet->bytes, packet->length) > 0, "pass a packet on");
    free(packet);
  }
}

void pass(struct end *from, int count) { release(from, count, true); }

void lose(struct end *from, int count) { release(from, count, false); }

void swap(struct end *from) {
  require(from->waiting > 2, "swap packets with none behind them");
  struct packet *first = from->oldest, *second = first->next;
  first->next = second->next;
  second->next = first;
  from->oldest = second;
}

void settle(void) {
  for (int quiet = 0; quiet < QUIET_TICKS; quiet++) {
    if (requester.waiting || responder.waiting) quiet = 0;
    pass(&requester, ALL);
    pass(&responder, ALL);
    tick();
  }
}
