// The calls of libc through which libibverbs reaches the kernel. A device's descriptor is a file in memory, so that
// libmlx5 can map its doorbell and clock pages from it.
#include "card.h"
#include <dlfcn.h>
#include <linux/netlink.h>
#include <rdma/rdma_user_ioctl_cmds.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define NEXT(name) ({ static typeof(name) *next; next ?: (next = dlsym(RTLD_NEXT, #name)); })

enum { MAX_DESCRIPTORS = 1 << 20, MAPPABLE_BYTES = 1 << 30 };

// The context or channel that each descriptor stands for.
static id watched[MAX_DESCRIPTORS];
// The context or channel whose events each descriptor gives.
static id pipes[MAX_DESCRIPTORS];
static int highest;

void watch_pipe(int descriptor, struct object *o) {
  pipes[descriptor] = id_of(o);
  highest = MAX(highest, descriptor);
}

void watch_descriptor(int descriptor, struct object *o) {
  watched[descriptor] = id_of(o);
  highest = MAX(highest, descriptor);
}

void forget_descriptors(void) {
  memset(watched, 0, (highest + 1) * sizeof *watched);
  memset(pipes, 0, (highest + 1) * sizeof *pipes);
}

static id pipe_at(int descriptor) { return descriptor >= 0 && descriptor <= highest ? pipes[descriptor] : 0; }

struct object *watched_object(int descriptor) {
  return descriptor >= 0 && descriptor <= highest && watched[descriptor] ? at(watched[descriptor]) : NULL;
}

static struct object *context_of(int descriptor) {
  struct object *o = watched_object(descriptor);
  return o && o->kind == CONTEXT ? o : NULL;
}

static int fail(int error) {
  errno = error;
  return -1;
}

static int device_at(const char *path) {
  static const char prefix[] = "/dev/infiniband/uverbs";
  // Some runtimes pass a null path, to learn whether a call exists.
  const char *volatile given = path;
  if (!given || strncmp(path, prefix, sizeof prefix - 1) || !getenv("STAND_IN_FABRIC")) return -1;
  const char *number = path + sizeof prefix - 1;
  return number[0] >= '0' && number[0] < '0' + DEVICES && !number[1] ? number[0] - '0' : -1;
}

static int open_device(int device) {
  int error = join_fabric();
  if (error) return fail(error);
  int descriptor = memfd_create("uverbs", MFD_CLOEXEC);
  if (descriptor < 0) return -1;
  lock();
  struct stat file;
  struct object *context = ftruncate(descriptor, MAPPABLE_BYTES) || NEXT(fstat)(descriptor, &file) ? NULL : create(CONTEXT, NULL);
  if (context) {
    context->device = device;
    context->descriptor = descriptor;
    context->inode = file.st_ino;
    watch_descriptor(descriptor, context);
  }
  unlock();
  if (context) return descriptor;
  close(descriptor);
  return fail(ENOMEM);
}

#define OPEN_WRAPPER(name) \
  EXPORT int name(const char *path, int flags, ...) { \
    va_list rest; \
    va_start(rest, flags); \
    mode_t mode = va_arg(rest, mode_t); \
    va_end(rest); \
    int device = device_at(path); \
    return device < 0 ? NEXT(name)(path, flags, mode) : open_device(device); \
  }
OPEN_WRAPPER(open)
OPEN_WRAPPER(open64)

static int describe(int device, struct stat *status) {
  *status = (struct stat){.st_mode = S_IFCHR | 0666, .st_nlink = 1, .st_rdev = makedev(231, 192 + device)};
  return 0;
}

EXPORT int stat(const char *path, struct stat *status) {
  int device = device_at(path);
  return device < 0 ? NEXT(stat)(path, status) : describe(device, status);
}

// ibv_import_device starts here, so this is where a copy of a context's descriptor becomes known.
EXPORT int fstat(int descriptor, struct stat *status) {
  int result = NEXT(fstat)(descriptor, status);
  if (!result && self && !status->st_nlink && status->st_size == MAPPABLE_BYTES) {
    EACH(o) if (o->kind == CONTEXT && o->process == self && o->inode == status->st_ino) watch_descriptor(descriptor, o);
  }
  struct object *context = context_of(descriptor);
  return context ? describe(context->device, status) : result;
}

EXPORT ssize_t read(int descriptor, void *bytes, size_t length) {
  id from = pipe_at(descriptor);
  return from ? read_event(descriptor, at(from), bytes) : NEXT(read)(descriptor, bytes, length);
}

EXPORT ssize_t write(int descriptor, const void *bytes, size_t length) {
  struct object *context = context_of(descriptor);
  if (!context) return NEXT(write)(descriptor, bytes, length);
  lock();
  int error = run_command(descriptor, context, bytes, length);
  unlock();
  return error ? fail(error) : (ssize_t)length;
}

EXPORT int ioctl(int descriptor, unsigned long request, ...) {
  va_list rest;
  va_start(rest, request);
  void *argument = va_arg(rest, void *);
  va_end(rest);
  struct object *context = context_of(descriptor);
  if (!context || request != RDMA_VERBS_IOCTL) return NEXT(ioctl)(descriptor, request, argument);
  lock();
  int error = run_ioctl(context, argument);
  unlock();
  return error ? fail(error) : 0;
}

EXPORT int close(int descriptor) {
  struct object *o = watched_object(descriptor);
  // The child of a vfork shares this memory, but closes only its own copy of a descriptor.
  if ((o || pipe_at(descriptor)) && fabric->processes[self].pid == getpid()) {
    lock();
    watched[descriptor] = pipes[descriptor] = 0;
    if (o && o->process == self && o->kind == CONTEXT && o->descriptor == descriptor) release_context(o);
    if (o && o->process == self && o->kind == CHANNEL) release(o);
    unlock();
  }
  return NEXT(close)(descriptor);
}

// libibverbs reads sysfs only if netlink fails, and would otherwise list this machine's own devices.
EXPORT int socket(int domain, int type, int protocol) {
  return domain == AF_NETLINK && protocol == NETLINK_RDMA ? fail(EPROTONOSUPPORT) : NEXT(socket)(domain, type, protocol);
}
