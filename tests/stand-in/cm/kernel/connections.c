// InfiniBand's exchange of CM messages, which RoCE shares. A message arrives at once, and none is lost.
#include "kernel.h"

/** The private data that each message carries, padded with zeros. A request loses 36 bytes to the IP addresses. */
enum { REQUEST_DATA = 56, REPLY_DATA = 196, REJECT_DATA = 148, LOOKUP_DATA = 180, LOOKUP_REPLY_DATA = 136 };
enum { TIMED_OUT = 4, NO_SUCH_SERVICE = 8, BY_CONSUMER = 28, LOOKUP_UNSUPPORTED = 1, LOOKUP_REJECTED = 2 };
enum { RESPONSE_MS = 4096, ATTEMPTS = 16 };

static bool is_datagram(const struct id *id) { return id->qp_type == IBV_QPT_UD; }
static uint8_t at_most_7(uint8_t count) { return count < 7 ? count : 7; }

static void enter(struct id *id, enum exchange exchange) {
  id->exchange = exchange;
  id->timer = NULL;
}

static void leave_time_wait(struct id *id) {
  enter(id, OVER);
  if (id->stage == ENDED) tell(id, TIMEWAIT_EXIT, 0);
}

static void enter_time_wait(struct id *id) {
  enter(id, TIME_WAIT);
  after(id, 1ll << (id->packet_life > 7 ? id->packet_life - 7 : 0), leave_time_wait);
}

static void tell_disconnected(struct id *id, int status) {
  if (id->stage == CONNECTING) tell(id, DISCONNECTED, status);
  id->stage = ENDED;
}

static void receive_rejection(struct id *id, int reason, const uint8_t *data, size_t length) {
  if (!id || id->exchange == OVER || id->exchange == DISCONNECT_RECEIVED || id->exchange == TIME_WAIT) return;
  if (id->exchange >= REPLY_RECEIVED) enter_time_wait(id);
  else enter(id, OVER);
  if (id->stage != CONNECTING) return;
  struct rdma_ucm_conn_param *param = &tell(id, REJECTED, reason)->body.param.conn;
  if (length) memcpy(param->private_data, data, length);
  param->private_data_len = REJECT_DATA;
}

/** A datagram identifier only looks its peer's queue pair up, with one message each way. */
static void receive_lookup_reply(struct id *id, int status, uint32_t qp, const uint8_t *data, size_t length) {
  if (!id) return;
  enter(id, OVER);
  struct rdma_ucm_ud_param *param = &tell(id, status ? UNREACHABLE : ESTABLISHED, status)->body.param.ud;
  if (!status) *param = (struct rdma_ucm_ud_param){.qp_num = qp, .qkey = qkey_of(id), .ah_attr = path_of(id)};
  if (length) memcpy(param->private_data, data, length);
  param->private_data_len = LOOKUP_REPLY_DATA;
}

static int answer_lookup(struct id *id, int status, uint32_t qp, const uint8_t *data, size_t length) {
  if (id->exchange != REQUEST_RECEIVED || length > LOOKUP_REPLY_DATA) return EINVAL;
  enter(id, OVER);
  receive_lookup_reply(id->peer, status, qp, data, length);
  return 0;
}

/** Gives `to` what `from` offers, and writes that into `to`'s event. Each side's depths are the other's, crossed. */
static void receive_offer(struct id *to, const struct id *from, struct event *event, uint8_t padded) {
  const struct rdma_ucm_conn_param *offer = &from->offer;
  struct rdma_ucm_conn_param *param = &event->body.param.conn;
  memcpy(param->private_data, offer->private_data, offer->private_data_len);
  param->private_data_len = padded;
  param->qp_num = to->remote_qp = offer->qp_num & 0xffffff;
  param->responder_resources = to->responder_resources = offer->initiator_depth;
  param->initiator_depth = to->initiator_depth = offer->responder_resources;
  param->rnr_retry_count = to->rnr_retries = at_most_7(offer->rnr_retry_count);
  param->flow_control = offer->flow_control & 1;
  param->srq = offer->srq != 0;
  event->body.ece = from->ece;
  to->remote_psn = from->first_psn;
}

/** Finds who listens for `client`. `port_open` says whether anyone does on that port of the device, at any address. */
static struct id *find_listener(const struct id *client, bool *port_open) {
  struct id *id;
  LIST_FOREACH(id, &ids, link) {
    if (id->stage != LISTENING || id->space != client->space || id->local.v4.sin_port != client->remote.v4.sin_port) continue;
    if (id->device != NO_DEVICE && id->device != client->remote_device) continue;
    *port_open = true;
    bool same_family = id->local.any.sa_family == client->remote.any.sa_family;
    if (is_any(&id->local) ? same_family || !id->one_family : same_ip(&id->local, &client->remote)) break;
  }
  return id;
}

