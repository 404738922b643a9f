// Carries out requests. SRD promises no order, so the card takes the newest first, and lets others pass one that waits.
#include "efa.h"

enum { RETRY_NANOSECONDS = 200000, FOR_EVER = 7 };

static bool is_srd(const struct object *o) { return o->qp.type == IBV_QPT_DRIVER; }

static bool receive_waits(struct object *o) {
  uint32_t doorbell;
  return peek(o->process, (uint64_t)&area_of(o)->receive_doorbell, &doorbell, sizeof doorbell) && (uint16_t)doorbell != o->qp.ring.taken;
}

static uint16_t next_receive(struct object *o, struct buffer *into) {
  struct receive_entry entry;
  uint16_t request = 0;
  name_memory(into, o, o->qp.pd, IBV_ACCESS_LOCAL_WRITE);
  do {
    uint32_t place = o->qp.ring.taken++ & (o->qp.ring.entries - 1);
    if (!peek(o->process, (uint64_t)&area_of(o)->receives[place], &entry, sizeof entry)) break;
    if (entry.first) request = entry.request;
    add_segment(into, entry.key, entry.address, entry.length);
  } while (!entry.last);
  return request;
}

void efa_return_receives(struct object *o) {
  struct buffer unused;
  while (receive_waits(o)) efa_complete(o, RECEIVES, &(struct completion){next_receive(o, &unused), EFA_FLUSHED});
}

void efa_flush_receives(struct object *o) {
  if (!leaves_leftovers()) efa_return_receives(o);
}

static bool knows(const struct object *o, const struct object *peer) { return at(o->qp.pd)->handles[handle_number(peer->device)]; }

// Uses up a receive, for a message or for a write's immediate data. UD leaves room for a header, and writes none.
static int deliver(struct object *to, struct object *from, const struct send_entry *entry, const struct buffer *data) {
  struct buffer into;
  uint64_t skipped = is_srd(to) ? 0 : GRH_BYTES, length = skipped + data->length;
  struct completion done = {
    .request = next_receive(to, &into),
    .has_immediate = entry->has_immediate,
    .operation = entry->operation,
    .length = length,
    .handle = knows(to, from) ? handle_number(from->device) : NO_HANDLE,
    .source = id_of(from),
    .immediate = entry->immediate,
  };
  if (entry->operation == EFA_WRITE) {
    done.length_high = length >> 16;
  } else {
    memcpy(done.source_gid, &devices[from->device].gids[0], sizeof done.source_gid);
    done.status = length > into.length ? EFA_TOO_LONG : !accessible(&into, length) ? EFA_BAD_KEY : EFA_OK;
    if (!done.status) copy(&into, skipped, data, data->length);
  }
  efa_complete(to, RECEIVES, &done);
  return done.status == EFA_TOO_LONG ? EFA_SHORT_RECEIVE : done.status ? EFA_BAD_REMOTE_MEMORY : EFA_OK;
}

static int arrive(struct object *from, const struct send_entry *entry, const struct buffer *local) {
  struct object *to = find(QP, entry->qp_number);
  if (entry->handle > DEVICES) return EFA_NO_ANSWER;
  if (!to || handle_number(to->device) != entry->handle || !alive(to->process)) return EFA_NO_QUEUE_PAIR;
  if (to->qp.type != from->qp.type || !listening(to) || to->qp.attr.qkey != entry->qkey) return EFA_NO_QUEUE_PAIR;
  bool takes_receive = entry->operation == EFA_SEND || entry->has_immediate;
  if (takes_receive && !receive_waits(to)) return EFA_NO_RECEIVE;
  if (entry->operation != EFA_SEND) {
    if (!knows(to, from)) return EFA_UNKNOWN_PEER;
    struct buffer remote;
    name_memory(&remote, to, to->qp.pd, entry->operation == EFA_READ ? IBV_ACCESS_REMOTE_READ : IBV_ACCESS_REMOTE_WRITE);
    add_segment(&remote, entry->spans[0].key, entry->spans[0].address, entry->spans[0].length);
    if (remote.length != local->length || !accessible(&remote, remote.length)) return EFA_BAD_REMOTE_MEMORY;
    if (entry->operation == EFA_READ) copy(local, 0, &remote, remote.length);
    else copy(&remote, 0, local, remote.length);
  }
  return takes_receive ? deliver(to, from, entry, local) : EFA_OK;
}

