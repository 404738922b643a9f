// Completion notifications and asynchronous events. Each descriptor that the kernel would give out is a pipe.
#include "card.h"
#include <poll.h>
#include <sys/syscall.h>

enum { PIPE_BYTES = 1 << 16 };

// What goes through a pipe. It is counted as it is read, since its sender may be killed just after writing it.
struct note {
  id object;
  uint32_t type;
};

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
  if (ours >= 0) return o->pipe = ours, watch_pipe(ends[0], o), ends[0];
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

static void post(const struct object *to, struct note note) {
  int descriptor = to->process == self ? to->pipe : alive(to->process) ? reopen(to->process, to->pipe) : -1;
  if (descriptor >= 0) syscall(SYS_write, descriptor, &note, sizeof note);
  if (descriptor >= 0 && to->process != self) close(descriptor);
}

void notify(struct object *cq) {
  cq->cq.armed = UNARMED;
  struct object *channel = find(CHANNEL, cq->cq.channel);
  if (channel) post(channel, (struct note){id_of(cq)});
}

void raise_event(struct object *o, enum ibv_event_type type) {
  if (o->context) return post(at(o->context), (struct note){id_of(o), type});
  EACH(handle) if (handle->kind == XRC_HANDLE && handle->uses[0] == id_of(o)) raise_event(handle, type);
}

// Gives the next event in the kernel's form, and returns its size, or 0 if there is none.
static size_t take(const struct object *from, void *event) {
  struct note note;
  if (syscall(SYS_read, from->pipe, &note, sizeof note) <= 0) return 0;
  struct object *o = at(note.object);
  if (from->kind == CHANNEL) {
    o->cq.notified++;
    *(struct ib_uverbs_comp_event_desc *)event = (struct ib_uverbs_comp_event_desc){o->user_handle};
    return sizeof(struct ib_uverbs_comp_event_desc);
  }
  o->events++;
  *(struct ib_uverbs_async_event_desc *)event = (struct ib_uverbs_async_event_desc){o->user_handle, note.type};
  return sizeof(struct ib_uverbs_async_event_desc);
}

ssize_t read_event(int descriptor, const struct object *from, void *event) {
  for (;;) {
    lock();
    size_t size = take(from, event);
    unlock();
    if (size) return size;
    if (fcntl(descriptor, F_GETFL) & O_NONBLOCK) return errno = EAGAIN, -1;
    if (poll(&(struct pollfd){descriptor, POLLIN}, 1, -1) < 0) return -1;
  }
}

// Removes an object's unread events from a pipe.
static void take_back(const struct object *from, const struct object *o) {
  static struct note notes[PIPE_BYTES / sizeof(struct note)];
  // A destroy call may be cleaning up after a failure, whose errno it must leave alone.
  int error = errno;
  long count = syscall(SYS_read, from->pipe, notes, sizeof notes) / (long)sizeof *notes;
  errno = error;
  for (long i = 0; i < count; i++) if (notes[i].object != id_of(o)) post(from, notes[i]);
}

// How many events the program has read. libibverbs waits for as many acknowledgements before it frees the object.
uint32_t settle_events(struct object *o) {
  if (o->context) take_back(at(o->context), o);
  return o->events;
}

uint32_t settle_notifications(struct object *cq) {
  struct object *channel = find(CHANNEL, cq->cq.channel);
  if (channel) take_back(channel, cq);
  return cq->cq.notified;
}
