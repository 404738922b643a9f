/*
 * The loops of worker.ts in C. Sends and receives go through ibv_post_send and ibv_post_recv, and reads and writes
 * through the builders. Usage: baseline MILLISECONDS CASE..., where a case is as in worker.ts, and its way is single or batch.
 * It prints the median nanoseconds per request of each case, as JSON.
 */
#include <infiniband/efadv.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { OPERATIONS = 16384, BATCH = 32, MOST_SAMPLES = 1 << 16, QKEY = 0x11111111, SHORTEST = 8, SHORTEST_RECEIVE = 48 };
enum { PEERS = 7 };
enum verb { SEND, FANOUT, RECEIVE, READ, WRITE };

static struct ibv_pd *pd;
static struct ibv_cq *cq;
static struct ibv_qp *qp;
static struct ibv_qp_ex *builders;
static struct ibv_ah *ah, *peers[PEERS];
static struct ibv_mr *mr;
static struct ibv_send_wr sends[BATCH];
static struct ibv_recv_wr receives[BATCH];
static struct ibv_sge segments[BATCH];
static struct ibv_wc completions[BATCH];
static char memory[8192];

static void fail(const char *what) {
  fprintf(stderr, "baseline: %s\n", what);
  exit(1);
}

static inline __attribute__((always_inline)) void post_and_poll(enum verb verb, int batch) {
  struct ibv_send_wr *bad_send;
  struct ibv_recv_wr *bad_receive;
  uint32_t sum = 0;
  sends[0].next = batch == 1 ? NULL : &sends[1];
  receives[0].next = batch == 1 ? NULL : &receives[1];
  for (uint32_t id = 0; id < OPERATIONS;) {
    if (verb >= READ) ibv_wr_start(builders);
    for (int i = 0; i < batch; i++, id++) {
      uintptr_t address = (uintptr_t)memory + ((id & 63) << 6);
      uint32_t length = (verb == RECEIVE ? SHORTEST_RECEIVE : SHORTEST) + (id & 7);
      if (verb >= READ) {
        builders->wr_id = id;
        builders->wr_flags = IBV_SEND_SIGNALED;
        if (verb == READ) ibv_wr_rdma_read(builders, mr->rkey, (uintptr_t)memory);
        else ibv_wr_rdma_write(builders, mr->rkey, (uintptr_t)memory);
        ibv_wr_set_ud_addr(builders, ah, qp->qp_num, QKEY);
        ibv_wr_set_sge(builders, mr->lkey, address, length);
      } else {
        *(verb == RECEIVE ? &receives[i].wr_id : &sends[i].wr_id) = id;
        if (verb == FANOUT) {
          sends[i].opcode = IBV_WR_SEND_WITH_IMM;
          sends[i].imm_data = htobe32(id);
          sends[i].wr.ud.ah = peers[id % PEERS];
        }
        segments[i].addr = address;
        segments[i].length = length;
      }
    }
    int error = verb <= FANOUT ? ibv_post_send(qp, sends, &bad_send)
      : verb == RECEIVE        ? ibv_post_recv(qp, receives, &bad_receive)
                               : ibv_wr_complete(builders);
    if (error) fail("a post failed");
    int count = ibv_poll_cq(cq, BATCH, completions);
    for (int i = 0; i < count; i++) {
      if (completions[i].status != IBV_WC_SUCCESS) fail("a request failed");
      if (verb == RECEIVE && completions[i].byte_len < SHORTEST_RECEIVE) fail("a message is short");
      sum += completions[i].wr_id;
    }
  }
  if (sum != OPERATIONS / 2 * (OPERATIONS - 1)) fail("the ids that completed are not those posted");
}

#define LOOPS(verb) \
  static void single_##verb(void) { post_and_poll(verb, 1); } \
  static void batch_##verb(void) { post_and_poll(verb, BATCH); }
LOOPS(SEND) LOOPS(FANOUT) LOOPS(RECEIVE) LOOPS(READ) LOOPS(WRITE)