static void send_request(struct id *client) {
  if (client->attempts++ == ATTEMPTS) {
    enter(client, OVER);
    tell(client, UNREACHABLE, -ETIMEDOUT);
    return;
  }
  bool port_open = false;
  struct id *listener = find_listener(client, &port_open);
  if (!listener) {
    if (is_datagram(client)) receive_lookup_reply(client, port_open ? LOOKUP_REJECTED : LOOKUP_UNSUPPORTED, 0, NULL, 0);
    else receive_rejection(client, port_open ? BY_CONSUMER : NO_SUCH_SERVICE, NULL, 0);
    return;
  }
  // A listener with a full backlog drops the request, and the client sends it again.
  struct id *server = listener->backlog > 0 ? create_id(listener->channel, client->space, client->qp_type) : NULL;
  if (!server) return after(client, RESPONSE_MS, send_request);
  listener->backlog--;

  server->stage = CONNECTING;
  server->exchange = REQUEST_RECEIVED;
  server->device = client->remote_device;
  server->remote_device = client->device;
  server->local = client->remote;
  server->remote = client->local;
  server->has_path = !is_datagram(client);
  server->traffic_class = client->traffic_class;
  server->packet_life = client->packet_life;
  server->peer = client;
  client->peer = server;

  struct event *event = tell(listener, CONNECT_REQUEST, 0);
  event->body.id = server->handle;
  if (is_datagram(client)) {
    memcpy(event->body.param.ud.private_data, client->offer.private_data, client->offer.private_data_len);
    event->body.param.ud.private_data_len = LOOKUP_DATA;
  } else {
    receive_offer(server, client, event, REQUEST_DATA);
    event->body.param.conn.retry_count = server->retries = client->retries;
  }
}

static void make_offer(struct id *id, const struct rdma_ucm_conn_param *offer, struct rdma_ucm_ece ece) {
  id->offer = *offer;
  id->ece = ece;
  id->responder_resources = offer->responder_resources;
  id->initiator_depth = offer->initiator_depth;
}

int connect_id(struct id *id, const struct rdma_ucm_connect *command) {
  const struct rdma_ucm_conn_param *offer = &command->conn_param;
  if (!offer->valid || id->stage != ROUTED) return EINVAL;
  if (offer->private_data_len > (is_datagram(id) ? LOOKUP_DATA : REQUEST_DATA)) return EINVAL;
  make_offer(id, offer, command->ece);
  id->retries = at_most_7(offer->retry_count);
  id->stage = CONNECTING;
  enter(id, REQUEST_SENT);
  send_request(id);
  return 0;
}

static int send_reply(struct id *id, const struct rdma_ucm_accept *command) {
  if (id->exchange != REQUEST_RECEIVED || command->conn_param.private_data_len > REPLY_DATA) return EINVAL;
  make_offer(id, &command->conn_param, command->ece);
  enter(id, REPLY_SENT);
  enter(id->peer, REPLY_RECEIVED);
  receive_offer(id->peer, id, tell(id->peer, CONNECT_RESPONSE, 0), REPLY_DATA);
  return 0;
}

static int establish(struct id *id) {
  if (!id || id->exchange != REPLY_SENT) return id && id->exchange == CONNECTED ? EISCONN : EINVAL;
  enter(id, CONNECTED);
  tell(id, ESTABLISHED, 0);
  return 0;
}

/** The client accepts the reply, once its queue pair is ready. */
static int send_ready(struct id *id) {
  if (id->exchange != REPLY_RECEIVED) return EINVAL;
  enter(id, CONNECTED);
  establish(id->peer);
  return 0;
}

int accept_id(struct id *id, const struct rdma_ucm_accept *command) {
  if (id->stage != CONNECTING) return EINVAL;
  const struct rdma_ucm_conn_param *offer = &command->conn_param;
  int error = is_datagram(id) ? answer_lookup(id, 0, offer->qp_num, offer->private_data, offer->private_data_len)
              : offer->valid  ? send_reply(id, command)
                              : send_ready(id);
  if (error) reject_id(id, BY_CONSUMER, NULL, 0);
  else if (offer->valid) id->uid = command->uid;
  return error;
}

