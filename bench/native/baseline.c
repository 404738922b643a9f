/*
 * The loops of loops.ts in C, with the headers' inline functions and queues of the same sizes.
 * Usage: baseline MILLISECONDS CASE... It prints the median nanoseconds per operation of each case, as JSON.
 * A case whose name starts with "td-" has its queue pair in a thread domain, where libmlx5 does not lock it.
 */
#include <infiniband/mlx5dv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { OPERATIONS = 16384, BATCH = 32, MOST_SAMPLES = 1 << 16, TARGET_NUMBER = 1, TARGET_KEY = 0x1234 };
enum way { LISTS, BUILDERS, DC };

static struct ibv_context *context;
static struct ibv_mr *mr;
static struct ibv_ah *ah;
static struct ibv_ah_attr path = {.dlid = 1, .port_num = 1};
static struct ibv_cq *cq;
static struct ibv_qp *qp;
static struct ibv_send_wr requests[BATCH] __attribute__((aligned(64)));
static struct ibv_sge segments[BATCH];
static struct ibv_wc completions[BATCH] __attribute__((aligned(64)));
static char memory[8192];

static void fail(const char *what) {
  fprintf(stderr, "baseline: %s\n", what);
  exit(1);
}

/* Always inlined, so that each case is compiled for its own constants. */
static inline __attribute__((always_inline)) void post_and_poll(enum way way, int batch) {
  struct ibv_qp_ex *builders = way == LISTS ? NULL : ibv_qp_to_qp_ex(qp);
  struct mlx5dv_qp_ex *mlx5 = way == DC ? mlx5dv_qp_ex_from_ibv_qp_ex(builders) : NULL;
  struct ibv_send_wr *bad;
  uint32_t sum = 0;
  requests[0].next = batch == 1 ? NULL : &requests[1];
  for (uint32_t id = 0; id < OPERATIONS;) {
    if (way != LISTS) ibv_wr_start(builders);
    for (int i = 0; i < batch; i++, id++) {
      uintptr_t address = (uintptr_t)memory + ((id & 63) << 6);
      if (way == LISTS) {
        requests[i].wr_id = id;
        segments[i].addr = address;
        segments[i].length = 8 + (id & 7);
        continue;
      }
      builders->wr_id = id;
      builders->wr_flags = IBV_SEND_SIGNALED;
      ibv_wr_rdma_write(builders, mr->rkey, (uintptr_t)memory);
      if (way == DC) mlx5dv_wr_set_dc_addr(mlx5, ah, TARGET_NUMBER, TARGET_KEY);
      ibv_wr_set_sge(builders, mr->lkey, address, 8 + (id & 7));
    }
    if (way == LISTS ? ibv_post_send(qp, requests, &bad) : ibv_wr_complete(builders)) fail("a post failed");
    int count = ibv_poll_cq(cq, BATCH, completions);
    for (int i = 0; i < count; i++) {
      if (completions[i].status != IBV_WC_SUCCESS) fail("a request failed");
      sum += completions[i].wr_id;
    }
  }
  if (sum != OPERATIONS / 2 * (OPERATIONS - 1)) fail("the ids that completed are not those posted");
}

static void single(void) { post_and_poll(LISTS, 1); }
static void batch(void) { post_and_poll(LISTS, BATCH); }
static void built(void) { post_and_poll(BUILDERS, 1); }
static void dc(void) { post_and_poll(DC, 1); }
static void dc_batch(void) { post_and_poll(DC, BATCH); }

static void empty(void) {
  int found = 0;
  for (int i = 0; i < OPERATIONS; i++) found |= ibv_poll_cq(cq, BATCH, completions);
  if (found) fail("the queue was not empty");
}

static const struct {
  const char *name;
  void (*run)(void);
  enum way way;
} cases[] = {{"single", single, LISTS}, {"batch", batch, LISTS}, {"empty", empty, LISTS},
             {"builders", built, BUILDERS}, {"dc", dc, DC}, {"dc-batch", dc_batch, DC}};

static void move(struct ibv_qp_attr attributes, int mask) {
  if (ibv_modify_qp(qp, &attributes, IBV_QP_STATE | mask)) fail("the queue pair did not change its state");
}

