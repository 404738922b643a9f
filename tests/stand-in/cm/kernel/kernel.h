// The kernel's half of RDMA CM, for all processes of a fabric. Functions that can fail return an errno, or 0.
#pragma once
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/types.h>

#include "../fabric.h"
#include "../protocol.h"

#include <infiniband/sa.h>

/** In the order of `rdma_cm_event_type`, whose header clashes with the kernel's. */
enum event_type {
  ADDR_RESOLVED, ADDR_ERROR, ROUTE_RESOLVED, ROUTE_ERROR, CONNECT_REQUEST, CONNECT_RESPONSE, CONNECT_ERROR, UNREACHABLE,
  REJECTED, ESTABLISHED, DISCONNECTED, DEVICE_REMOVAL, MULTICAST_JOIN, MULTICAST_ERROR, ADDR_CHANGE, TIMEWAIT_EXIT,
};

/** How far an identifier has come with its addresses. */
enum stage { IDLE, BOUND, LISTENING, RESOLVING, RESOLVED, ROUTED, CONNECTING, ENDED };

/** Where it is in the exchange of InfiniBand's CM messages. */
enum exchange {
  UNUSED, OVER, REQUEST_SENT, REQUEST_RECEIVED, REPLY_SENT, REPLY_RECEIVED, CONNECTED, DISCONNECT_SENT,
  DISCONNECT_RECEIVED, TIME_WAIT,
};

struct event {
  TAILQ_ENTRY(event) link;
  struct id *id;
  struct membership *membership;
  struct rdma_ucm_event_resp body;
};

struct channel {
  LIST_ENTRY(channel) link;
  /** The process's socket, and its number for the channel. */
  int process, number;
  int readable;
  TAILQ_HEAD(, event) events;
};

struct membership {
  LIST_ENTRY(membership) link;
  struct id *id;
  uint32_t handle, events_read;
};

struct id {
  LIST_ENTRY(id) link;
  struct channel *channel;
  uint32_t handle, events_read;
  /** What the process calls it. A request has none, and so gets no events, until it is accepted. */
  uint64_t uid;
  uint16_t space;
  uint8_t qp_type;
  enum stage stage;

  int device, remote_device;
  union address local, remote;
  bool holds_port, reuses_address, one_family, one_family_set, has_path, ack_timeout_set;
  uint8_t type_of_service, traffic_class, ack_timeout, packet_life;
  /** How many more requests may wait unread. */
  int backlog;

  enum exchange exchange;
  struct id *peer;
  /** What it last sent: a request or a reply. */
  struct rdma_ucm_conn_param offer;
  struct rdma_ucm_ece ece;
  uint32_t first_psn, remote_psn, remote_qp;
  uint8_t responder_resources, initiator_depth, retries, rnr_retries, attempts;

  void (*timer)(struct id *);
  int64_t due;
};

extern bool roce;
extern LIST_HEAD(ids, id) ids;

// main.c
void after(struct id *id, int64_t milliseconds, void (*timer)(struct id *));
/** Updates the list that identifiers.js reads. */
void publish(const struct id *id, bool exists);

// channels.c
void open_channel(int process, int number, int readable);
struct channel *find_channel(int process, int number);
void close_channel(struct channel *channel);
void close_channels_of(int process);
struct id *create_id(struct channel *channel, uint16_t space, uint8_t qp_type);
int find_id(struct channel *channel, uint32_t handle, struct id **id);
uint32_t destroy_id(struct id *id);
void migrate(struct id *id, struct channel *to);
/** Queues an event, and returns it to be filled in. */
struct event *tell(struct id *id, enum event_type type, int status);
int take_event(struct channel *channel, struct rdma_ucm_event_resp *body);
int join_group(struct id *id, const struct rdma_ucm_join_mcast *command, uint32_t *handle);
int leave_group(struct channel *channel, uint32_t handle, uint32_t *events_read);

// addresses.c
bool is_any(const union address *address);
int bind_id(struct id *id, const union address *address);
int listen_on(struct id *id, int backlog);
int resolve_address(struct id *id, const union address *local, const union address *remote, int timeout);
int resolve_route(struct id *id);
int set_option(struct id *id, const struct request *request);
int query(struct id *id, uint32_t what, struct reply *reply);
struct ib_uverbs_ah_attr path_of(const struct id *id);
int path_to_group(const struct id *id, const union address *group, struct ib_uverbs_ah_attr *path);
uint32_t qkey_of(const struct id *id);

// connections.c
int connect_id(struct id *id, const struct rdma_ucm_connect *command);
int accept_id(struct id *id, const struct rdma_ucm_accept *command);
int reject_id(struct id *id, int reason, const uint8_t *data, size_t length);
int disconnect_id(struct id *id);
int notify_id(struct id *id, uint32_t event);
void abandon(struct id *id);
int queue_pair_attributes(const struct id *id, uint32_t state, struct ib_uverbs_qp_attr *attributes);

// commands.c
int run_command(struct channel *channel, const struct request *request, struct reply *reply);