int reject_id(struct id *id, int reason, const uint8_t *data, size_t length) {
  if (is_datagram(id)) return answer_lookup(id, LOOKUP_REJECTED, 0, data, length);
  if (id->exchange < REQUEST_SENT || id->exchange > REPLY_RECEIVED || length > REJECT_DATA) return EINVAL;
  if (id->exchange == REPLY_SENT) enter_time_wait(id);
  else enter(id, OVER);
  receive_rejection(id->peer, reason ?: BY_CONSUMER, data, length);
  return 0;
}

int notify_id(struct id *id, uint32_t event) { return event == IBV_EVENT_COMM_EST ? establish(id) : EINVAL; }

static void end_disconnect(struct id *id, int status) {
  enter_time_wait(id);
  tell_disconnected(id, status);
}

static void give_up_disconnect(struct id *id) { end_disconnect(id, -ETIMEDOUT); }

/** The side that asks first hears only when the other disconnects too, or is destroyed. */
int disconnect_id(struct id *id) {
  struct id *peer = id->peer;
  if (id->exchange == UNUSED) return EINVAL;
  if (id->exchange == DISCONNECT_RECEIVED) {
    enter_time_wait(id);
    if (peer && peer->exchange == DISCONNECT_SENT) end_disconnect(peer, 0);
  } else if (id->exchange == CONNECTED && (!peer || peer->exchange == TIME_WAIT)) {
    end_disconnect(id, 0);
  } else if (id->exchange == CONNECTED) {
    enter(id, DISCONNECT_SENT);
    after(id, ATTEMPTS * RESPONSE_MS, give_up_disconnect);
    if (peer->exchange != CONNECTED) return 0;
    enter(peer, DISCONNECT_RECEIVED);
    tell_disconnected(peer, 0);
  }
  return 0;
}

void abandon(struct id *id) {
  if (id->exchange >= CONNECTED) disconnect_id(id);
  else reject_id(id, id->exchange == REQUEST_SENT ? TIMED_OUT : BY_CONSUMER, NULL, 0);
  if (id->peer) id->peer->peer = NULL;
}

int queue_pair_attributes(const struct id *id, uint32_t state, struct ib_uverbs_qp_attr *to) {
  enum { FOR_INIT = IBV_QP_STATE | IBV_QP_PKEY_INDEX | IBV_QP_PORT };
  to->qp_state = state;
  if (is_datagram(id) || id->exchange == UNUSED) {
    to->qp_attr_mask = FOR_INIT | (is_datagram(id) ? IBV_QP_QKEY : IBV_QP_ACCESS_FLAGS);
    to->qkey = is_datagram(id) ? qkey_of(id) : 0;
    to->port_num = 1;
    return 0;
  }
  if (id->exchange < (state == IBV_QPS_INIT ? REQUEST_SENT : REQUEST_RECEIVED) || id->exchange > CONNECTED) return EINVAL;
  switch (state) {
  case IBV_QPS_INIT:
    to->qp_attr_mask = FOR_INIT | IBV_QP_ACCESS_FLAGS;
    to->qp_access_flags = IBV_ACCESS_REMOTE_WRITE;
    if (id->responder_resources) to->qp_access_flags |= IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_ATOMIC;
    to->port_num = 1;
    return 0;
  case IBV_QPS_RTR:
    to->qp_attr_mask = IBV_QP_STATE | IBV_QP_AV | IBV_QP_PATH_MTU | IBV_QP_DEST_QPN | IBV_QP_RQ_PSN |
                       IBV_QP_MAX_DEST_RD_ATOMIC | IBV_QP_MIN_RNR_TIMER;
    to->ah_attr = path_of(id);
    to->path_mtu = IBV_MTU_4096;
    to->dest_qp_num = id->remote_qp;
    to->rq_psn = id->first_psn;
    to->max_dest_rd_atomic = id->responder_resources;
    return 0;
  case IBV_QPS_RTS:
    to->qp_attr_mask =
      IBV_QP_STATE | IBV_QP_SQ_PSN | IBV_QP_RETRY_CNT | IBV_QP_RNR_RETRY | IBV_QP_MAX_QP_RD_ATOMIC | IBV_QP_TIMEOUT;
    to->sq_psn = id->remote_psn;
    to->retry_cnt = id->retries;
    to->rnr_retry = id->rnr_retries;
    to->max_rd_atomic = id->initiator_depth;
    to->timeout = id->ack_timeout_set ? id->ack_timeout : id->packet_life + 1;
    return 0;
  default:
    return EINVAL;
  }
}
