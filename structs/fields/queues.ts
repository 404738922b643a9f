/**
 * Field lists of the objects that a context makes, and of their attributes.
 * @ignore
 */

import { ibv_gid } from "./device.ts";

export const ibv_pd = { context: "ptr", handle: "u32" } as const;

export const ibv_mr = {
  context: "ptr",
  pd: "ptr",
  addr: "ptr",
  length: "u64",
  handle: "u32",
  lkey: "u32",
  rkey: "u32",
} as const;

export const ibv_mw = { context: "ptr", pd: "ptr", rkey: "u32", handle: "u32", type: "i32" } as const;

export const ibv_xrcd = { context: "ptr" } as const;

export const ibv_xrcd_init_attr = { comp_mask: "u32", fd: "i32", oflags: "i32" } as const;

export const ibv_global_route = {
  dgid: ibv_gid,
  flow_label: "u32",
  sgid_index: "u8",
  hop_limit: "u8",
  traffic_class: "u8",
} as const;

export const ibv_grh = {
  version_tclass_flow: "u32",
  paylen: "u16",
  next_hdr: "u8",
  hop_limit: "u8",
  sgid: ibv_gid,
  dgid: ibv_gid,
} as const;

export const ibv_ah_attr = {
  grh: ibv_global_route,
  dlid: "u16",
  sl: "u8",
  src_path_bits: "u8",
  static_rate: "u8",
  is_global: "u8",
  port_num: "u8",
} as const;

export const ibv_ah = { context: "ptr", pd: "ptr", handle: "u32" } as const;

export const ibv_comp_channel = { context: "ptr", fd: "i32", refcnt: "i32" } as const;

export const ibv_cq = {
  context: "ptr",
  channel: "ptr",
  cq_context: "ptr",
  handle: "u32",
  cqe: "i32",
  mutex: "pthread_mutex_t",
  cond: "pthread_cond_t",
  comp_events_completed: "u32",
  async_events_completed: "u32",
} as const;

export const ibv_cq_init_attr_ex = {
  cqe: "u32",
  cq_context: "ptr",
  channel: "ptr",
  comp_vector: "u32",
  wc_flags: "u64",
  comp_mask: "u32",
  flags: "u32",
  parent_domain: "ptr",
} as const;

export const ibv_poll_cq_attr = { comp_mask: "u32" } as const;

export const ibv_cq_ex = {
  context: "ptr",
  channel: "ptr",
  cq_context: "ptr",
  handle: "u32",
  cqe: "i32",
  mutex: "pthread_mutex_t",
  cond: "pthread_cond_t",
  comp_events_completed: "u32",
  async_events_completed: "u32",
  comp_mask: "u32",
  status: "i32",
  wr_id: "u64",
  start_poll: "ptr",
  next_poll: "ptr",
  end_poll: "ptr",
  read_opcode: "ptr",
  read_vendor_err: "ptr",
  read_byte_len: "ptr",
  read_imm_data: "ptr",
  read_qp_num: "ptr",
  read_src_qp: "ptr",
  read_wc_flags: "ptr",
  read_slid: "ptr",
  read_sl: "ptr",
  read_dlid_path_bits: "ptr",
  read_completion_ts: "ptr",
  read_cvlan: "ptr",
  read_flow_tag: "ptr",
  read_tm_info: "ptr",
  read_completion_wallclock_ns: "ptr",
} as const;

export const ibv_srq_attr = { max_wr: "u32", max_sge: "u32", srq_limit: "u32" } as const;

export const ibv_srq_init_attr = { srq_context: "ptr", attr: ibv_srq_attr } as const;

export const ibv_srq_init_attr_ex = {
  srq_context: "ptr",
  attr: ibv_srq_attr,
  comp_mask: "u32",
  srq_type: "i32",
  pd: "ptr",
  xrcd: "ptr",
  cq: "ptr",
  tm_cap: { max_num_tags: "u32", max_ops: "u32" },
} as const;

