/** The constants of `<infiniband/verbs.h>` for work queues, tag matching and other features of some devices. */

/** The kinds of work queue. */
export const ibv_wq_type = { IBV_WQT_RQ: 0 } as const;

/** The bits of `ibv_wq_init_attr.comp_mask`. */
export const ibv_wq_init_attr_mask = { IBV_WQ_INIT_ATTR_FLAGS: 0x1, IBV_WQ_INIT_ATTR_RESERVED: 0x2 } as const;

/** What a work queue does to each packet. */
export const ibv_wq_flags = {
  IBV_WQ_FLAGS_CVLAN_STRIPPING: 0x1,
  IBV_WQ_FLAGS_SCATTER_FCS: 0x2,
  IBV_WQ_FLAGS_DELAY_DROP: 0x4,
  IBV_WQ_FLAGS_PCI_WRITE_END_PADDING: 0x8,
  IBV_WQ_FLAGS_RESERVED: 0x10,
} as const;

/** A work queue's states. */
export const ibv_wq_state = { IBV_WQS_RESET: 0, IBV_WQS_RDY: 1, IBV_WQS_ERR: 2, IBV_WQS_UNKNOWN: 3 } as const;

/** The bits of `ibv_wq_attr.attr_mask`. */
export const ibv_wq_attr_mask = {
  IBV_WQ_ATTR_STATE: 0x1,
  IBV_WQ_ATTR_CURR_STATE: 0x2,
  IBV_WQ_ATTR_FLAGS: 0x4,
  IBV_WQ_ATTR_RESERVED: 0x8,
} as const;

/** The bits of `ibv_rwq_ind_table_init_attr.comp_mask`. */
export const ibv_ind_table_init_attr_mask = { IBV_CREATE_IND_TABLE_RESERVED: 0x1 } as const;

/** The hashes that can spread packets. */
export const ibv_rx_hash_function_flags = { IBV_RX_HASH_FUNC_TOEPLITZ: 0x1 } as const;

/** The bits of `rx_hash_fields_mask`: the parts of a packet that are hashed. */
export const ibv_rx_hash_fields = {
  IBV_RX_HASH_SRC_IPV4: 0x1n,
  IBV_RX_HASH_DST_IPV4: 0x2n,
  IBV_RX_HASH_SRC_IPV6: 0x4n,
  IBV_RX_HASH_DST_IPV6: 0x8n,
  IBV_RX_HASH_SRC_PORT_TCP: 0x10n,
  IBV_RX_HASH_DST_PORT_TCP: 0x20n,
  IBV_RX_HASH_SRC_PORT_UDP: 0x40n,
  IBV_RX_HASH_DST_PORT_UDP: 0x80n,
  IBV_RX_HASH_IPSEC_SPI: 0x100n,
  IBV_RX_HASH_INNER: 0x80000000n,
} as const;

/** The bits of `ibv_device_attr_ex.raw_packet_caps`. */
export const ibv_raw_packet_caps = {
  IBV_RAW_PACKET_CAP_CVLAN_STRIPPING: 0x1,
  IBV_RAW_PACKET_CAP_SCATTER_FCS: 0x2,
  IBV_RAW_PACKET_CAP_IP_CSUM: 0x4,
  IBV_RAW_PACKET_CAP_DELAY_DROP: 0x8,
} as const;

/** The bits of `ibv_device_attr_ex.tm_caps.flags`. */
export const ibv_tm_cap_flags = { IBV_TM_CAP_RC: 0x1 } as const;

/** The bits of each member of `ibv_device_attr_ex.pci_atomic_caps`. */
export const ibv_pci_atomic_op_size = {
  IBV_PCI_ATOMIC_OPERATION_4_BYTE_SIZE_SUP: 0x1,
  IBV_PCI_ATOMIC_OPERATION_8_BYTE_SIZE_SUP: 0x2,
  IBV_PCI_ATOMIC_OPERATION_16_BYTE_SIZE_SUP: 0x4,
} as const;

/** What an `ibv_ops_wr` does. */
export const ibv_ops_wr_opcode = { IBV_WR_TAG_ADD: 0, IBV_WR_TAG_DEL: 1, IBV_WR_TAG_SYNC: 2 } as const;

/** The bits of `ibv_ops_wr.flags`. */
export const ibv_ops_flags = { IBV_OPS_SIGNALED: 0x1, IBV_OPS_TM_SYNC: 0x2 } as const;

/** The flags of `ibv_query_qp_data_in_order`. */
export const ibv_query_qp_data_in_order_flags = { IBV_QUERY_QP_DATA_IN_ORDER_RETURN_CAPS: 0x1 } as const;

/** The bits that `ibv_query_qp_data_in_order` returns when it is asked for them. */
export const ibv_query_qp_data_in_order_caps = {
  IBV_QUERY_QP_DATA_IN_ORDER_WHOLE_MSG: 0x1,
  IBV_QUERY_QP_DATA_IN_ORDER_ALIGNED_128_BYTES: 0x2,
} as const;

/** The bits of `ibv_dm.comp_mask`. */
export const ibv_dm_mask = { IBV_DM_MASK_HANDLE: 0x1 } as const;

/** The bits of `ibv_parent_domain_init_attr.comp_mask`. */
export const ibv_parent_domain_init_attr_mask = {
  IBV_PARENT_DOMAIN_INIT_ATTR_ALLOCATORS: 0x1,
  IBV_PARENT_DOMAIN_INIT_ATTR_PD_CONTEXT: 0x2,
} as const;

/** The bits of `ibv_values_ex.comp_mask`. */
export const ibv_values_mask = { IBV_VALUES_MASK_RAW_CLOCK: 0x1, IBV_VALUES_MASK_RESERVED: 0x2 } as const;
