// Memory keys: regions, which the kernel makes, and windows and indirect keys, which a UMR request fills in.
#include "card.h"
#include <sys/mman.h>

struct object *create_key(struct object *context, struct object *pd, enum key_type type) {
  struct object *o = create(KEY, context);
  if (!o) return NULL;
  use(o, pd);
  o->key = (struct key){type, id_of(pd), NO_QP, .tag = type == INDIRECT ? 0 : ++fabric->tag, .unbound = type != REGION};
  return o;
}

// Pinning is not modelled, but what the kernel could not pin is refused.
static int check_region(uint64_t start, uint64_t length, uint64_t iova, uint32_t access) {
  uint64_t page = getpagesize(), first = start & ~(page - 1);
  if (access & (IBV_ACCESS_REMOTE_WRITE | IBV_ACCESS_REMOTE_ATOMIC) && !(access & IBV_ACCESS_LOCAL_WRITE)) return EINVAL;
  if (access & IBV_ACCESS_ON_DEMAND) return pages_on_demand() ? 0 : EOPNOTSUPP;
  if (!length || start + length < start || (start ^ iova) & (page - 1)) return EINVAL;
  if (msync((void *)first, start + length - first, MS_ASYNC)) return EFAULT;
  if (!(access & (IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_MW_BIND))) return 0;
  return madvise((void *)first, page, MADV_POPULATE_WRITE) && !madvise((void *)first, page, MADV_POPULATE_READ) ? EFAULT : 0;
}

void place_region(struct key *key, uint64_t start, uint64_t length, uint64_t iova, uint32_t access) {
  key->address = start;
  key->length = length;
  key->start = iova;
  key->access = access;
}

int reg_mr(struct command *c) {
  const struct ib_uverbs_reg_mr *in = c->in;
  struct object *pd = owned(PD, in->pd_handle, c->context);
  int error = pd ? check_region(in->start, in->length, in->hca_va, in->access_flags) : EINVAL;
  if (error) return error;
  struct object *o = create_key(c->context, pd, REGION);
  if (!o) return ENOMEM;
  place_region(&o->key, in->start, in->length, in->hca_va, in->access_flags);
  *(struct ib_uverbs_reg_mr_resp *)c->out = (struct ib_uverbs_reg_mr_resp){id_of(o), key_of(o), key_of(o)};
  return 0;
}

int rereg_mr(struct command *c) {
  const struct ib_uverbs_rereg_mr *in = c->in;
  struct object *o = owned(KEY, in->mr_handle, c->context);
  if (!o) return EINVAL;
  struct key next = o->key;
  if (in->flags & IBV_REREG_MR_CHANGE_TRANSLATION) place_region(&next, in->start, in->length, in->hca_va, next.access);
  if (in->flags & IBV_REREG_MR_CHANGE_ACCESS) next.access = in->access_flags;
  if (in->flags & IBV_REREG_MR_CHANGE_PD) next.pd = in->pd_handle;
  int error = owned(PD, next.pd, c->context) ? check_region(next.address, next.length, next.start, next.access) : EINVAL;
  if (error) return error;
  at(o->key.pd)->users--;
  at(o->uses[0] = next.pd)->users++;
  o->key = next;
  *(struct ib_uverbs_rereg_mr_resp *)c->out = (struct ib_uverbs_rereg_mr_resp){key_of(o), key_of(o)};
  return 0;
}

int dereg_mr(struct command *c) { return destroy(KEY, c); }

int alloc_mw(struct command *c) {
  const struct ib_uverbs_alloc_mw *in = c->in;
  struct object *pd = owned(PD, in->pd_handle, c->context);
  if (!pd || (in->mw_type != IBV_MW_TYPE_1 && in->mw_type != IBV_MW_TYPE_2)) return EINVAL;
  struct object *o = create_key(c->context, pd, in->mw_type == IBV_MW_TYPE_1 ? WINDOW_1 : WINDOW_2);
  if (!o) return ENOMEM;
  o->key.capacity = 4;
  o->key.remote_invalidate = in->mw_type == IBV_MW_TYPE_2;
  *(struct ib_uverbs_alloc_mw_resp *)c->out = (struct ib_uverbs_alloc_mw_resp){id_of(o), key_of(o)};
  return 0;
}

int dealloc_mw(struct command *c) { return destroy(KEY, c); }

int create_indirect_key(struct object *context, const __be32 *in, id *made) {
  enum { PD_WORD = 7, REMOTE_INVALIDATE = 1 << 24, CAPACITY_WORD = 17, MAX_CAPACITY = 4096 };
  struct object *pd = owned(PD, be32toh(in[PD_WORD]) & MASK24, context);
  if (!pd || be32toh(in[CAPACITY_WORD]) > MAX_CAPACITY) return EINVAL;
  struct object *o = create_key(context, pd, INDIRECT);
  if (!o) return ENOMEM;
  o->key.capacity = be32toh(in[CAPACITY_WORD]);
  o->key.remote_invalidate = be32toh(in[PD_WORD]) & REMOTE_INVALIDATE;
  *made = id_of(o);
  return 0;
}

