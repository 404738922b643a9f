// Channels, and the identifiers, memberships and events that belong to them.
#include "kernel.h"

#include <sys/eventfd.h>
#include <unistd.h>

/** librdmacm indexes identifiers by handle, up to this many. */
enum { MOST_IDS = 1 << 16 };

struct ids ids;
static struct id *by_handle[MOST_IDS];
static LIST_HEAD(, channel) channels;
static LIST_HEAD(, membership) memberships;

void open_channel(int process, int number, int readable) {
  struct channel *channel = malloc(sizeof *channel);
  *channel = (struct channel){.process = process, .number = number, .readable = readable};
  TAILQ_INIT(&channel->events);
  LIST_INSERT_HEAD(&channels, channel, link);
}

struct channel *find_channel(int process, int number) {
  struct channel *channel;
  LIST_FOREACH(channel, &channels, link) if (channel->process == process && channel->number == number) break;
  return channel;
}

void close_channel(struct channel *channel) {
  // Newest first, so a listener's unread requests have gone before the listener would destroy them.
  for (struct id *id = LIST_FIRST(&ids), *next; id; id = next) {
    next = LIST_NEXT(id, link);
    if (id->channel == channel) destroy_id(id);
  }
  LIST_REMOVE(channel, link);
  close(channel->readable);
  free(channel);
}

void close_channels_of(int process) {
  for (struct channel *channel = LIST_FIRST(&channels), *next; channel; channel = next) {
    next = LIST_NEXT(channel, link);
    if (channel->process == process) close_channel(channel);
  }
}

static void enqueue(struct channel *channel, struct event *event) {
  TAILQ_INSERT_TAIL(&channel->events, event, link);
  eventfd_write(channel->readable, 1);
}

static void dequeue(struct channel *channel, struct event *event) {
  TAILQ_REMOVE(&channel->events, event, link);
  if (TAILQ_EMPTY(&channel->events)) eventfd_read(channel->readable, &(eventfd_t){0});
}

struct event *tell(struct id *id, enum event_type type, int status) {
  static struct event unheard;
  if (!id->uid) return &unheard;
  struct event *event = calloc(1, sizeof *event);
  event->id = id;
  event->body.uid = id->uid;
  event->body.id = id->handle;
  event->body.event = type;
  event->body.status = status;
  enqueue(id->channel, event);
  return event;
}

int take_event(struct channel *channel, struct rdma_ucm_event_resp *body) {
  struct event *event = TAILQ_FIRST(&channel->events);
  if (!event) return EAGAIN;
  dequeue(channel, event);
  *body = event->body;
  event->id->events_read++;
  if (event->membership) event->membership->events_read++;
  if (body->event == CONNECT_REQUEST) event->id->backlog++;
  free(event);
  return 0;
}

/** Takes back the unread events of an identifier, or of one membership of it. An unread request is destroyed. */
static void withdraw_events(struct id *id, struct membership *membership) {
  for (struct event *event = TAILQ_FIRST(&id->channel->events); event;) {
    if (event->id != id || (membership && event->membership != membership)) {
      event = TAILQ_NEXT(event, link);
      continue;
    }
    dequeue(id->channel, event);
    struct id *request = event->body.event == CONNECT_REQUEST ? by_handle[event->body.id] : NULL;
    if (request && !request->uid) destroy_id(request);
    free(event);
    event = TAILQ_FIRST(&id->channel->events);
  }
}

struct id *create_id(struct channel *channel, uint16_t space, uint8_t qp_type) {
  uint32_t handle = 0;
  while (by_handle[handle]) if (++handle == MOST_IDS) return NULL;
  struct id *id = by_handle[handle] = malloc(sizeof *id);
  *id = (struct id){
    .channel = channel,
    .handle = handle,
    .space = space,
    .qp_type = qp_type,
    .device = NO_DEVICE,
    .remote_device = NO_DEVICE,
    .first_psn = random() & 0xffffff,
  };
  LIST_INSERT_HEAD(&ids, id, link);
  publish(id, true);
  return id;
}

int find_id(struct channel *channel, uint32_t handle, struct id **id) {
  *id = handle < MOST_IDS ? by_handle[handle] : NULL;
  return !*id ? ENOENT : (*id)->channel != channel ? EINVAL : 0;
}

uint32_t destroy_id(struct id *id) {
  abandon(id);
  withdraw_events(id, NULL);
  for (struct membership *membership = LIST_FIRST(&memberships), *next; membership; membership = next) {
    next = LIST_NEXT(membership, link);
    if (membership->id == id) leave_group(id->channel, membership->handle, &(uint32_t){0});
  }
  uint32_t events_read = id->events_read;
  publish(id, false);
  by_handle[id->handle] = NULL;
  LIST_REMOVE(id, link);
  free(id);
  return events_read;
}

/** As in Linux, the event of an unread request moves with its listener, and the request's identifier stays behind. */
void migrate(struct id *id, struct channel *to) {
  struct channel *from = id->channel;
  if (from == to) return;
  for (struct event *event = TAILQ_FIRST(&from->events), *next; event; event = next) {
    next = TAILQ_NEXT(event, link);
    if (event->id == id) dequeue(from, event), enqueue(to, event);
  }
  id->channel = to;
}

int join_group(struct id *id, const struct rdma_ucm_join_mcast *command, uint32_t *handle) {
  static uint32_t joined;
  if ((id->stage != BOUND && id->stage != RESOLVED) || id->qp_type != IBV_QPT_UD) return EINVAL;
  struct rdma_ucm_ud_param group = {.qp_num = 0xffffff, .qkey = qkey_of(id)};
  int error = path_to_group(id, (const union address *)&command->addr, &group.ah_attr);
  if (error) return error;

  struct membership *membership = malloc(sizeof *membership);
  *membership = (struct membership){.id = id, .handle = *handle = joined++};
  LIST_INSERT_HEAD(&memberships, membership, link);
  struct event *event = tell(id, MULTICAST_JOIN, 0);
  event->membership = membership;
  event->body.uid = command->uid;
  event->body.id = *handle;
  event->body.param.ud = group;
  return 0;
}

int leave_group(struct channel *channel, uint32_t handle, uint32_t *events_read) {
  struct membership *membership;
  LIST_FOREACH(membership, &memberships, link) if (membership->handle == handle) break;
  if (!membership) return ENOENT;
  if (membership->id->channel != channel) return EINVAL;
  withdraw_events(membership->id, membership);
  *events_read = membership->events_read;
  LIST_REMOVE(membership, link);
  free(membership);
  return 0;
}
