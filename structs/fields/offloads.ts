/**
 * Field lists of work queues, tag matching, device memory and other features of some devices.
 * @ignore
 */

export const ibv_wq_init_attr = {
  wq_context: "ptr",
  wq_type: "i32",
  max_wr: "u32",
  max_sge: "u32",
  pd: "ptr",
  cq: "ptr",
  comp_mask: "u32",
  create_flags: "u32",
} as const;

export const ibv_wq_attr = {
  attr_mask: "u32",
  wq_state: "i32",
  curr_wq_state: "i32",
  flags: "u32",
  flags_mask: "u32",
} as const;

export const ibv_wq = {
  context: "ptr",
  wq_context: "ptr",
  pd: "ptr",
  cq: "ptr",
  wq_num: "u32",
  handle: "u32",
  state: "i32",
  wq_type: "i32",
  post_recv: "ptr",
  mutex: "pthread_mutex_t",
  cond: "pthread_cond_t",
  events_completed: "u32",
  comp_mask: "u32",
} as const;

export const ibv_rwq_ind_table_init_attr = { log_ind_tbl_size: "u32", ind_tbl: "ptr", comp_mask: "u32" } as const;

export const ibv_rwq_ind_table = {
  context: "ptr",
  ind_tbl_handle: "i32",
  ind_tbl_num: "i32",
  comp_mask: "u32",
} as const;

export const ibv_ops_wr = {
  wr_id: "u64",
  next: "ptr",
  opcode: "i32",
  flags: "i32",
  tm: {
    unexpected_cnt: "u32",
    handle: "u32",
    add: { recv_wr_id: "u64", sg_list: "ptr", num_sge: "i32", tag: "u64", mask: "u64" },
  },
} as const;

export const ibv_qp_rate_limit_attr = {
  rate_limit: "u32",
  max_burst_sz: "u32",
  typical_pkt_sz: "u16",
  comp_mask: "u32",
} as const;

export const ibv_ece = { vendor_id: "u32", options: "u32", comp_mask: "u32" } as const;

export const ibv_alloc_dm_attr = { length: "u64", log_align_req: "u32", comp_mask: "u32" } as const;

export const ibv_dm = {
  context: "ptr",
  memcpy_to_dm: "ptr",
  memcpy_from_dm: "ptr",
  comp_mask: "u32",
  handle: "u32",
} as const;

export const ibv_values_ex = { comp_mask: "u32", raw_clock: { tv_sec: "i64", tv_nsec: "i64" } } as const;
