// Experiments in which the fate of every packet is laid down. Each has a control that differs in one thing.
#define _GNU_SOURCE
#include "faults.h"
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

// The timeout, about a second, is long enough to fire only where a script waits for it.
enum { MTU = 4096, TIMEOUT_CODE = 18, SEVERAL_TIMEOUTS = 6 };
// A connection's frames go out in bursts, and only the last of each has these flags.
enum { LAST_OF_BURST = IBV_SEND_SIGNALED | IBV_SEND_SOLICITED };

static void begin(const char *title) {
  printf("\n%s\n", title);
  connect_ends(IBV_MTU_4096, TIMEOUT_CODE);
}

static void conclude(bool right) {
  struct ibv_qp_attr attributes;
  require(!ibv_query_qp(requester.qp, &attributes, IBV_QP_STATE, &(struct ibv_qp_init_attr){0}), "query");
  printf("  %s. The requester's queue pair %s\n", right ? "Right" : "WRONG",
         attributes.qp_state == IBV_QPS_RTS ? "still works" : "has failed");
}

// Takes the requester's completions, prints that of `slot`, and tells whether it is a success.
static bool completed(int slot, const char *what) {
  for (struct ibv_wc done; ibv_poll_cq(requester.cq, 1, &done) == 1;) {
    if ((int)done.wr_id != slot) continue;
    printf("  The %s completed with: %s\n", what, ibv_wc_status_str(done.status));
    return done.status == IBV_WC_SUCCESS;
  }
  printf("  The %s did not complete\n", what);
  return false;
}

static uint32_t equal_bytes(int requester_slot, int responder_slot, uint32_t length) {
  uint32_t count = 0;
  while (count < length && requester.slots[requester_slot][count] == responder.slots[responder_slot][count]) count++;
  return count;
}

// Prints what the responder received, and tells whether it is the sends of these lengths, from slot `first` on.
static bool received(int first, int count, const uint32_t *lengths) {
  int taken = 0;
  bool right = true;
  for (struct ibv_wc done; ibv_poll_cq(responder.cq, 1, &done) == 1; taken++) {
    printf("  Receive %d completed with: %s, %u bytes", taken + 1, ibv_wc_status_str(done.status), done.byte_len);
    if (taken < count) {
      uint32_t equal = equal_bytes(first + taken, taken, lengths[taken]);
      printf(". The first %u of the %u sent are in place\n", equal, lengths[taken]);
      right &= done.status == IBV_WC_SUCCESS && done.byte_len == lengths[taken] && equal == lengths[taken];
    } else {
      bool repeats = equal_bytes(first + count - 1, taken, SLOT) == SLOT;
      printf(". It is one too many%s\n", repeats ? ", and repeats the last" : "");
    }
  }
  return right && taken == count;
}

/**
 * The requester has posted three packets and `behind` more, of which `arriving` get through. PSN 1 and 2 are one request
 * unless `split`. The ACK of PSN 2 reaches the requester between its repeats of those two, and then it times out again.
 */
static void acknowledge_during_a_repeat(bool split, int behind, int arriving) {
  await(&requester, 3 + behind);
  pass(&requester, 1);
  lose(&requester, 1);
  pass(&requester, 1);
  lose(&requester, behind);
  // The ACK of PSN 0 and the NAK of PSN 1 are held up until the requester has timed out.
  await(&requester, 3 + behind);
  pass(&requester, 3);
  lose(&requester, behind);
  await(&responder, 4 + split);
  pass(&responder, 2);
  lose(&responder, 1 + split);
  pass(&responder, 1);
  // The NAK starts the repeat, and the ACK of PSN 2 is right behind it.
  await(&requester, 2 + behind);
  lose(&requester, 2);
  pass(&requester, arriving);
  lose(&requester, behind - arriving);
  for (time_t began = time(NULL); requester.waiting == 0 && time(NULL) - began < SEVERAL_TIMEOUTS;) tick();
  lose(&responder, ALL);
  settle();
}

static void sends(const char *title, int count, const uint32_t *lengths) {
  int packets = 0;
  begin(title);
  for (int slot = 0; slot < count; slot++) {
    fill(&requester, slot, lengths[slot]);
    post(IBV_WR_SEND, slot, lengths[slot], slot == count - 1 ? LAST_OF_BURST : 0);
    packets += lengths[slot] / MTU;
  }
  acknowledge_during_a_repeat(lengths[1] == MTU, packets - 3, (packets - 3) / 2);
  bool sent = completed(count - 1, "last send");
  conclude(received(0, count, lengths) && sent);
}

static void send_behind_a_write(const char *title, bool split) {
  begin(title);
  fill(&requester, 2, MTU);
  post(IBV_WR_RDMA_WRITE, 3, MTU, 0);
  post(IBV_WR_RDMA_WRITE, 4, split ? MTU : 2 * MTU, 0);
  if (split) post(IBV_WR_RDMA_WRITE, 5, MTU, 0);
  post(IBV_WR_SEND, 2, MTU, LAST_OF_BURST);
  acknowledge_during_a_repeat(split, 1, 1);
  bool sent = completed(2, "send");
  conclude(received(2, 1, (uint32_t[]){MTU}) && sent);
}

