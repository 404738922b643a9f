/**
 * Field lists of thread domains and parent domains.
 * @ignore
 */

export const ibv_td_init_attr = { comp_mask: "u32" } as const;

export const ibv_td = { context: "ptr" } as const;

export const ibv_parent_domain_init_attr = {
  pd: "ptr",
  td: "ptr",
  comp_mask: "u32",
  alloc: "ptr",
  free: "ptr",
  pd_context: "ptr",
} as const;
