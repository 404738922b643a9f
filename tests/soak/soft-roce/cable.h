// Two Soft-RoCE devices on one lab host, with this program as the cable between them. It can hold a packet back or lose
// it, and never changes or repeats one.
#pragma once
#include <infiniband/verbs.h>
#include <stdbool.h>
#include <stdint.h>

enum { MOST_REQUESTS = 32, SLOT = 64 * 1024 + 64, ALL = -1 };

// One end of a reliable connection. Its memory has a slot for each request, and its packets wait in the cable.
struct end {
  const char *name;
  int tap;
  struct ibv_context *context;
  union ibv_gid gid;
  int gid_index;
  struct ibv_pd *pd;
  struct ibv_cq *cq;
  struct ibv_qp *qp;
  struct ibv_mr *mr;
  uint8_t (*slots)[SLOT];
  struct packet *oldest, **tail;
  int waiting;
};

extern struct end requester, responder;

// Whether each packet's fate is printed.
extern bool tracing;

// Ends the program with 2 unless `ok`: the experiment could not be carried out.
void require(bool ok, const char *what);

void lay_cable(void);

// Gives both ends a new queue pair and zeroed memory. The responder has a receive posted on each slot.
void connect_ends(enum ibv_mtu mtu, int timeout_code);

// Posts a request from a slot of the requester's to the same slot of the responder's.
void post(enum ibv_wr_opcode opcode, int slot, uint32_t length, unsigned flags);

// Lets the devices run for a moment, and takes what they send into the cable.
void tick(void);

// Lets the devices run until `count` packets from this end are in the cable.
void await(struct end *from, int count);

// These act on the oldest packets from an end. The devices do not run meanwhile, so what passes arrives as one burst.
void pass(struct end *from, int count);
void lose(struct end *from, int count);

// Has the second oldest packet change places with the oldest.
void swap(struct end *from);

// Passes every packet both ways until the devices have fallen quiet.
void settle(void);
