/**
 * Field lists of completion moderation.
 * @ignore
 */

export const ibv_modify_cq_attr = { attr_mask: "u32", moderate: { cq_count: "u16", cq_period: "u16" } } as const;