/* Makes `cq`, and `qp` ready to send to itself. */
static void make_queues(struct ibv_pd *pd, enum way way) {
  bool rc = way != DC;
  cq = ibv_create_cq(context, 255, NULL, NULL, 0);
  struct ibv_qp_init_attr_ex wanted = {
      .send_cq = cq, .recv_cq = cq, .pd = pd, .qp_type = rc ? IBV_QPT_RC : IBV_QPT_DRIVER,
      .cap = {128, rc ? 128 : 0, 4, rc ? 4 : 0, 128}, .send_ops_flags = IBV_QP_EX_WITH_RDMA_WRITE,
      .comp_mask = IBV_QP_INIT_ATTR_PD | (way == LISTS ? 0 : IBV_QP_INIT_ATTR_SEND_OPS_FLAGS)};
  struct mlx5dv_qp_init_attr initiator = {.comp_mask = MLX5DV_QP_INIT_ATTR_MASK_DC, .dc_init_attr.dc_type = MLX5DV_DCTYPE_DCI};
  qp = rc ? ibv_create_qp_ex(context, &wanted) : mlx5dv_create_qp(context, &wanted, &initiator);
  if (!qp) fail("no queue pair");
  move((struct ibv_qp_attr){.qp_state = IBV_QPS_INIT, .port_num = 1},
       IBV_QP_PKEY_INDEX | IBV_QP_PORT | (rc ? IBV_QP_ACCESS_FLAGS : 0));
  move((struct ibv_qp_attr){.qp_state = IBV_QPS_RTR, .path_mtu = IBV_MTU_4096, .ah_attr = path, .dest_qp_num = qp->qp_num},
       IBV_QP_AV | IBV_QP_PATH_MTU | (rc ? IBV_QP_DEST_QPN | IBV_QP_RQ_PSN | IBV_QP_MAX_DEST_RD_ATOMIC | IBV_QP_MIN_RNR_TIMER : 0));
  move((struct ibv_qp_attr){.qp_state = IBV_QPS_RTS},
       IBV_QP_TIMEOUT | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY | IBV_QP_SQ_PSN | IBV_QP_MAX_QP_RD_ATOMIC);
}

static void set_up(void) {
  struct ibv_device **devices = getenv("STAND_IN_FABRIC") ? ibv_get_device_list(NULL) : NULL;
  while (devices && *devices && strcmp((*devices)->name, "mlx5_0")) devices++;
  if (!devices || !*devices) fail("this runs on the stand-in only");
  context = ibv_open_device(*devices);
  struct ibv_pd *pd = ibv_alloc_pd(context);
  mr = ibv_reg_mr(pd, memory, sizeof memory, IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_WRITE);
  ah = ibv_create_ah(pd, &path);
  for (int i = 0; i < BATCH; i++) {
    segments[i].lkey = mr->lkey;
    requests[i] = (struct ibv_send_wr){
        .next = i + 1 < BATCH ? &requests[i + 1] : NULL, .sg_list = &segments[i], .num_sge = 1,
        .opcode = IBV_WR_RDMA_WRITE, .send_flags = IBV_SEND_SIGNALED, .wr.rdma = {(uintptr_t)memory, mr->rkey}};
  }
}

static struct ibv_pd *in_thread_domain(struct ibv_pd *pd) {
  struct ibv_td *td = ibv_alloc_td(context, &(struct ibv_td_init_attr){0});
  if (!td) fail("no thread domain");
  return ibv_alloc_parent_domain(context, &(struct ibv_parent_domain_init_attr){.pd = pd, .td = td});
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
    size_t which = 0;
    bool td = !strncmp(argv[i], "td-", 3);
    while (strcmp(cases[which].name, argv[i] + 3 * td)) {
      if (++which == sizeof cases / sizeof *cases) fail("unknown case");
    }
    make_queues(td ? in_thread_domain(mr->pd) : mr->pd, cases[which].way);
    printf("%s\"%s\":%f", i == 2 ? "{" : ",", argv[i], measure(cases[which].run, atof(argv[1]) * 1e6));
  }
  puts("}");
}
