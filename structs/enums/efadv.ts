/** The constants of `<infiniband/efadv.h>`. All are anonymous enums in C. */

/** EFA's own transports, for a queue pair of type `IBV_QPT_DRIVER`. */
export const efadv_qp_driver_type = { EFADV_QP_DRIVER_TYPE_SRD: 0 } as const;

/** The bits of `efadv_qp_init_attr.flags`. */
export const efadv_qp_flags = { EFADV_QP_FLAGS_UNSOLICITED_WRITE_RECV: 0x1 } as const;

/** The bits of `efadv_device_attr.device_caps`. */
export const efadv_device_caps = {
  EFADV_DEVICE_ATTR_CAPS_RDMA_READ: 0x1,
  EFADV_DEVICE_ATTR_CAPS_RNR_RETRY: 0x2,
  EFADV_DEVICE_ATTR_CAPS_CQ_WITH_SGID: 0x4,
  EFADV_DEVICE_ATTR_CAPS_RDMA_WRITE: 0x8,
  EFADV_DEVICE_ATTR_CAPS_UNSOLICITED_WRITE_RECV: 0x10,
} as const;

/** The bits of `efadv_mr_attr.ic_id_validity`. */
export const efadv_mr_attr_validity = {
  EFADV_MR_ATTR_VALIDITY_RECV_IC_ID: 0x1,
  EFADV_MR_ATTR_VALIDITY_RDMA_READ_IC_ID: 0x2,
  EFADV_MR_ATTR_VALIDITY_RDMA_RECV_IC_ID: 0x4,
} as const;
