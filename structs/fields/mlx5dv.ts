/**
 * Field lists of the mlx5 direct verbs.
 * @ignore
 */

export const mlx5dv_context = {
  version: "u8",
  flags: "u64",
  comp_mask: "u64",
  cqe_comp_caps: { max_num: "u32", supported_format: "u32" },
  sw_parsing_caps: { sw_parsing_offloads: "u32", supported_qpts: "u32" },
  striding_rq_caps: {
    min_single_stride_log_num_of_bytes: "u32",
    max_single_stride_log_num_of_bytes: "u32",
    min_single_wqe_log_num_of_strides: "u32",
    max_single_wqe_log_num_of_strides: "u32",
    supported_qpts: "u32",
  },
  tunnel_offloads_caps: "u32",
  max_dynamic_bfregs: "u32",
  max_clock_info_update_nsec: "u64",
  flow_action_flags: "u32",
  dc_odp_caps: "u32",
  hca_core_clock: "ptr",
  num_lag_ports: "u8",
  sig_caps: { block_size: "u64", block_prot: "u32", t10dif_bg: "u16", crc_type: "u16" },
  dci_streams_caps: { max_log_num_concurent: "u8", max_log_num_errored: "u8" },
  max_wr_memcpy_length: "u64",
  crypto_caps: {
    failed_selftests: "u16",
    crypto_engines: "u8",
    wrapped_import_method: "u8",
    log_max_num_deks: "u8",
    flags: "u32",
  },
  max_dc_rd_atom: "u64",
  max_dc_init_rd_atom: "u64",
  reg_c0: { value: "u32", mask: "u32" },
  ooo_recv_wrs_caps: { max_rc: "u32", max_xrc: "u32", max_dct: "u32", max_ud: "u32", max_uc: "u32" },
} as const;

export const mlx5dv_dc_init_attr = {
  dc_type: "i32",
  union: { dct_access_key: "u64", dci_streams: { log_num_concurent: "u8", log_num_errored: "u8" } },
} as const;

export const mlx5dv_qp_init_attr = {
  comp_mask: "u64",
  create_flags: "u32",
  dc_init_attr: mlx5dv_dc_init_attr,
  send_ops_flags: "u64",
} as const;

export const mlx5dv_qp_ex = {
  comp_mask: "u64",
  wr_set_dc_addr: "ptr",
  wr_mr_interleaved: "ptr",
  wr_mr_list: "ptr",
  wr_mkey_configure: "ptr",
  wr_set_mkey_access_flags: "ptr",
  wr_set_mkey_layout_list: "ptr",
  wr_set_mkey_layout_interleaved: "ptr",
  wr_set_mkey_sig_block: "ptr",
  wr_raw_wqe: "ptr",
  wr_set_dc_addr_stream: "ptr",
  wr_memcpy: "ptr",
  wr_set_mkey_crypto: "ptr",
} as const;

export const mlx5dv_mkey_init_attr = { pd: "ptr", create_flags: "u32", max_entries: "u16" } as const;

export const mlx5dv_mkey = { lkey: "u32", rkey: "u32" } as const;

export const mlx5dv_mr_interleaved = { addr: "u64", bytes_count: "u32", bytes_skip: "u32", lkey: "u32" } as const;
