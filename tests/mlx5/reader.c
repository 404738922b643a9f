// Reads one word from itself, on a queue pair in a thread domain, where libmlx5 takes no lock. Its argument is a GID index.
#include <infiniband/verbs.h>
#include <stdio.h>
#include <stdlib.h>

#define MUST(call) ({ typeof(call) made = call; if (!made) perror(#call), exit(1); made; })

int main(int count, char **arguments) {
  static volatile uint64_t words[2] = {42};
  struct ibv_context *context = MUST(ibv_open_device(MUST(ibv_get_device_list(NULL))[0]));
  struct ibv_parent_domain_init_attr parent = {MUST(ibv_alloc_pd(context)), MUST(ibv_alloc_td(context, &(struct ibv_td_init_attr){0}))};
  struct ibv_pd *pd = MUST(ibv_alloc_parent_domain(context, &parent));
  struct ibv_mr *mr = MUST(ibv_reg_mr(pd, (void *)words, sizeof words, IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ));
  struct ibv_cq *cq = MUST(ibv_create_cq(context, 4, NULL, NULL, 0));
  struct ibv_qp_init_attr init = {.send_cq = cq, .recv_cq = cq, .cap = {4, 4, 1, 1}, .qp_type = IBV_QPT_RC, .sq_sig_all = 1};
  struct ibv_qp *qp = MUST(ibv_create_qp(pd, &init));

  struct ibv_port_attr port;
  MUST(!ibv_query_port(context, 1, &port));
  struct ibv_qp_attr attr = {
    .port_num = 1, .qp_access_flags = IBV_ACCESS_REMOTE_READ, .path_mtu = IBV_MTU_1024, .dest_qp_num = qp->qp_num,
    .max_dest_rd_atomic = 1, .max_rd_atomic = 1, .timeout = 14,
    .ah_attr = {.grh = {.sgid_index = atoi(arguments[1]), .hop_limit = 1}, .dlid = port.lid, .is_global = 1, .port_num = 1}};
  MUST(!ibv_query_gid(context, 1, attr.ah_attr.grh.sgid_index, &attr.ah_attr.grh.dgid));
  const int masks[] = {
    [IBV_QPS_INIT] = IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_ACCESS_FLAGS,
    [IBV_QPS_RTR] = IBV_QP_AV | IBV_QP_PATH_MTU | IBV_QP_DEST_QPN | IBV_QP_RQ_PSN | IBV_QP_MAX_DEST_RD_ATOMIC | IBV_QP_MIN_RNR_TIMER,
    [IBV_QPS_RTS] = IBV_QP_SQ_PSN | IBV_QP_TIMEOUT | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY | IBV_QP_MAX_QP_RD_ATOMIC};
  while (++attr.qp_state <= IBV_QPS_RTS) MUST(!ibv_modify_qp(qp, &attr, IBV_QP_STATE | masks[attr.qp_state]));

  struct ibv_sge target = {(uintptr_t)&words[1], 8, mr->lkey};
  struct ibv_send_wr read = {.sg_list = &target, .num_sge = 1, .opcode = IBV_WR_RDMA_READ, .wr.rdma = {(uintptr_t)words, mr->rkey}}, *bad;
  MUST(!ibv_post_send(qp, &read, &bad));
  printf("before the poll: %lu\n", words[1]);
  struct ibv_wc done;
  while (ibv_poll_cq(cq, 1, &done) == 0) {}
  printf("after the poll: %lu, with status %d\n", words[1], done.status);
}
