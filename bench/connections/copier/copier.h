/*
 * A provider that only copies. It takes the place of libibverbs and librdmacm within one thread, and carries a SEND by
 * copying it into the peer's oldest receive during the post. All that a benchmark measures beyond that is the caller's.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <rdma/rdma_cma.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CREATE(type) ((struct type *)calloc(1, sizeof(struct type)))

/* The most receives of one queue pair. */
enum { RECEIVES = 64 };

struct pair {
  struct ibv_qp qp;
  struct pair *peer;
  unsigned posted, filled;
  struct receive { uint64_t id; char *to; uint32_t room; } receives[RECEIVES];
};

/* A descriptor that is readable while pointers wait in it. */
struct mailbox { int in, out; };

static inline struct mailbox mailbox_open(void) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) abort();
  return (struct mailbox){.in = ends[1], .out = ends[0]};
}

static inline void mailbox_put(struct mailbox box, void *item) {
  if (write(box.in, &item, sizeof item) != sizeof item) abort();
}

/* Gives NULL, with errno set, if it is empty. */
static inline void *mailbox_take(struct mailbox box) {
  void *item;
  return read(box.out, &item, sizeof item) == sizeof item ? item : NULL;
}

static inline void mailbox_close(struct mailbox box) {
  close(box.in);
  close(box.out);
}

struct ibv_context *copier_context(void);
