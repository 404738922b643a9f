// Prefetching and completion moderation. Moderation is checked and recorded, and holds back no event.
#include "card.h"
#include <rdma/ib_user_ioctl_verbs.h>
#include <sys/mman.h>

enum { MAX_MODERATION_COUNT = 0xffff, MAX_MODERATION_PERIOD = 0xfff };

struct ib_uverbs_cq_moderation last_moderation;

// It is off unless asked for, since tests of on-demand paging also look at what is pinned.
bool pages_on_demand(void) { return getenv("STAND_IN_ON_DEMAND"); }

void describe_tuning(struct ib_uverbs_ex_query_device_resp *out) {
  out->cq_moderation_caps = (struct ib_uverbs_cq_moderation_caps){MAX_MODERATION_COUNT, MAX_MODERATION_PERIOD};
  out->odp_caps.general_caps = pages_on_demand() ? IBV_ODP_SUPPORT : 0;
}

int modify_cq(struct command *c) {
  const struct ib_uverbs_ex_modify_cq *in = c->in;
  if (!owned(CQ, in->cq_handle, c->context) || in->attr_mask != IBV_CQ_ATTR_MODERATE) return EINVAL;
  if (in->attr.cq_period > MAX_MODERATION_PERIOD) return EINVAL;
  last_moderation = in->attr;
  return 0;
}

int advise(struct object *context, id pd, uint32_t advice, const struct ibv_sge *pieces, size_t count) {
  bool writes = advice == IB_UVERBS_ADVISE_MR_ADVICE_PREFETCH_WRITE;
  for (const struct ibv_sge *piece = pieces; piece < pieces + count; piece++) {
    struct object *o = owned(KEY, piece->lkey >> 8, context);
    if (!o || o->key.pd != pd) return ENOENT;
    if (!(o->key.access & IBV_ACCESS_ON_DEMAND)) return EINVAL;
    if (writes && !(o->key.access & IBV_ACCESS_LOCAL_WRITE)) return EPERM;
    uint64_t offset = piece->addr - o->key.start;
    if (piece->addr < o->key.start || offset + piece->length > o->key.length) return EFAULT;
    uint64_t start = o->key.address + offset, first = start & -(uint64_t)getpagesize();
    if (madvise((void *)first, start + piece->length - first, writes ? MADV_POPULATE_WRITE : MADV_POPULATE_READ)) return EFAULT;
  }
  return 0;
}