export const ibv_srq = {
  context: "ptr",
  srq_context: "ptr",
  pd: "ptr",
  handle: "u32",
  mutex: "pthread_mutex_t",
  cond: "pthread_cond_t",
  events_completed: "u32",
} as const;

export const ibv_qp_cap = {
  max_send_wr: "u32",
  max_recv_wr: "u32",
  max_send_sge: "u32",
  max_recv_sge: "u32",
  max_inline_data: "u32",
} as const;

export const ibv_qp_init_attr = {
  qp_context: "ptr",
  send_cq: "ptr",
  recv_cq: "ptr",
  srq: "ptr",
  cap: ibv_qp_cap,
  qp_type: "i32",
  sq_sig_all: "i32",
} as const;

export const ibv_qp_init_attr_ex = {
  qp_context: "ptr",
  send_cq: "ptr",
  recv_cq: "ptr",
  srq: "ptr",
  cap: ibv_qp_cap,
  qp_type: "i32",
  sq_sig_all: "i32",
  comp_mask: "u32",
  pd: "ptr",
  xrcd: "ptr",
  create_flags: "u32",
  max_tso_header: "u16",
  rwq_ind_tbl: "ptr",
  rx_hash_conf: { rx_hash_function: "u8", rx_hash_key_len: "u8", rx_hash_key: "ptr", rx_hash_fields_mask: "u64" },
  source_qpn: "u32",
  send_ops_flags: "u64",
} as const;

export const ibv_qp_open_attr = {
  comp_mask: "u32",
  qp_num: "u32",
  xrcd: "ptr",
  qp_context: "ptr",
  qp_type: "i32",
} as const;

export const ibv_qp_attr = {
  qp_state: "i32",
  cur_qp_state: "i32",
  path_mtu: "i32",
  path_mig_state: "i32",
  qkey: "u32",
  rq_psn: "u32",
  sq_psn: "u32",
  dest_qp_num: "u32",
  qp_access_flags: "u32",
  cap: ibv_qp_cap,
  ah_attr: ibv_ah_attr,
  alt_ah_attr: ibv_ah_attr,
  pkey_index: "u16",
  alt_pkey_index: "u16",
  en_sqd_async_notify: "u8",
  sq_draining: "u8",
  max_rd_atomic: "u8",
  max_dest_rd_atomic: "u8",
  min_rnr_timer: "u8",
  port_num: "u8",
  timeout: "u8",
  retry_cnt: "u8",
  rnr_retry: "u8",
  alt_port_num: "u8",
  alt_timeout: "u8",
  rate_limit: "u32",
} as const;

export const ibv_qp = {
  context: "ptr",
  qp_context: "ptr",
  pd: "ptr",
  send_cq: "ptr",
  recv_cq: "ptr",
  srq: "ptr",
  handle: "u32",
  qp_num: "u32",
  state: "i32",
  qp_type: "i32",
  mutex: "pthread_mutex_t",
  cond: "pthread_cond_t",
  events_completed: "u32",
} as const;

export const ibv_qp_ex = {
  qp_base: ibv_qp,
  comp_mask: "u64",
  wr_id: "u64",
  wr_flags: "u32",
  wr_atomic_cmp_swp: "ptr",
  wr_atomic_fetch_add: "ptr",
  wr_bind_mw: "ptr",
  wr_local_inv: "ptr",
  wr_rdma_read: "ptr",
  wr_rdma_write: "ptr",
  wr_rdma_write_imm: "ptr",
  wr_send: "ptr",
  wr_send_imm: "ptr",
  wr_send_inv: "ptr",
  wr_send_tso: "ptr",
  wr_set_ud_addr: "ptr",
  wr_set_xrc_srqn: "ptr",
  wr_set_inline_data: "ptr",
  wr_set_inline_data_list: "ptr",
  wr_set_sge: "ptr",
  wr_set_sge_list: "ptr",
  wr_start: "ptr",
  wr_complete: "ptr",
  wr_abort: "ptr",
  wr_atomic_write: "ptr",
  wr_flush: "ptr",
} as const;