// Reads a list of pieces, or a pattern that repeats. Returns how many there are.
static uint32_t read_pieces(struct piece *pieces, const void *layout, uint32_t slots) {
  enum { REPEAT = 0x400 };
  const struct mlx5_wqe_umr_repeat_block_seg *block = layout;
  uint32_t count = 0;
  // No key is 0x400, because the lowest places in the table are never given out.
  if (be32toh(block->op) == REPEAT) {
    for (; count < MIN(be16toh(block->num_ent), slots - 1); count++) {
      const struct mlx5_wqe_umr_repeat_ent_seg *e = &block->entries[count];
      pieces[count] = (struct piece){be32toh(e->memkey), be16toh(e->byte_count), be16toh(e->stride), be64toh(e->va)};
    }
    return count;
  }
  for (const struct mlx5_wqe_umr_klm_seg *e = layout; slots--; e++) {
    if (e->byte_count) pieces[count++] = (struct piece){be32toh(e->mkey), be32toh(e->byte_count), 0, be64toh(e->address)};
  }
  return count;
}

static uint32_t changed_access(uint32_t access, uint64_t mask, uint8_t given) {
#define RIGHT(card, verbs) {MLX5_WQE_UMR_CTRL_MKEY_MASK_ACCESS_##card, MLX5_WQE_MKEY_CONTEXT_ACCESS_FLAGS_##card, IBV_ACCESS_##verbs}
  static const struct { uint32_t mask, given, access; } rights[] = {
    RIGHT(LOCAL_WRITE, LOCAL_WRITE), RIGHT(REMOTE_READ, REMOTE_READ), RIGHT(REMOTE_WRITE, REMOTE_WRITE), RIGHT(ATOMIC, REMOTE_ATOMIC)};
  for (int i = 0; i < 4; i++) {
    if (mask & rights[i].mask) access = (access & ~rights[i].access) | (given & rights[i].given ? rights[i].access : 0);
  }
  return access;
}

// Carries out a UMR request, which is how libmlx5 binds and invalidates.
bool configure_key(struct object *qp, const uint8_t *entry, size_t size) {
  const struct mlx5_wqe_ctrl_seg *head = (const void *)entry;
  const struct mlx5_wqe_umr_ctrl_seg *control = (const void *)(head + 1);
  const struct mlx5_wqe_mkey_context_seg *given = (const void *)(control + 1);
  uint32_t slots = be16toh(control->klm_octowords);
  struct object *o = find(KEY, be32toh(head->imm) >> 8);
  if (size < 2 * BLOCK + slots * 16 || !o || o->key.type == REGION || o->key.pd != qp->qp.pd) return false;
  struct key *key = &o->key;
  if (control->flags & MLX5_WQE_UMR_CTRL_FLAG_CHECK_FREE && !key->unbound) return false;
  if (control->flags & MLX5_WQE_UMR_CTRL_FLAG_CHECK_QPN && key->qp_number != NO_QP && key->qp_number != id_of(qp)) return false;
  if (slots > key->capacity) return false;

  uint64_t mask = be64toh(control->mkey_mask);
  if (mask & MLX5_WQE_UMR_CTRL_MKEY_MASK_FREE) key->unbound = given->free & MLX5_WQE_MKEY_CONTEXT_FREE;
  if (mask & MLX5_WQE_UMR_CTRL_MKEY_MASK_MKEY) key->tag = be32toh(given->qpn_mkey);
  if (mask & MLX5_WQE_UMR_CTRL_MKEY_MASK_QPN) key->qp_number = be32toh(given->qpn_mkey) >> 8;
  if (mask & MLX5_WQE_UMR_CTRL_MKEY_MASK_START_ADDR) key->start = be64toh(given->start_addr);
  if (mask & MLX5_WQE_UMR_CTRL_MKEY_MASK_LEN) key->length = be64toh(given->len);
  key->access = changed_access(key->access, mask, given->access_flags);
  if (slots) key->entries = read_pieces(fabric->pieces[id_of(o)], given + 1, slots);
  return true;
}

bool invalidate_remotely(struct object *qp, id pd, uint32_t number) {
  struct object *o = find(KEY, number >> 8);
  if (!o || key_of(o) != number || !o->key.remote_invalidate || o->key.pd != pd) return false;
  if (o->key.qp_number != NO_QP && o->key.qp_number != id_of(qp)) return false;
  o->key.unbound = true;
  o->key.qp_number = NO_QP;
  return true;
}
