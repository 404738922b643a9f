// Completion notifications and asynchronous events. Each descriptor that the kernel would give out is a pipe.
#include "card.h"

enum { PIPE_BYTES = 1 << 16 };

static int reopen(uint16_t process, int descriptor) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", fabric->processes[process].pid, descriptor);
  return open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
}

// Returns the program's end. Ours can read as well, to take events back, and so it never raises SIGPIPE.
int open_pipe(struct object *o) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC)) return -1;
  int ours = reopen(self, ends[1]), error = errno;
  close(ends[1]);
  if (ours >= 0) return o->pipe = ours, ends[0];
  close(ends[0]);
  errno = error;
  return -1;
}

int create_channel(struct command *c) {
  struct object *channel = create(CHANNEL, c->context);
  if (!channel) return ENOMEM;
  int descriptor = open_pipe(channel), error = errno;
  if (descriptor < 0) return release(channel), error;
  ((struct ib_uverbs_create_comp_channel_resp *)c->out)->fd = descriptor;
  watch_descriptor(descriptor, channel);
  return 0;
}

static bool post(const struct object *to, const void *event, size_t size) {
  if (to->process == self) return write(to->pipe, event, size) > 0;
  int descriptor = alive(to->process) ? reopen(to->process, to->pipe) : -1;
  if (descriptor < 0) return false;
  bool written = write(descriptor, event, size) > 0;
  close(descriptor);
  return written;
}

void notify(struct object *cq) {
  cq->cq.armed = UNARMED;
  struct object *channel = find(CHANNEL, cq->cq.channel);
  if (channel) cq->cq.notified += post(channel, &cq->user_handle, sizeof cq->user_handle);
}

void raise_event(struct object *o, enum ibv_event_type type) {
  if (!o->context) {
    EACH(handle) if (handle->kind == XRC_HANDLE && handle->uses[0] == id_of(o)) raise_event(handle, type);
    return;
  }
  struct ib_uverbs_async_event_desc event = {o->user_handle, type};
  o->events += post(at(o->context), &event, sizeof event);
}

// Removes an object's unread events from a pipe, and counts them.
static uint32_t take_back(const struct object *from, uint64_t user_handle, size_t size) {
  static char events[PIPE_BYTES];
  ssize_t length = read(from->pipe, events, sizeof events);
  uint32_t taken = 0;
  for (char *event = events; event < events + length; event += size) {
    if (memcmp(event, &user_handle, sizeof user_handle)) post(from, event, size);
    else taken++;
  }
  return taken;
}

// How many events the program has read. libibverbs waits for as many acknowledgements before it frees the object.
uint32_t settle_events(struct object *o) {
  return o->events ? o->events - take_back(at(o->context), o->user_handle, sizeof(struct ib_uverbs_async_event_desc)) : 0;
}

uint32_t settle_notifications(struct object *cq) {
  struct object *channel = find(CHANNEL, cq->cq.channel);
  return cq->cq.notified && channel ? cq->cq.notified - take_back(channel, cq->user_handle, sizeof cq->user_handle) : 0;
}
