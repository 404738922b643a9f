// Unpacks the commands that libibverbs writes to a device, and the few ioctls that have no such command.
#include "card.h"
#include <rdma/ib_user_ioctl_cmds.h>
#include <rdma/mlx5_user_ioctl_cmds.h>
#include <rdma/rdma_user_ioctl_cmds.h>

#define ASKS(name, run, core) \
  [IB_USER_VERBS_CMD_##name] = {run, "ibv_" #run, sizeof(struct ib_uverbs_##core), sizeof(struct ib_uverbs_##core##_resp)}
#define TELLS(name, run, core) [IB_USER_VERBS_CMD_##name] = {run, "ibv_" #run, sizeof(struct ib_uverbs_##core), 0}
#define NEWER(name, run) [IB_USER_VERBS_EX_CMD_##name] = {run, "ibv_" #run}

static const struct {
  handler *run;
  const char *call;
  size_t in_size, out_size;
} commands[IB_USER_VERBS_CMD_COMMAND_MASK + 1] = {
  ASKS(GET_CONTEXT, get_context, get_context),
  ASKS(QUERY_DEVICE, query_device, query_device),
  ASKS(QUERY_PORT, query_port, query_port),
  ASKS(ALLOC_PD, alloc_pd, alloc_pd),
  TELLS(DEALLOC_PD, dealloc_pd, dealloc_pd),
  ASKS(CREATE_AH, create_ah, create_ah),
  TELLS(DESTROY_AH, destroy_ah, destroy_ah),
  ASKS(REG_MR, reg_mr, reg_mr),
  ASKS(REREG_MR, rereg_mr, rereg_mr),
  TELLS(DEREG_MR, dereg_mr, dereg_mr),
  ASKS(ALLOC_MW, alloc_mw, alloc_mw),
  TELLS(DEALLOC_MW, dealloc_mw, dealloc_mw),
  ASKS(CREATE_COMP_CHANNEL, create_channel, create_comp_channel),
  ASKS(CREATE_CQ, create_cq, create_cq),
  ASKS(RESIZE_CQ, resize_cq, resize_cq),
  [IB_USER_VERBS_EX_CMD_MODIFY_CQ] = {modify_cq, "ibv_modify_cq"},
  ASKS(DESTROY_CQ, destroy_cq, destroy_cq),
  ASKS(CREATE_QP, create_qp, create_qp),
  ASKS(QUERY_QP, query_qp, query_qp),
  TELLS(MODIFY_QP, modify_qp, modify_qp),
  ASKS(DESTROY_QP, destroy_qp, destroy_qp),
  TELLS(ATTACH_MCAST, attach_multicast, attach_mcast),
  TELLS(DETACH_MCAST, detach_multicast, detach_mcast),
  ASKS(CREATE_SRQ, create_srq, create_srq),
  TELLS(MODIFY_SRQ, modify_srq, modify_srq),
  ASKS(QUERY_SRQ, query_srq, query_srq),
  ASKS(DESTROY_SRQ, destroy_srq, destroy_srq),
  ASKS(OPEN_XRCD, open_xrcd, open_xrcd),
  TELLS(CLOSE_XRCD, close_xrcd, close_xrcd),
  NEWER(CREATE_FLOW, create_flow),
  NEWER(DESTROY_FLOW, destroy_flow),
  NEWER(CREATE_WQ, create_wq),
  NEWER(MODIFY_WQ, modify_wq),
  NEWER(DESTROY_WQ, destroy_wq),
  NEWER(CREATE_RWQ_IND_TBL, create_rwq_ind_table),
  NEWER(DESTROY_RWQ_IND_TBL, destroy_rwq_ind_table),
  [IB_USER_VERBS_CMD_CREATE_XSRQ] = {create_xrc_srq, "ibv_create_srq_ex", sizeof(struct ib_uverbs_create_xsrq), sizeof(struct ib_uverbs_create_srq_resp)},
  [IB_USER_VERBS_CMD_OPEN_QP] = {open_qp, "ibv_open_qp", sizeof(struct ib_uverbs_open_qp), sizeof(struct ib_uverbs_create_qp_resp)},
};

int run_command(int descriptor, struct object *context, const void *bytes, size_t length) {
  const struct ib_uverbs_cmd_hdr *header = bytes;
  if (length < sizeof *header) return EINVAL;
  typeof(*commands) *known = &commands[header->command & IB_USER_VERBS_CMD_COMMAND_MASK];
  handler *run = efa ? efa_handler(header->command) : known->run;
  if (!run) return EOPNOTSUPP;

  uint64_t out[64] = {0}, driver_out[32] = {0};
  struct command command = {context, descriptor, header->command & IB_USER_VERBS_CMD_FLAG_EXTENDED, .out = out, .driver_out = driver_out};
  const char *body = (const char *)(header + 1);
  char *response = header->out_words || command.extended ? *(char **)body : NULL;
  size_t driver_size;
  if (command.extended) {
    const struct ib_uverbs_ex_cmd_hdr *more = (const void *)body;
    body += sizeof *more;
    // An extended struct starts as its original does, less the address of the response.
    command.in = known->out_size ? body - sizeof more->response : body;
    command.driver_in = body + header->in_words * 8;
    command.out_size = header->out_words * 8;
    driver_size = more->provider_out_words * 8;
  } else {
    command.in = body;
    command.driver_in = body + known->in_size;
    command.out_size = MIN(known->out_size, header->out_words * 4);
    driver_size = header->out_words * 4 - command.out_size;
  }
  int error = injected(known->call) ?: run(&command);
  if (error || !response) return error;
  memcpy(response, out, MIN(command.out_size, sizeof out));
  memcpy(response + command.out_size, driver_out, MIN(driver_size, sizeof driver_out));
  return 0;
}

static struct ib_uverbs_attr *attribute(struct ib_uverbs_ioctl_hdr *header, uint16_t wanted) {
  struct ib_uverbs_attr *found = header->attrs;
  while (found->attr_id != wanted) found++;
  return found;
}

int run_ioctl(struct object *context, void *argument) {
  enum { CREATE_MKEY = 0x200 };
  struct ib_uverbs_ioctl_hdr *header = argument;
  if (header->object_id == UVERBS_OBJECT_MR && header->method_id == UVERBS_METHOD_ADVISE_MR) {
    struct ib_uverbs_attr *pieces = attribute(header, UVERBS_ATTR_ADVISE_MR_SGE_LIST);
    return injected("ibv_advise_mr") ?: advise(context, attribute(header, UVERBS_ATTR_ADVISE_MR_PD_HANDLE)->data,
      attribute(header, UVERBS_ATTR_ADVISE_MR_ADVICE)->data, (void *)pieces->data, pieces->len / sizeof(struct ibv_sge));
  }
  if (header->object_id == UVERBS_OBJECT_DEVICE && header->method_id == UVERBS_METHOD_QUERY_GID_ENTRY) {
    return query_gid(context, attribute(header, UVERBS_ATTR_QUERY_GID_ENTRY_PORT)->data,
                     attribute(header, UVERBS_ATTR_QUERY_GID_ENTRY_GID_INDEX)->data,
                     (void *)attribute(header, UVERBS_ATTR_QUERY_GID_ENTRY_RESP_ENTRY)->data);
  }
  if (header->object_id == UVERBS_OBJECT_MR && header->method_id == UVERBS_METHOD_REG_DMABUF_MR) return EOPNOTSUPP;
  if (header->object_id != MLX5_IB_OBJECT_DEVX_OBJ) return run_method(context, header);
  if (header->method_id == MLX5_IB_METHOD_DEVX_OBJ_DESTROY) {
    struct object *key = owned(KEY, attribute(header, MLX5_IB_ATTR_DEVX_OBJ_DESTROY_HANDLE)->data, context);
    if (key) release(key);
    return key ? 0 : ENOENT;
  }
  if (header->method_id != MLX5_IB_METHOD_DEVX_OBJ_CREATE) return run_method(context, header);
  if (getenv("STAND_IN_DEVX_ERRNO")) return atoi(getenv("STAND_IN_DEVX_ERRNO"));
  const __be32 *in = (void *)attribute(header, MLX5_IB_ATTR_DEVX_OBJ_CREATE_CMD_IN)->data;
  __be32 *out = (void *)attribute(header, MLX5_IB_ATTR_DEVX_OBJ_CREATE_CMD_OUT)->data;
  if (be32toh(in[0]) >> 16 != CREATE_MKEY) return EINVAL;
  id key;
  int error = injected("mlx5dv_create_mkey") ?: create_indirect_key(context, in, &key);
  if (error) return error;
  attribute(header, MLX5_IB_ATTR_DEVX_OBJ_CREATE_HANDLE)->data = key;
  out[2] = htobe32(key);
  return 0;
}

// Serves every command whose only argument is the handle to destroy.
int destroy(enum kind kind, struct command *c) {
  struct object *o = owned(kind, *(const id *)c->in, c->context);
  if (!o) return EINVAL;
  if (o->users) return EBUSY;
  release(o);
  return 0;
}
