// The commands of rdma/rdma_user_cm.h that librdmacm sends to a current kernel.
#include "kernel.h"

static int create(struct channel *channel, const struct rdma_ucm_create_id *command, uint32_t *handle) {
  uint16_t space = command->ps;
  if (space != RDMA_PS_TCP && space != RDMA_PS_UDP && space != RDMA_PS_IPOIB && space != RDMA_PS_IB) return EINVAL;
  uint8_t qp_type = space == RDMA_PS_IB ? command->qp_type : space == RDMA_PS_TCP ? IBV_QPT_RC : IBV_QPT_UD;
  struct id *id = create_id(channel, space, qp_type);
  if (!id) return ENOMEM;
  id->uid = command->uid;
  *handle = id->handle;
  return 0;
}

int run_command(struct channel *channel, const struct request *request, struct reply *reply) {
  const __typeof__(request->command) *c = &request->command;
  uint32_t *number = &reply->response.number;
  struct id *id;
// Each is the errno that refuses the command, or 0 with `id` set.
#define FIND(command) find_id(channel, c->command.id, &id)
#define FIND_ON_DEVICE(command) (FIND(command) ?: id->device == NO_DEVICE ? EINVAL : 0)

  switch (request->header.cmd) {
  case RDMA_USER_CM_CMD_CREATE_ID:
    return create(channel, &c->create, number);
  case RDMA_USER_CM_CMD_DESTROY_ID:
    return FIND(destroy) ?: (*number = destroy_id(id), 0);
  case RDMA_USER_CM_CMD_GET_EVENT:
    return take_event(channel, &reply->response.event);
  case RDMA_USER_CM_CMD_MIGRATE_ID:
    return find_id(find_channel(channel->process, c->migrate.fd), c->migrate.id, &id)
               ?: (migrate(id, channel), *number = id->events_read, 0);
  case RDMA_USER_CM_CMD_SET_OPTION:
    return FIND(set) ?: set_option(id, request);
  case RDMA_USER_CM_CMD_BIND:
    return FIND(bind) ?: bind_id(id, (const void *)&c->bind.addr);
  case RDMA_USER_CM_CMD_LISTEN:
    return FIND(listen) ?: listen_on(id, c->listen.backlog);
  case RDMA_USER_CM_CMD_RESOLVE_ADDR:
    return FIND(resolve)
               ?: resolve_address(id, (const void *)&c->resolve.src_addr, (const void *)&c->resolve.dst_addr,
                                  c->resolve.timeout_ms);
  case RDMA_USER_CM_CMD_RESOLVE_ROUTE:
    return FIND_ON_DEVICE(route) ?: resolve_route(id);
  case RDMA_USER_CM_CMD_QUERY:
    return FIND(query) ?: query(id, c->query.option, reply);
  case RDMA_USER_CM_CMD_INIT_QP_ATTR:
    return FIND_ON_DEVICE(attributes) ?: queue_pair_attributes(id, c->attributes.qp_state, &reply->response.attributes);
  case RDMA_USER_CM_CMD_CONNECT:
    return FIND_ON_DEVICE(connect) ?: connect_id(id, &c->connect);
  case RDMA_USER_CM_CMD_ACCEPT:
    return FIND_ON_DEVICE(accept) ?: accept_id(id, &c->accept);
  case RDMA_USER_CM_CMD_REJECT:
    return FIND_ON_DEVICE(reject) ?: reject_id(id, c->reject.reason, c->reject.private_data, c->reject.private_data_len);
  case RDMA_USER_CM_CMD_DISCONNECT:
    return FIND_ON_DEVICE(disconnect) ?: disconnect_id(id);
  case RDMA_USER_CM_CMD_NOTIFY:
    return FIND(notify) ?: notify_id(id, c->notify.event);
  case RDMA_USER_CM_CMD_JOIN_MCAST:
    return FIND_ON_DEVICE(join) ?: join_group(id, &c->join, number);
  case RDMA_USER_CM_CMD_LEAVE_MCAST:
    return leave_group(channel, c->destroy.id, number);
  default:
    return ENOSYS;
  }
}
