/**
 * Field lists of `<infiniband/efadv.h>`, for AWS's EFA.
 * @ignore
 */

export const efadv_device_attr = {
  comp_mask: "u64",
  max_sq_wr: "u32",
  max_rq_wr: "u32",
  max_sq_sge: "u16",
  max_rq_sge: "u16",
  inline_buf_size: "u16",
  reserved: "u8[2]",
  device_caps: "u32",
  max_rdma_size: "u32",
} as const;

export const efadv_qp_init_attr = {
  comp_mask: "u64",
  driver_qp_type: "u32",
  flags: "u16",
  sl: "u8",
  reserved: "u8[1]",
} as const;

export const efadv_ah_attr = { comp_mask: "u64", ahn: "u16", reserved: "u8[6]" } as const;

export const efadv_mr_attr = {
  comp_mask: "u64",
  ic_id_validity: "u16",
  recv_ic_id: "u16",
  rdma_read_ic_id: "u16",
  rdma_recv_ic_id: "u16",
} as const;
