/* One listener for each port, on any IPv4 address. Every request is accepted, or dropped with its identifier. */
#include "copier.h"

struct events { struct rdma_event_channel channel; struct mailbox box; };
struct end { struct rdma_cm_id id; struct end *other; };
struct notice { struct rdma_cm_event event; char private_data[UINT8_MAX]; };

static struct rdma_cm_id *listeners[UINT16_MAX + 1];

static int announce(struct rdma_cm_id *id, enum rdma_cm_event_type type, const struct rdma_conn_param *said) {
  struct notice *notice = CREATE(notice);
  notice->event.id = id;
  notice->event.event = type;
  if (type == RDMA_CM_EVENT_CONNECT_REQUEST) notice->event.listen_id = listeners[id->route.addr.src_sin.sin_port];
  if (said) {
    memcpy(notice->private_data, said->private_data, said->private_data_len);
    notice->event.param.conn = *said;
    notice->event.param.conn.private_data = notice->private_data;
  }
  mailbox_put(((struct events *)id->channel)->box, notice);
  return 0;
}

struct rdma_event_channel *rdma_create_event_channel(void) {
  struct events *events = CREATE(events);
  events->box = mailbox_open();
  events->channel.fd = events->box.out;
  return &events->channel;
}

void rdma_destroy_event_channel(struct rdma_event_channel *channel) { mailbox_close(((struct events *)channel)->box); }

int rdma_get_cm_event(struct rdma_event_channel *channel, struct rdma_cm_event **event) {
  return (*event = mailbox_take(((struct events *)channel)->box)) ? 0 : -1;
}

int rdma_ack_cm_event(struct rdma_cm_event *event) {
  free(event);
  return 0;
}

int rdma_create_id(struct rdma_event_channel *channel, struct rdma_cm_id **id, void *tag, enum rdma_port_space space) {
  *id = &CREATE(end)->id;
  (*id)->channel = channel;
  return 0;
}

int rdma_set_option(struct rdma_cm_id *id, int level, int option, void *value, size_t length) { return 0; }

int rdma_bind_addr(struct rdma_cm_id *id, struct sockaddr *address) {
  static uint16_t ports = 1024;
  struct sockaddr_in *own = memcpy(&id->route.addr.src_sin, address, sizeof *own);
  if (own->sin_port == 0) own->sin_port = htons(ports++);
  id->verbs = copier_context();
  id->port_num = 1;
  return 0;
}

int rdma_listen(struct rdma_cm_id *id, int backlog) {
  listeners[id->route.addr.src_sin.sin_port] = id;
  return 0;
}

int rdma_resolve_addr(struct rdma_cm_id *id, struct sockaddr *source, struct sockaddr *target, int timeout) {
  memcpy(&id->route.addr.dst_sin, target, sizeof(struct sockaddr_in));
  struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = id->route.addr.dst_sin.sin_addr};
  rdma_bind_addr(id, (struct sockaddr *)&own);
  return announce(id, RDMA_CM_EVENT_ADDR_RESOLVED, NULL);
}

int rdma_resolve_route(struct rdma_cm_id *id, int timeout) { return announce(id, RDMA_CM_EVENT_ROUTE_RESOLVED, NULL); }

int rdma_create_qp(struct rdma_cm_id *id, struct ibv_pd *pd, struct ibv_qp_init_attr *initial) {
  static uint32_t numbers = 2;
  id->qp = &CREATE(pair)->qp;
  *id->qp = (struct ibv_qp){
      .context = id->verbs, .send_cq = initial->send_cq, .recv_cq = initial->recv_cq, .qp_num = numbers++};
  return 0;
}

void rdma_destroy_qp(struct rdma_cm_id *id) {
  struct pair *peer = ((struct pair *)id->qp)->peer;
  if (peer) peer->peer = NULL;
  free(id->qp);
  id->qp = NULL;
}

int rdma_connect(struct rdma_cm_id *id, struct rdma_conn_param *said) {
  struct rdma_cm_id *request;
  rdma_create_id(listeners[id->route.addr.dst_sin.sin_port]->channel, &request, NULL, RDMA_PS_TCP);
  rdma_bind_addr(request, &id->route.addr.dst_addr);
  request->route.addr.dst_sin = id->route.addr.src_sin;
  ((struct end *)id)->other = (struct end *)request;
  ((struct end *)request)->other = (struct end *)id;
  return announce(request, RDMA_CM_EVENT_CONNECT_REQUEST, said);
}

int rdma_accept(struct rdma_cm_id *id, struct rdma_conn_param *said) {
  struct rdma_cm_id *client = &((struct end *)id)->other->id;
  ((struct pair *)id->qp)->peer = (struct pair *)client->qp;
  ((struct pair *)client->qp)->peer = (struct pair *)id->qp;
  announce(id, RDMA_CM_EVENT_ESTABLISHED, NULL);
  return announce(client, RDMA_CM_EVENT_ESTABLISHED, said);
}

int rdma_disconnect(struct rdma_cm_id *id) {
  struct end *end = (struct end *)id, *other = end->other;
  if (!other) return 0;
  end->other = other->other = NULL;
  announce(id, RDMA_CM_EVENT_DISCONNECTED, NULL);
  return announce(&other->id, RDMA_CM_EVENT_DISCONNECTED, NULL);
}

int rdma_reject(struct rdma_cm_id *id, const void *data, uint8_t length) { return rdma_disconnect(id); }

/* The struct stays, so that no later identifier has the address that an unread event names. */
int rdma_destroy_id(struct rdma_cm_id *id) { return rdma_disconnect(id); }
