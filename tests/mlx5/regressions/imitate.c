/* Makes an open libmlx5 context behave as other providers' sources say that they do, by wrapping its extended verbs. */
#include <errno.h>
#include <infiniband/verbs.h>
#include <string.h>

static struct verbs_context real;

/* hns refuses the whole queue pair if it is asked for a builder that it lacks. */
static struct ibv_qp *create_as_hns(struct ibv_context *context, struct ibv_qp_init_attr_ex *attributes) {
  if (!(attributes->send_ops_flags & (IBV_QP_EX_WITH_LOCAL_INV | IBV_QP_EX_WITH_BIND_MW))) {
    return real.create_qp_ex(context, attributes);
  }
  errno = EOPNOTSUPP;
  return NULL;
}

/* bnxt_re grants the invalidations, and has no builders for them. */
static struct ibv_qp *create_as_bnxt_re(struct ibv_context *context, struct ibv_qp_init_attr_ex *attributes) {
  struct ibv_qp *qp = real.create_qp_ex(context, attributes);
  if (qp) ibv_qp_to_qp_ex(qp)->wr_send_inv = ibv_qp_to_qp_ex(qp)->wr_local_inv = NULL;
  return qp;
}

/* rdma-core 28 reads the receive completion queue of an XRC sender too. */
static struct ibv_qp *create_as_release_28(struct ibv_context *context, struct ibv_qp_init_attr_ex *attributes) {
  if (attributes->qp_type == IBV_QPT_XRC_SEND) (void)*(volatile uint32_t *)&attributes->recv_cq->handle;
  return real.create_qp_ex(context, attributes);
}

/* mlx4 keeps a timestamp where the sender's LID would be. The readers that were not asked for stay NULL. */
static struct ibv_cq_ex *create_cq_as_mlx4(struct ibv_context *context, struct ibv_cq_init_attr_ex *attributes) {
  if (!(attributes->wc_flags & (IBV_WC_EX_WITH_SLID | IBV_WC_EX_WITH_SL | IBV_WC_EX_WITH_DLID_PATH_BITS))) {
    return real.create_cq_ex(context, attributes);
  }
  errno = EOPNOTSUPP;
  return NULL;
}

/* A port of 200 Gb/s a lane, as rdma-core 56 reports it: the old member stays at the most that it can say. */
static int query_xdr_port(struct ibv_context *context, uint8_t port, struct ibv_port_attr *attributes, size_t size) {
  const uint32_t speed = 256;
  const size_t at = offsetof(struct ibv_port_attr, port_cap_flags2) + 4;
  int result = real.query_port(context, port, attributes, size);
  attributes->active_width = 2;
  attributes->active_speed = 128;
  if (size >= at + sizeof speed) memcpy((char *)attributes + at, &speed, sizeof speed);
  return result;
}

void imitate(struct ibv_context *context, const char *name) {
  struct verbs_context *table = verbs_get_ctx(context);
  real = *table;
  if (!strcmp(name, "hns")) table->create_qp_ex = create_as_hns;
  if (!strcmp(name, "bnxt_re")) table->create_qp_ex = create_as_bnxt_re;
  if (!strcmp(name, "rdma-core 28")) table->create_qp_ex = create_as_release_28;
  if (!strcmp(name, "mlx4")) table->create_cq_ex = create_cq_as_mlx4;
  if (!strcmp(name, "XDR")) table->query_port = query_xdr_port;
}
