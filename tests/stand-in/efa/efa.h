// What the parts of the EFA card share. Its queues are little-endian, and lie in the device's file, which libefa maps.
#pragma once
#include "../card/card.h"
#include <rdma/efa-abi.h>

enum {
  EFA_MTU = 8928,
  EFA_MAX_RDMA = 1 << 30,
  EFA_MAX_SENDS = 2048,
  EFA_MAX_RECEIVES = 4096,
  EFA_MAX_CQE = 1 << 14,
  EFA_SEND_SEGMENTS = 2,
  EFA_RECEIVE_SEGMENTS = 3,
  EFA_INLINE = 32,
  GRH_BYTES = 40,
  NO_HANDLE = 0xffff,
};

// A completion's status.
enum {
  EFA_OK, EFA_FLUSHED, EFA_BAD_OPERATION = 3, EFA_BAD_HANDLE, EFA_BAD_KEY, EFA_TOO_LONG, EFA_BAD_REMOTE_MEMORY,
  EFA_NO_QUEUE_PAIR = 9, EFA_NO_RECEIVE, EFA_SHORT_RECEIVE, EFA_NO_ANSWER = 13, EFA_UNKNOWN_PEER,
};
enum { EFA_SEND, EFA_READ, EFA_WRITE };
enum side { SENDS, RECEIVES };

struct __attribute__((packed)) span {
  uint32_t length, key;
  uint64_t address;
};

// A read or a write has the remote span first, and the local one second.
struct send_entry {
  uint16_t request;
  uint8_t operation : 4, has_immediate : 1, is_inline : 1, : 2;
  uint8_t framing;
  uint16_t qp_number, count;
  uint32_t immediate;
  uint16_t handle;
  uint32_t qkey;
  uint8_t unused[12];
  union {
    struct span spans[EFA_SEND_SEGMENTS];
    uint8_t bytes[EFA_INLINE];
  };
};

struct receive_entry {
  uint64_t address;
  uint16_t request, length;
  uint32_t key : 24, : 6, first : 1, last : 1;
};

struct completion {
  uint16_t request;
  uint8_t status;
  uint8_t phase : 1, queue : 2, has_immediate : 1, operation : 3;
  uint16_t qp_number, length, handle, source;
  uint32_t immediate;
  union {
    uint16_t length_high;
    uint8_t source_gid[16];
  };
};

// Each queue pair and completion queue has one of these in the file, at the place that its id gives.
#define PAGE_ALIGNED __attribute__((aligned(1 << 16)))
union area {
  struct {
    uint32_t send_doorbell PAGE_ALIGNED;
    uint32_t receive_doorbell PAGE_ALIGNED;
    struct send_entry sends[EFA_MAX_SENDS] PAGE_ALIGNED;
    struct receive_entry receives[4 * EFA_MAX_RECEIVES] PAGE_ALIGNED;
    // The card's own copies of the requests that it has not finished, since their places in the ring are soon reused.
    uint32_t unfinished_count;
    struct send_entry unfinished[EFA_MAX_SENDS];
  };
  struct {
    uint32_t doorbell PAGE_ALIGNED;
    struct completion completions[2 * EFA_MAX_CQE] PAGE_ALIGNED;
  };
};

static inline union area *area_of(const struct object *o) { return (union area *)(o->kind == CQ ? o->cq.record : o->qp.ring.record); }

// An address handle's number is the same for one destination, however many handles lead there.
static inline uint16_t handle_number(int device) { return device < 0 ? DEVICES + 1 : device + 1; }

// Whether receives are flushed only as their queue pair is destroyed, and its number is the next to be given out.
static inline bool leaves_leftovers(void) { return getenv("STAND_IN_EFA_LEFTOVERS"); }

// requests.c
void efa_return_receives(struct object *qp);

// completions.c
void efa_complete(struct object *qp, enum side, struct completion *);
