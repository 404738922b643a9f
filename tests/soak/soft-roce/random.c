// Bursts of sends over a cable that loses packets and stalls at random, and never reorders.
#include "faults.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Small packets and a timeout of 4 ms keep a round short.
enum { MTU = 256, TIMEOUT_CODE = 10, FRAMES = 16, BURST = 4, MOST_TICKS = 4000 };
enum { LOSS_PERCENT = 10, STALL_PERCENT = 20, LONGEST_STALL = 24 };
enum outcome { RIGHT, WRONG, FAILED, STUCK, PENDING };

static bool chance(int percent) { return rand() % 100 < percent; }

static void carry(struct end *from, int *stalled) {
  if (*stalled > 0) {
    --*stalled;
    return;
  }
  while (from->waiting > 0) (chance(LOSS_PERCENT) ? lose : pass)(from, 1);
  if (chance(STALL_PERCENT)) *stalled = rand() % LONGEST_STALL;
}

static enum outcome judge(uint32_t length, int *received) {
  struct ibv_wc done;
  for (; ibv_poll_cq(responder.cq, 1, &done) == 1; ++*received) {
    if (done.status != IBV_WC_SUCCESS) return FAILED;
    if (*received == FRAMES || done.byte_len != length) return WRONG;
    if (memcmp(responder.slots[*received], requester.slots[*received], length) != 0) return WRONG;
  }
  while (ibv_poll_cq(requester.cq, 1, &done) == 1) {
    if (done.status != IBV_WC_SUCCESS) return FAILED;
    if (done.wr_id == FRAMES - 1) return *received == FRAMES ? RIGHT : WRONG;
  }
  return PENDING;
}

static enum outcome run_round(uint32_t length) {
  int stalled[2] = {0}, received = 0;
  connect_ends(IBV_MTU_256, TIMEOUT_CODE);
  for (int slot = 0; slot < FRAMES; slot++) {
    fill(&requester, slot, length);
    post(IBV_WR_SEND, slot, length, slot % BURST == BURST - 1 ? IBV_SEND_SIGNALED | IBV_SEND_SOLICITED : 0);
  }
  for (int ticks = 0; ticks < MOST_TICKS; ticks++) {
    carry(&requester, &stalled[0]);
    carry(&responder, &stalled[1]);
    tick();
    enum outcome outcome = judge(length, &received);
    if (outcome != PENDING) return outcome;
  }
  return STUCK;
}

void run_random(int rounds) {
  printf("\n%d rounds of %d sends, with %d%% loss and stalls at random\n", rounds, FRAMES, LOSS_PERCENT);
  for (int packets = 1; packets <= 4; packets *= 2) {
    int counts[PENDING] = {0};
    for (int round = 0; round < rounds; round++) counts[run_round(packets * MTU)]++;
    printf("  %d-packet sends: %d right, %d wrong with no error, %d ended by an error, %d stuck\n", packets,
           counts[RIGHT], counts[WRONG], counts[FAILED], counts[STUCK]);
  }
}
