// Posts each kind of request as a C program would, and shows what libmlx5 has written to a queue.
#include <endian.h>
#include <infiniband/mlx5dv.h>
#include <string.h>

// What a request names. entries.test.js fills it in, in this order.
struct names {
  uint64_t qp, address, local_key, remote_address, remote_key, ah, number, secret, object, region, key, previous_key;
};

enum { IMMEDIATE = 0xa1b2c3d4, SIGNALED = IBV_SEND_SIGNALED };

static struct mlx5dv_qp look_into(struct ibv_qp *qp) {
  struct mlx5dv_qp out = {0};
  mlx5dv_init_obj(&(struct mlx5dv_obj){.qp = {qp, &out}}, MLX5DV_OBJ_QP);
  return out;
}

static uint16_t sends_before, receives_before;

// Wipes the rings of an idle queue pair, since libmlx5 leaves the bytes that it has no use for as they were.
void mark(struct ibv_qp *qp) {
  struct mlx5dv_qp q = look_into(qp);
  memset(q.sq.buf, 0, q.sq.wqe_cnt * q.sq.stride);
  if (q.rq.wqe_cnt) memset(q.rq.buf, 0, q.rq.wqe_cnt * q.rq.stride);
  receives_before = be32toh(q.dbrec[MLX5_RCV_DBR]);
  sends_before = be32toh(q.dbrec[MLX5_SND_DBR]);
}

// Copies out the entries posted since the mark, without their places in the ring. Returns their length.
int entries(struct ibv_qp *qp, uint8_t *out) {
  struct mlx5dv_qp q = look_into(qp);
  int length = 0;
  for (uint16_t i = sends_before; i != be32toh(q.dbrec[MLX5_SND_DBR]); i++, length += q.sq.stride) {
    memcpy(out + length, q.sq.buf + i % q.sq.wqe_cnt * q.sq.stride, q.sq.stride);
  }
  for (int at = 0; at < length; at += (out[at + 7] + 3) / 4 * 64) out[at + 1] = out[at + 2] = 0;
  for (uint16_t i = receives_before; i != be32toh(q.dbrec[MLX5_RCV_DBR]); i++, length += q.rq.stride) {
    memcpy(out + length, q.rq.buf + i % q.rq.wqe_cnt * q.rq.stride, q.rq.stride);
  }
  return length;
}

#define IS(name) !strcmp(kind, name)
#define SGE(offset, length) {n->address + offset, length, n->local_key}

