// cm-kernel FABRIC LINK, with a listening socket as standard input. The first process that opens rdma_cm starts it, and
// it ends soon after the last.
#include "kernel.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum { MOST_PROCESSES = 256, IDLE_MS = 500 };

bool roce;
static struct pollfd sockets[1 + MOST_PROCESSES] = {{STDIN_FILENO, POLLIN}};
static int socket_count = 1, listing;
static int64_t next_due = INT64_MAX;

static int64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

void after(struct id *id, int64_t milliseconds, void (*timer)(struct id *)) {
  id->timer = timer;
  id->due = now() + milliseconds;
  if (id->due < next_due) next_due = id->due;
}

/** Runs the timers that are due, and returns how long to wait for the next. */
static int run_timers(void) {
  int64_t time = now();
  if (time >= next_due) {
    next_due = INT64_MAX;
    struct id *id;
    LIST_FOREACH(id, &ids, link) {
      void (*timer)(struct id *) = id->timer;
      if (timer && id->due <= time) id->timer = NULL, timer(id);
      else if (timer && id->due < next_due) next_due = id->due;
    }
  }
  return next_due - time < IDLE_MS ? next_due - time : IDLE_MS;
}

void publish(const struct id *id, bool exists) {
  struct ucred process = {0};
  if (exists) getsockopt(id->channel->process, SOL_SOCKET, SO_PEERCRED, &process, &(socklen_t){sizeof process});
  uint32_t record[] = {process.pid, id->stage == LISTENING ? ntohs(id->local.v4.sin_port) : 0};
  if (pwrite(listing, record, sizeof record, id->handle * sizeof record) < 0) abort();
}

/** Answers one request. False means that the process has gone. */
static bool serve(int process) {
  struct request request;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
  struct msghdr message = {
    .msg_iov = &(struct iovec){&request, sizeof request},
    .msg_iovlen = 1,
    .msg_control = control,
    .msg_controllen = sizeof control,
  };
  if (recvmsg(process, &message, 0) != sizeof request) return false;

  struct reply reply;
  memset(&reply, 0, sizeof reply);
  struct channel *channel = find_channel(process, request.channel);
  if (request.operation == OPEN) {
    int readable;
    memcpy(&readable, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof readable);
    open_channel(process, request.channel, readable);
  } else if (!channel) {
    reply.error = EBADF;
  } else if (request.operation == CLOSE) {
    close_channel(channel);
  } else {
    reply.error = run_command(channel, &request, &reply);
  }
  return send(process, &reply, sizeof reply, MSG_NOSIGNAL) == sizeof reply;
}

/** With the lock held, no process can be about to connect. */
static void end_unless_wanted(void) {
  int lock = open(LOCK_NAME, O_RDWR);
  if (lock < 0) exit(0);
  if (!flock(lock, LOCK_EX) && poll(sockets, 1, 0) == 0) {
    unlink(SOCKET_NAME);
    exit(0);
  }
  close(lock);
}

int main(int count, char **arguments) {
  if (count != 3 || chdir(arguments[1])) return 2;
  roce = !strcmp(arguments[2], "roce");
  // It outlives the process that started it, so it must hold none of that one's pipes.
  if (fork()) return 0;
  setsid();
  closefrom(STDERR_FILENO + 1);
  if (!freopen("/dev/null", "w", stdout) || !freopen("/dev/null", "w", stderr)) return 1;
  listing = open("cm.identifiers", O_CREAT | O_TRUNC | O_WRONLY, 0644);
  struct rlimit files;
  getrlimit(RLIMIT_NOFILE, &files);
  setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});

  while (true) {
    if (poll(sockets, socket_count, run_timers()) == 0 && socket_count == 1) end_unless_wanted();
    for (int index = socket_count - 1; index > 0; index--) {
      if (!sockets[index].revents || serve(sockets[index].fd)) continue;
      close_channels_of(sockets[index].fd);
      close(sockets[index].fd);
      sockets[index] = sockets[--socket_count];
    }
    if (sockets[0].revents && socket_count <= MOST_PROCESSES) {
      sockets[socket_count++] = (struct pollfd){accept(STDIN_FILENO, NULL, NULL), POLLIN};
    }
  }
}