static int carry_out(struct object *o, const struct send_entry *entry) {
  bool sends = entry->operation == EFA_SEND;
  if (o->qp.attr.qp_state == IBV_QPS_ERR) return EFA_FLUSHED;
  if (entry->operation > EFA_WRITE || (!sends && (entry->is_inline || !is_srd(o)))) return EFA_BAD_OPERATION;
  if (entry->handle > DEVICES + 1 || !at(o->qp.pd)->handles[entry->handle]) return EFA_BAD_HANDLE;
  // Even an empty read or write has one segment, with a key that exists.
  if (!sends && (entry->count != 1 || !find(KEY, entry->spans[1].key >> 8))) return EFA_BAD_KEY;
  struct buffer local;
  name_memory(&local, o, o->qp.pd, entry->operation == EFA_READ ? IBV_ACCESS_LOCAL_WRITE : 0);
  if (entry->is_inline) hold(&local, entry->bytes, entry->count);
  for (const struct span *s = entry->spans + !sends; !entry->is_inline && s < entry->spans + !sends + entry->count; s++) {
    add_segment(&local, s->key, s->address, s->length);
  }
  if (local.length > (sends ? EFA_MTU : EFA_MAX_RDMA)) return EFA_TOO_LONG;
  if (!accessible(&local, local.length)) return EFA_BAD_KEY;
  int status = arrive(o, entry, &local);
  return is_srd(o) ? status : EFA_OK;
}

static void finish(struct object *o, const struct send_entry *entry, int status) {
  efa_complete(o, SENDS, &(struct completion){entry->request, status, .operation = entry->operation});
}

static const struct send_entry *next_send(struct object *o) {
  union area *area = area_of(o);
  if (o->qp.next_block == (uint16_t)area->send_doorbell) return NULL;
  return &area->sends[o->qp.next_block++ & (o->qp.send_blocks - 1)];
}

void efa_run_sends(struct object *o) {
  union area *area = area_of(o);
  if (holding && o->qp.attr.qp_state != IBV_QPS_ERR) return;
  for (const struct send_entry *entry; (entry = next_send(o));) {
    if (is_srd(o)) area->unfinished[area->unfinished_count++] = *entry;
    else finish(o, entry, carry_out(o, entry));
  }
  for (uint32_t i = area->unfinished_count; i-- > 0;) {
    int status = carry_out(o, &area->unfinished[i]);
    if (status == EFA_NO_RECEIVE && o->qp.attr.rnr_retry == FOR_EVER) continue;
    finish(o, &area->unfinished[i], status);
    area->unfinished[i] = area->unfinished[--area->unfinished_count];
  }
  if (area->unfinished_count && !o->qp.retry_at) retry_after(o, RETRY_NANOSECONDS);
}

void efa_run_sends_hollow(struct object *o) {
  for (const struct send_entry *entry; (entry = next_send(o));) finish(o, entry, EFA_OK);
}

// Each receive is filled to the end of its first segment, by a message from its own queue pair.
void efa_run_receives_hollow(struct object *o) {
  const union area *area = area_of(o);
  while (o->qp.ring.taken != (uint16_t)area->receive_doorbell) {
    const struct receive_entry *entry = &area->receives[o->qp.ring.taken++ & (o->qp.ring.entries - 1)];
    struct completion done = {entry->request, .length = entry->length, .handle = handle_number(o->device), .source = id_of(o)};
    if (entry->first) efa_complete(o, RECEIVES, &done);
  }
}
