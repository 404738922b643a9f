/** The constants of `<infiniband/verbs.h>` for prefetching, flushing and completion moderation. */

/** What `ibv_advise_mr` is to do with the pages. */
export const ibv_advise_mr_advice = {
  IBV_ADVISE_MR_ADVICE_PREFETCH: 0,
  IBV_ADVISE_MR_ADVICE_PREFETCH_WRITE: 1,
  IBV_ADVISE_MR_ADVICE_PREFETCH_NO_FAULT: 2,
} as const;

/** The flags of `ibv_advise_mr`. A macro in C. */
export const ibv_advise_mr_flags = { IBV_ADVISE_MR_FLAG_FLUSH: 0x1 } as const;

/** How far a flush pushes earlier writes: until all can see them, or until they survive a loss of power. */
export const ibv_placement_type = { IBV_FLUSH_GLOBAL: 0x1, IBV_FLUSH_PERSISTENT: 0x2 } as const;

/** Whether a flush covers its range or the whole region. */
export const ibv_selectivity_level = { IBV_FLUSH_RANGE: 0, IBV_FLUSH_MR: 1 } as const;

/** The bits of `ibv_modify_cq_attr.attr_mask`. */
export const ibv_cq_attr_mask = { IBV_CQ_ATTR_MODERATE: 0x1, IBV_CQ_ATTR_RESERVED: 0x2 } as const;