static const struct {
  const char *name;
  void (*single)(void), (*batch)(void);
  uint64_t builder;
} VERBS[] = {
  {"-send-", single_SEND, batch_SEND},
  {"-fanout-", single_FANOUT, batch_FANOUT},
  {"-receive-", single_RECEIVE, batch_RECEIVE},
  {"-read-", single_READ, batch_READ, IBV_QP_EX_WITH_RDMA_READ},
  {"-write-", single_WRITE, batch_WRITE, IBV_QP_EX_WITH_RDMA_WRITE},
};

static void set_up(void) {
  struct ibv_device **devices = ibv_get_device_list(NULL);
  if (!devices || !devices[0]) fail("there is no device");
  struct ibv_context *context = ibv_open_device(devices[0]);
  pd = ibv_alloc_pd(context);
  mr = ibv_reg_mr(pd, memory, sizeof memory, IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE);
  cq = ibv_create_cq(context, 256, NULL, ibv_create_comp_channel(context), 0);
  struct ibv_ah_attr path = {.is_global = 1, .port_num = 1};
  ibv_query_gid(context, 1, 0, &path.grh.dgid);
  ah = ibv_create_ah(pd, &path);
  for (int i = 0; i < PEERS; i++) peers[i] = ibv_create_ah(pd, &path);
}

static void make_queue_pair(int srd, uint64_t builder) {
  struct ibv_qp_init_attr_ex init = {
    .send_cq = cq, .recv_cq = cq, .cap = {128, 128, 2, 2}, .qp_type = srd ? IBV_QPT_DRIVER : IBV_QPT_UD, .pd = pd,
    .comp_mask = IBV_QP_INIT_ATTR_PD | (builder ? IBV_QP_INIT_ATTR_SEND_OPS_FLAGS : 0), .send_ops_flags = builder};
  struct efadv_qp_init_attr driver = {.driver_qp_type = EFADV_QP_DRIVER_TYPE_SRD};
  qp = srd ? efadv_create_qp_ex(pd->context, &init, &driver, sizeof driver) : ibv_create_qp_ex(pd->context, &init);
  if (!qp) fail("the device refused the queue pair");
  builders = ibv_qp_to_qp_ex(qp);
  const int masks[] = {IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY, 0, IBV_QP_SQ_PSN};
  for (int i = 0; i < 3; i++) {
    struct ibv_qp_attr change = {.qp_state = IBV_QPS_INIT + i, .port_num = 1, .qkey = QKEY};
    if (ibv_modify_qp(qp, &change, IBV_QP_STATE | masks[i])) fail("the queue pair did not start");
  }
  for (int i = 0; i < BATCH; i++) {
    segments[i].lkey = mr->lkey;
    sends[i] = (struct ibv_send_wr){
      .next = i + 1 < BATCH ? &sends[i + 1] : NULL, .sg_list = &segments[i], .num_sge = 1,
      .opcode = IBV_WR_SEND, .send_flags = IBV_SEND_SIGNALED, .wr.ud = {ah, qp->qp_num, QKEY}};
    receives[i] = (struct ibv_recv_wr){.next = i + 1 < BATCH ? &receives[i + 1] : NULL, .sg_list = &segments[i], .num_sge = 1};
  }
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e9 + time.tv_nsec;
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double measure(void (*run)(void), double nanoseconds) {
  static double samples[MOST_SAMPLES];
  int count = 0;
  for (double end = now() + nanoseconds / 4; now() < end;) run();
  for (double end = now() + nanoseconds; count < 3 || (now() < end && count < MOST_SAMPLES); count++) {
    double start = now();
    run();
    samples[count] = now() - start;
  }
  qsort(samples, count, sizeof *samples, ascending);
  return samples[count / 2] / OPERATIONS;
}

int main(int argc, char **argv) {
  if (argc < 3) fail("usage: baseline MILLISECONDS CASE...");
  set_up();
  for (int i = 2; i < argc; i++) {
    int verb = WRITE;
    while (!strstr(argv[i], VERBS[verb].name)) if (--verb < 0) fail("there is no such case");
    make_queue_pair(!strncmp(argv[i], "srd", 3), VERBS[verb].builder);
    void (*run)(void) = strstr(argv[i], "batch") ? VERBS[verb].batch : VERBS[verb].single;
    printf("%s\"%s\":%f", i == 2 ? "{" : ",", argv[i], measure(run, atof(argv[1]) * 1e6));
    ibv_destroy_qp(qp);
  }
  puts("}");
}
