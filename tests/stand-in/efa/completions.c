// A completion queue is two rings, which libefa polls in turn. Nothing stops one from overrunning.
#include "efa.h"

void efa_complete(struct object *qp, enum side side, struct completion *entry) {
  enum { HEAD = 4 }; // The word that has the phase, and so must land last.
  struct object *o = at(side == SENDS ? qp->qp.send_cq : qp->qp.ring.cq);
  struct cq *cq = &o->cq;
  uint32_t count = cq->in_ring[side]++;
  char *slot = (char *)area_of(o)->completions + (side * cq->entries + (count & (cq->entries - 1))) * cq->entry_size;
  entry->qp_number = id_of(qp);
  entry->queue = side + 1;
  entry->phase = !(count & cq->entries);
  cq->produced++;
  if (o->process == self) {
    memcpy(slot + HEAD, (char *)entry + HEAD, 16 - HEAD);
    if (cq->entry_size > 16) memcpy(slot + 16, entry->source_gid, 16);
    __atomic_store_n((uint32_t *)slot, *(uint32_t *)entry, __ATOMIC_RELEASE);
  } else {
    poke_in_order(o->process, (uint64_t)slot + HEAD, (char *)entry + HEAD, cq->entry_size - HEAD);
    poke_in_order(o->process, (uint64_t)slot, entry, HEAD);
  }
  if (cq->armed) notify(o);
}

// The doorbell has the consumer's count in its low half, and the request for an event in its top bit.
void efa_arm(struct object *o) {
  uint32_t doorbell = area_of(o)->doorbell;
  if (!(doorbell >> 31)) return;
  o->cq.armed = ARMED;
  if ((uint16_t)(o->cq.produced - doorbell)) notify(o);
}