static void conclude_read(int slot, uint32_t length) {
  settle();
  bool succeeded = completed(slot, "read");
  uint32_t equal = equal_bytes(slot, slot, length);
  printf("  The first %u of its %u bytes are in place\n", equal, length);
  conclude(succeeded && equal == length);
}

static void begin_read(const char *title, bool behind_a_write) {
  begin(title);
  fill(&responder, 1, 4 * MTU);
  if (behind_a_write) post(IBV_WR_RDMA_WRITE, 0, 8, IBV_SEND_SIGNALED);
  post(IBV_WR_RDMA_READ, 1, 4 * MTU, IBV_SEND_SIGNALED);
  await(&requester, 1 + behind_a_write);
  pass(&requester, ALL);
  await(&responder, 4 + behind_a_write);
}

static void reordered_read(const char *title, bool behind_a_write) {
  begin_read(title, behind_a_write);
  swap(&responder);
  pass(&responder, ALL);
  if (!behind_a_write) await(&requester, 1);
  conclude_read(1, 4 * MTU);
}

static void stalled_read(const char *title, bool behind_a_write) {
  begin_read(title, behind_a_write);
  await(&requester, 1 + behind_a_write);
  pass(&requester, ALL);
  await(&responder, 2 * (4 + behind_a_write));
  pass(&responder, 1 + behind_a_write);
  lose(&responder, 3);
  conclude_read(1, 4 * MTU);
}

static void write_behind_a_read(const char *title, uint32_t length) {
  begin(title);
  fill(&responder, 0, MTU);
  post(IBV_WR_RDMA_READ, 0, MTU, IBV_SEND_SIGNALED);
  post(IBV_WR_RDMA_WRITE, 1, length, IBV_SEND_SIGNALED);
  await(&requester, 2);
  pass(&requester, 2);
  await(&responder, 2);
  lose(&responder, 1);
  conclude_read(0, MTU);
}

static void lost_atomic(const char *title, bool behind_a_write) {
  uint64_t *counter = (uint64_t *)responder.slots[1], *result = (uint64_t *)requester.slots[1];
  begin(title);
  *counter = 41;
  if (behind_a_write) post(IBV_WR_RDMA_WRITE, 0, 8, IBV_SEND_SIGNALED);
  post(IBV_WR_ATOMIC_FETCH_AND_ADD, 1, 8, IBV_SEND_SIGNALED);
  await(&requester, 1 + behind_a_write);
  pass(&requester, ALL);
  await(&responder, 1 + behind_a_write);
  lose(&responder, ALL);
  await(&requester, 1 + behind_a_write);
  settle();
  bool succeeded = completed(1, "atomic");
  printf("  The counter went from 41 to %lu, and the old value is given as %lu\n", *counter, *result);
  conclude(succeeded && *counter == 42 && *result == 41);
}

// The first slot begins a page, and the second lies 64 bytes into one.
static void write_on_demand(const char *title, int slot) {
  begin(title);
  struct ibv_mr *pinned = responder.mr;
  const int access = IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_WRITE | IBV_ACCESS_ON_DEMAND;
  if ((responder.mr = ibv_reg_mr(responder.pd, responder.slots[slot], SLOT, access))) {
    fill(&requester, slot, 8);
    post(IBV_WR_RDMA_WRITE, slot, 8, IBV_SEND_SIGNALED);
    await(&requester, 1);
    settle();
    bool succeeded = completed(slot, "write");
    uint8_t *found = memmem(responder.slots, 2 * SLOT, requester.slots[slot], 8);
    if (found) printf("  Its bytes are at offset %td of the region\n", found - responder.slots[slot]);
    conclude(succeeded && found == responder.slots[slot]);
    require(!ibv_dereg_mr(responder.mr), "deregister");
  } else {
    require(errno == EOPNOTSUPP || errno == EINVAL, "register memory on demand");
    printf("  Not run: this kernel's Soft-RoCE has no on-demand paging\n");
  }
  responder.mr = pinned;
}

void run_scripts(void) {
  sends("Sends of one, two and four packets, under loss and a stall", 3, (uint32_t[]){MTU, 2 * MTU, 4 * MTU});
  sends("The first two of them, with nothing behind", 2, (uint32_t[]){MTU, 2 * MTU});
  sends("Control: the seven packets as seven sends", 7, (uint32_t[]){MTU, MTU, MTU, MTU, MTU, MTU, MTU});
  send_behind_a_write("A send of one packet behind a write of two, under loss and a stall", false);
  send_behind_a_write("Control: the write as two writes", true);
  reordered_read("A read whose first packet overtakes the ACK of a write", true);
  reordered_read("Control: a read alone, whose second packet overtakes its first", false);
  stalled_read("A read behind a write, under loss and a stall", true);
  stalled_read("Control: the read alone", false);
  write_behind_a_read("A read whose answer is lost, with an empty write behind it", 0);
  write_behind_a_read("Control: the write has one byte", 1);
  lost_atomic("An atomic behind a write, with both answers lost", true);
  lost_atomic("Control: the atomic alone", false);
  write_on_demand("A write to offset 0 of an on-demand region that begins 64 bytes into a page", 1);
  write_on_demand("Control: the region begins a page", 0);
}
