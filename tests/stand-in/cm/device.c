// Answers for /dev/infiniband/rdma_cm, by passing each command to the kernel/ program, which all processes of a fabric
// share. As with the real kernel, the end of a process closes its channels, however it ends.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <poll.h>
#include <pthread.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "next.h"
#include "protocol.h"

enum { MOST_DESCRIPTORS = 1 << 20 };

static bool channels[MOST_DESCRIPTORS];
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static int kernel = -1;
static pid_t owner;

/** A forked child must not close its parent's channels. */
static bool is_channel(int fd) { return fd >= 0 && fd < MOST_DESCRIPTORS && channels[fd] && getpid() == owner; }

static void need(bool condition, const char *what) {
  if (condition) return;
  fprintf(stderr, "the stand-in for rdma_cm could not %s: %m\n", what);
  abort();
}

/** The program lies beside this library, and gets its listening socket as standard input. */
static void start_kernel(const struct sockaddr_un *address) {
  int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
  unlink(address->sun_path);
  need(!bind(listener, (const void *)address, sizeof *address) && !listen(listener, SOMAXCONN), "listen");
  Dl_info self;
  char *program;
  need(dladdr(start_kernel, &self) && asprintf(&program, "%s/cm-kernel", dirname(strdupa(self.dli_fname))) > 0, "start");
  char *arguments[] = {program, getenv("STAND_IN_FABRIC"), getenv("STAND_IN_LINK"), NULL}, *environment[] = {NULL};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, listener, STDIN_FILENO);
  pid_t child;
  need(!(errno = posix_spawn(&child, program, &actions, NULL, arguments, environment)), "start its kernel");
  while (waitpid(child, NULL, 0) < 0 && errno == EINTR) continue;
  posix_spawn_file_actions_destroy(&actions);
  free(program);
  close(listener);
}

static void join_kernel(void) {
  struct sockaddr_un address = {AF_UNIX};
  char lock_path[sizeof address.sun_path];
  const char *fabric = getenv("STAND_IN_FABRIC");
  need(snprintf(address.sun_path, sizeof lock_path, "%s/" SOCKET_NAME, fabric) < sizeof lock_path, "name its socket");
  snprintf(lock_path, sizeof lock_path, "%s/" LOCK_NAME, fabric);
  int lock = open(lock_path, O_CREAT | O_RDWR | O_CLOEXEC, 0600);
  need(!TEMP_FAILURE_RETRY(flock(lock, LOCK_EX)), "take its lock");
  kernel = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
  if (connect(kernel, (void *)&address, sizeof address)) {
    start_kernel(&address);
    need(!connect(kernel, (void *)&address, sizeof address), "reach its kernel");
  }
  flock(lock, LOCK_UN);
  close(lock);
  memset(channels, 0, owner ? sizeof channels : 0);
  owner = getpid();
}

static struct reply ask(struct request *request) {
  // Programs cancel the thread that waits for events.
  int cancellable;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellable);
  pthread_mutex_lock(&turn);
  if (owner != getpid()) join_kernel();

  struct msghdr message = {.msg_iov = &(struct iovec){request, sizeof *request}, .msg_iovlen = 1};
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
  if (request->operation == OPEN) {
    message.msg_control = control;
    message.msg_controllen = sizeof control;
    struct cmsghdr *rights = CMSG_FIRSTHDR(&message);
    *rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), &request->channel, sizeof(int));
  }
  struct reply reply;
  need(TEMP_FAILURE_RETRY(sendmsg(kernel, &message, MSG_NOSIGNAL)) > 0, "ask its kernel");
  need(TEMP_FAILURE_RETRY(recv(kernel, &reply, sizeof reply, 0)) == sizeof reply, "hear its kernel");

  pthread_mutex_unlock(&turn);
  pthread_setcancelstate(cancellable, NULL);
  return reply;
}

static int open_channel(void) {
  int fd = eventfd(0, EFD_CLOEXEC);
  if (fd < 0) return -1;
  need(fd < MOST_DESCRIPTORS, "track so high a descriptor");
  ask(&(struct request){OPEN, fd});
  channels[fd] = true;
  return fd;
}

static ssize_t run_command(int fd, const char *bytes, size_t length) {
  struct request request = {COMMAND, fd};
  const struct rdma_ucm_cmd_hdr *header = &request.header;
  if (length < sizeof *header) return errno = EINVAL, -1;
  memcpy(&request.header, bytes, sizeof *header);
  if (header->in > length - sizeof *header || header->in > sizeof request.command) return errno = EINVAL, -1;
  memcpy(&request.command, bytes + sizeof *header, header->in);
  if (header->cmd == RDMA_USER_CM_CMD_SET_OPTION && request.command.set.optlen <= sizeof request.option) {
    memcpy(&request.option, (void *)request.command.set.optval, request.command.set.optlen);
  }

  int flags = header->cmd == RDMA_USER_CM_CMD_GET_EVENT ? fcntl(fd, F_GETFL) : O_NONBLOCK;
  bool waits = flags < 0 || !(flags & O_NONBLOCK);
  struct reply reply;
  while ((reply = ask(&request)).error == EAGAIN && waits) poll(&(struct pollfd){fd, POLLIN}, 1, -1);
  // On Linux a wait goes on for ever once another thread has closed its channel.
  while (reply.error == EBADF && waits) pause();
  if (reply.error) return errno = reply.error, -1;

  // The response's address comes first in every command but this one.
  uint64_t to = header->cmd == RDMA_USER_CM_CMD_CREATE_ID ? request.command.create.response : request.command.event.response;
  size_t size = header->out < sizeof reply.response ? header->out : sizeof reply.response;
  if (size) memcpy((void *)to, &reply.response, size);
  return length;
}

#define OPEN_WRAPPER(name) \
  int name(const char *path, int flags, ...) { \
    va_list rest; \
    va_start(rest, flags); \
    mode_t mode = va_arg(rest, mode_t); \
    va_end(rest); \
    return strcmp(path, "/dev/infiniband/rdma_cm") ? NEXT(name)(path, flags, mode) : open_channel(); \
  }
OPEN_WRAPPER(open)
OPEN_WRAPPER(open64)

#define FSTAT_WRAPPER(name, type) \
  int name(int fd, struct type *status) { \
    int result = NEXT(name)(fd, status); \
    if (result == 0 && is_channel(fd)) status->st_mode = S_IFCHR | 0666, status->st_rdev = makedev(10, 58); \
    return result; \
  }
FSTAT_WRAPPER(fstat, stat)
FSTAT_WRAPPER(fstat64, stat64)

ssize_t write(int fd, const void *bytes, size_t length) {
  return is_channel(fd) ? run_command(fd, bytes, length) : NEXT(write)(fd, bytes, length);
}

int close(int fd) {
  if (is_channel(fd)) {
    channels[fd] = false;
    ask(&(struct request){CLOSE, fd});
  }
  return NEXT(close)(fd);
}
