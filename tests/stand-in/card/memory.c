// The card's way into memory: through keys, and into whichever process owns it.
#include "card.h"
#include <sys/uio.h>

enum { MAX_INDIRECTION = 4, WRITES = IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_WRITE | IBV_ACCESS_REMOTE_ATOMIC };

// A peer may end at any moment. Any other failure means that the card was left with memory that is gone.
static bool moved(uint16_t process, ssize_t result, size_t length) {
  if (result == (ssize_t)length) return true;
  if (result < 0 && errno != ESRCH && alive(process)) perror("the stand-in card cannot reach a peer's memory");
  return false;
}

bool peek(uint16_t process, uint64_t address, void *to, size_t length) {
  if (process == self) return memmove(to, (void *)address, length), true;
  struct iovec here = {to, length}, there = {(void *)address, length};
  return alive(process) && moved(process, process_vm_readv(fabric->processes[process].pid, &here, 1, &there, 1, 0), length);
}

// The last byte lands last: programs watch it, in completions and in written messages alike.
void poke_in_order(uint16_t process, uint64_t address, const void *from, size_t length) {
  if (process == self) {
    uint8_t last = ((const uint8_t *)from)[length - 1];
    memmove((void *)address, from, length - 1);
    __atomic_store_n((uint8_t *)address + length - 1, last, __ATOMIC_RELEASE);
  } else if (alive(process)) {
    struct iovec here[] = {{(void *)from, length - 1}, {(char *)from + length - 1, 1}}, there = {(void *)address, length};
    moved(process, process_vm_writev(fabric->processes[process].pid, here, 2, &there, 1, 0), length);
  }
}

void hold(struct buffer *b, const void *bytes, size_t length) {
  b->process = self;
  b->held = bytes;
  b->length = length;
}

void name_memory(struct buffer *b, const struct object *owner, id pd, uint32_t access) {
  b->process = at(pd)->process;
  b->pd = pd;
  b->qp = id_of(owner);
  b->access = access;
  b->held = NULL;
  b->count = b->length = 0;
}

void add_segment(struct buffer *b, uint32_t key, uint64_t address, uint32_t length) {
  b->segments[b->count++] = (struct ibv_sge){address, length, key};
  b->length += length;
}

static const char zeroes[4096];

// Where `address` under `number` really is. `length` is cut to what is contiguous there. 0 if access is refused.
static uint64_t translate(const struct buffer *b, uint32_t number, uint64_t address, uint64_t *length, int depth) {
  if (number == NULL_KEY && !(b->access & ~IBV_ACCESS_LOCAL_WRITE)) return *length = MIN(*length, sizeof zeroes), (uint64_t)zeroes;
  const struct object *o = find(KEY, number >> 8);
  if (!o || depth > MAX_INDIRECTION) return 0;
  const struct key *key = &o->key;
  // The outer key grants the access. The keys beneath it need only let the card write.
  uint32_t access = depth == 0 ? b->access : b->access & WRITES ? IBV_ACCESS_LOCAL_WRITE : 0;
  if (key->tag != (uint8_t)number || key->unbound || key->pd != b->pd || (key->access & access) != access) return 0;
  if (key->qp_number != NO_QP && key->qp_number != b->qp) return 0;
  uint64_t offset = address - key->start;
  if (address < key->start || offset > key->length || *length > key->length - offset) return 0;
  if (key->type == REGION) return key->address + offset;

  const struct piece *piece = fabric->pieces[id_of(o)];
  uint64_t round = 0;
  for (uint32_t i = 0; i < key->entries; i++) round += piece[i].length;
  if (!round) return 0;
  uint64_t rounds = offset / round;
  for (offset %= round; offset >= piece->length; piece++) offset -= piece->length;
  *length = MIN(*length, piece->length - offset);
  return translate(b, piece->key, piece->address + rounds * piece->stride + offset, length, depth + 1);
}

static uint64_t locate(const struct buffer *b, uint64_t offset, uint64_t *length) {
  if (b->held) return (uint64_t)b->held + offset;
  const struct ibv_sge *segment = b->segments;
  for (; offset >= segment->length; segment++) offset -= segment->length;
  *length = MIN(*length, segment->length - offset);
  return translate(b, segment->lkey, segment->addr + offset, length, 0);
}

// Whether the keys allow the first `length` bytes to be touched.
bool accessible(const struct buffer *b, uint64_t length) {
  for (uint64_t done = 0, step; done < length; done += step) {
    step = length - done;
    if (!locate(b, done, &step)) return false;
  }
  return true;
}

// Both buffers are accessible, and one of them is in this process.
void copy(const struct buffer *to, uint64_t offset, const struct buffer *from, uint64_t length) {
  for (uint64_t done = 0, step; done < length; done += step) {
    step = length - done;
    uint64_t source = locate(from, done, &step), target = locate(to, offset + done, &step);
    if (target == (uint64_t)zeroes) continue;
    if (from->process == self) poke_in_order(to->process, target, (void *)source, step);
    else peek(from->process, source, (void *)target, step);
  }
}
