// Posts what entries.test.js posts, as a C program would, and shows the last entry of a queue pair's rings.
#include "../../stand-in/efa/efa.h"

struct names {
  struct ibv_qp *qp;
  struct ibv_ah *ah;
  uint64_t number, local, key, remote, remote_key;
};

enum { QKEY = 0x11111111, IMMEDIATE = 0xa1b2c3d4 };

int last_entry(struct ibv_qp *qp, int receives, void *out) {
  off_t area = (off_t)qp->handle * sizeof(union area);
  uint32_t count;
  off_t doorbell = receives ? offsetof(union area, receive_doorbell) : offsetof(union area, send_doorbell);
  if (pread(qp->context->cmd_fd, &count, sizeof count, area + doorbell) < 0 || !count) return -1;
  if (receives) return pread(qp->context->cmd_fd, out, sizeof(struct receive_entry), area + offsetof(union area, receives[count - 1]));
  return pread(qp->context->cmd_fd, out, sizeof(struct send_entry), area + offsetof(union area, sends[count - 1]));
}

int post(const char *kind, const struct names *n) {
  bool small = strstr(kind, "inline"), immediate = strstr(kind, "immediate");
  struct ibv_sge pieces[] = {{n->local + 8, small ? 20 : strstr(kind, "empty") ? 0 : 1000, n->key}, {n->local + 2000, 10, n->key}};
  if (strstr(kind, "receive")) {
    struct ibv_recv_wr receive = {.sg_list = pieces, .num_sge = 1}, *bad;
    return ibv_post_recv(n->qp, &receive, &bad);
  }
  if (strstr(kind, "send")) {
    struct ibv_send_wr send = {
      .sg_list = pieces,
      .num_sge = strstr(kind, "empty") ? 0 : strstr(kind, "gathered") ? 2 : 1,
      .opcode = immediate ? IBV_WR_SEND_WITH_IMM : IBV_WR_SEND,
      .send_flags = IBV_SEND_SIGNALED | (small ? IBV_SEND_INLINE : 0),
      .imm_data = htobe32(IMMEDIATE),
      .wr.ud = {n->ah, n->number, QKEY},
    }, *bad;
    return ibv_post_send(n->qp, &send, &bad);
  }
  struct ibv_qp_ex *qp = ibv_qp_to_qp_ex(n->qp);
  ibv_wr_start(qp);
  qp->wr_flags = IBV_SEND_SIGNALED;
  if (strstr(kind, "read")) ibv_wr_rdma_read(qp, n->remote_key, n->remote + 16);
  else if (immediate) ibv_wr_rdma_write_imm(qp, n->remote_key, n->remote + 16, htobe32(IMMEDIATE));
  else ibv_wr_rdma_write(qp, n->remote_key, n->remote + 16);
  ibv_wr_set_sge(qp, n->key, pieces[0].addr, pieces[0].length);
  ibv_wr_set_ud_addr(qp, n->ah, n->number, QKEY);
  return ibv_wr_complete(qp);
}