static int post_standard(const char *kind, const struct names *n, struct ibv_qp *qp) {
  struct ibv_sge sges[] = {SGE(8, 1000), SGE(2000, 700)};
  struct ibv_send_wr wr = {.sg_list = sges, .num_sge = 1, .send_flags = SIGNALED, .opcode = IBV_WR_SEND}, second, *bad;
  if (strstr(kind, "write")) wr.opcode = IBV_WR_RDMA_WRITE;
  if (strstr(kind, "read")) wr.opcode = IBV_WR_RDMA_READ;
  if (wr.opcode != IBV_WR_SEND) wr.wr.rdma = (typeof(wr.wr.rdma)){n->remote_address + 16, n->remote_key};
  if (strstr(kind, "with an immediate")) {
    wr.opcode = wr.opcode == IBV_WR_SEND ? IBV_WR_SEND_WITH_IMM : IBV_WR_RDMA_WRITE_WITH_IMM;
    wr.imm_data = htobe32(IMMEDIATE);
  }
  if (strstr(kind, "empty")) wr.num_sge = 0;
  if (strstr(kind, "gathered")) wr.num_sge = 2;
  if (strstr(kind, "inline")) wr.send_flags |= IBV_SEND_INLINE, sges[0].length = 50;
  if (strstr(kind, "fenced")) wr.send_flags |= IBV_SEND_FENCE;
  if (strstr(kind, "solicited")) wr.send_flags |= IBV_SEND_SOLICITED;
  if (strstr(kind, "unsignaled")) second = wr, wr.send_flags = 0, wr.next = &second;
  if (strstr(kind, "datagram")) wr.wr.ud = (typeof(wr.wr.ud)){(void *)n->ah, n->number, n->secret};
  if (strstr(kind, "XRC")) wr.qp_type.xrc.remote_srqn = n->number;
  if (IS("fetch and add") || IS("compare and swap")) {
    wr.opcode = IS("fetch and add") ? IBV_WR_ATOMIC_FETCH_AND_ADD : IBV_WR_ATOMIC_CMP_AND_SWP;
    sges[0].length = 8;
    wr.wr.atomic = (typeof(wr.wr.atomic)){n->remote_address + 16, 0x8102030405060708, 0xf1f2f3f4f5f6f7f8, n->remote_key};
  }
  if (IS("send that invalidates")) wr.opcode = IBV_WR_SEND_WITH_INV, wr.invalidate_rkey = n->key;
  if (IS("invalidation")) wr.opcode = IBV_WR_LOCAL_INV, wr.invalidate_rkey = n->key, wr.num_sge = 0;
  if (strstr(kind, "window")) {
    struct ibv_mw *window = (void *)n->object;
    struct ibv_mw_bind_info range = {(void *)n->region, n->address + 8, 1000, IBV_ACCESS_REMOTE_WRITE};
    window->rkey = n->previous_key;
    if (window->type == IBV_MW_TYPE_1) return ibv_bind_mw(qp, window, &(struct ibv_mw_bind){0, SIGNALED, range});
    wr = (struct ibv_send_wr){.opcode = IBV_WR_BIND_MW, .send_flags = SIGNALED, .bind_mw = {window, n->key, range}};
  }
  return ibv_post_send(qp, &wr, &bad);
}

static int post_direct(const char *kind, const struct names *n, struct ibv_qp_ex *qp) {
  struct mlx5dv_qp_ex *direct = mlx5dv_qp_ex_from_ibv_qp_ex(qp);
  uint32_t access = IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_READ;
  ibv_wr_start(qp);
  qp->wr_flags = strstr(kind, "DC") ? SIGNALED : SIGNALED | IBV_SEND_INLINE;
  if (IS("list key")) mlx5dv_wr_mr_list(direct, (void *)n->object, access, 2, (struct ibv_sge[]){SGE(8, 1000), SGE(2000, 700)});
  if (IS("interleaved key")) {
    struct mlx5dv_mr_interleaved strands[] = {{n->address + 8, 10, 6, n->local_key}, {n->address + 2000, 7, 0, n->local_key}};
    mlx5dv_wr_mr_interleaved(direct, (void *)n->object, access, 5, 2, strands);
  }
  if (IS("DC send")) ibv_wr_send_imm(qp, htobe32(IMMEDIATE));
  if (IS("DC write")) ibv_wr_rdma_write(qp, n->remote_key, n->remote_address + 16);
  if (IS("DC read")) ibv_wr_rdma_read(qp, n->remote_key, n->remote_address + 16);
  if (strstr(kind, "DC")) {
    mlx5dv_wr_set_dc_addr(direct, (void *)n->ah, n->number, n->secret);
    ibv_wr_set_sge(qp, n->local_key, n->address + 8, 1000);
  }
  return ibv_wr_complete(qp);
}

// Posts a request and waits for it. Returns 0, an errno value, or a completion's status as a negative number.
int post(const char *kind, const struct names *n) {
  struct ibv_qp *qp = (void *)n->qp;
  if (IS("receive")) {
    struct ibv_recv_wr *bad;
    return ibv_post_recv(qp, &(struct ibv_recv_wr){.sg_list = (struct ibv_sge[]){SGE(8, 1000), SGE(2000, 700)}, .num_sge = 2}, &bad);
  }
  int error = strstr(kind, "DC") || strstr(kind, " key") ? post_direct(kind, n, ibv_qp_to_qp_ex(qp)) : post_standard(kind, n, qp);
  struct ibv_wc done;
  while (!error && ibv_poll_cq(qp->send_cq, 1, &done) == 0) {}
  return error ?: -done.status;
}
