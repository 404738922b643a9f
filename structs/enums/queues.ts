/** The constants of `<infiniband/verbs.h>` for memory and queues. */

/** What may be done to a memory region, or through a window or a queue pair. */
export const ibv_access_flags = {
  IBV_ACCESS_LOCAL_WRITE: 0x1,
  IBV_ACCESS_REMOTE_WRITE: 0x2,
  IBV_ACCESS_REMOTE_READ: 0x4,
  IBV_ACCESS_REMOTE_ATOMIC: 0x8,
  IBV_ACCESS_MW_BIND: 0x10,
  IBV_ACCESS_ZERO_BASED: 0x20,
  IBV_ACCESS_ON_DEMAND: 0x40,
  IBV_ACCESS_HUGETLB: 0x80,
  IBV_ACCESS_FLUSH_GLOBAL: 0x100,
  IBV_ACCESS_FLUSH_PERSISTENT: 0x200,
  IBV_ACCESS_RELAXED_ORDERING: 0x100000,
} as const;

/** The access flags that a kernel may ignore. Macros in C. */
export const ibv_access_optional = {
  IBV_ACCESS_OPTIONAL_FIRST: 1048576,
  IBV_ACCESS_OPTIONAL_RANGE: 1072693248,
} as const;

/** What `ibv_rereg_mr` is to change. */
export const ibv_rereg_mr_flags = {
  IBV_REREG_MR_CHANGE_TRANSLATION: 0x1,
  IBV_REREG_MR_CHANGE_PD: 0x2,
  IBV_REREG_MR_CHANGE_ACCESS: 0x4,
  IBV_REREG_MR_FLAGS_SUPPORTED: 0x7,
} as const;

/** The failures of `ibv_rereg_mr`, which say whether the region can still be used. */
export const ibv_rereg_mr_err_code = {
  IBV_REREG_MR_ERR_INPUT: -1,
  IBV_REREG_MR_ERR_DONT_FORK_NEW: -2,
  IBV_REREG_MR_ERR_DO_FORK_OLD: -3,
  IBV_REREG_MR_ERR_CMD: -4,
  IBV_REREG_MR_ERR_CMD_AND_DO_FORK_NEW: -5,
} as const;

/** How a memory window is bound: by `ibv_bind_mw` (1) or by a send request (2). */
export const ibv_mw_type = { IBV_MW_TYPE_1: 1, IBV_MW_TYPE_2: 2 } as const;

/** The bits of `ibv_xrcd_init_attr.comp_mask`. */
export const ibv_xrcd_init_attr_mask = {
  IBV_XRCD_INIT_ATTR_FD: 0x1,
  IBV_XRCD_INIT_ATTR_OFLAGS: 0x2,
  IBV_XRCD_INIT_ATTR_RESERVED: 0x4,
} as const;

/** The bits of `ibv_cq_init_attr_ex.comp_mask`. */
export const ibv_cq_init_attr_mask = { IBV_CQ_INIT_ATTR_MASK_FLAGS: 0x1, IBV_CQ_INIT_ATTR_MASK_PD: 0x2 } as const;

/** The bits of `ibv_cq_init_attr_ex.flags`. */
export const ibv_create_cq_attr_flags = {
  IBV_CREATE_CQ_ATTR_SINGLE_THREADED: 0x1,
  IBV_CREATE_CQ_ATTR_IGNORE_OVERRUN: 0x2,
} as const;

/** The bits of `ibv_cq_init_attr_ex.wc_flags`, with the header's two ready-made sets. */
export const ibv_create_cq_wc_flags = {
  IBV_WC_EX_WITH_BYTE_LEN: 0x1n,
  IBV_WC_EX_WITH_IMM: 0x2n,
  IBV_WC_EX_WITH_QP_NUM: 0x4n,
  IBV_WC_EX_WITH_SRC_QP: 0x8n,
  IBV_WC_EX_WITH_SLID: 0x10n,
  IBV_WC_EX_WITH_SL: 0x20n,
  IBV_WC_EX_WITH_DLID_PATH_BITS: 0x40n,
  IBV_WC_EX_WITH_COMPLETION_TIMESTAMP: 0x80n,
  IBV_WC_EX_WITH_CVLAN: 0x100n,
  IBV_WC_EX_WITH_FLOW_TAG: 0x200n,
  IBV_WC_EX_WITH_TM_INFO: 0x400n,
  IBV_WC_EX_WITH_COMPLETION_TIMESTAMP_WALLCLOCK: 0x800n,
  IBV_WC_STANDARD_FLAGS: 0x7fn,
  IBV_CREATE_CQ_SUP_WC_FLAGS: 0xfffn,
} as const;

/** The kinds of shared receive queue. */
export const ibv_srq_type = { IBV_SRQT_BASIC: 0, IBV_SRQT_XRC: 1, IBV_SRQT_TM: 2 } as const;

/** What `ibv_modify_srq` is to change. */
export const ibv_srq_attr_mask = { IBV_SRQ_MAX_WR: 0x1, IBV_SRQ_LIMIT: 0x2 } as const;

/** The bits of `ibv_srq_init_attr_ex.comp_mask`. */
export const ibv_srq_init_attr_mask = {
  IBV_SRQ_INIT_ATTR_TYPE: 0x1,
  IBV_SRQ_INIT_ATTR_PD: 0x2,
  IBV_SRQ_INIT_ATTR_XRCD: 0x4,
  IBV_SRQ_INIT_ATTR_CQ: 0x8,
  IBV_SRQ_INIT_ATTR_TM: 0x10,
  IBV_SRQ_INIT_ATTR_RESERVED: 0x20,
} as const;

/** A queue pair's transports. */
export const ibv_qp_type = {
  IBV_QPT_RC: 2,
  IBV_QPT_UC: 3,
  IBV_QPT_UD: 4,
  IBV_QPT_RAW_PACKET: 8,
  IBV_QPT_XRC_SEND: 9,
  IBV_QPT_XRC_RECV: 10,
  IBV_QPT_DRIVER: 255,
} as const;

/** The bits of `ibv_qp_init_attr_ex.comp_mask`. */
export const ibv_qp_init_attr_mask = {
  IBV_QP_INIT_ATTR_PD: 0x1,
  IBV_QP_INIT_ATTR_XRCD: 0x2,
  IBV_QP_INIT_ATTR_CREATE_FLAGS: 0x4,
  IBV_QP_INIT_ATTR_MAX_TSO_HEADER: 0x8,
  IBV_QP_INIT_ATTR_IND_TABLE: 0x10,
  IBV_QP_INIT_ATTR_RX_HASH: 0x20,
  IBV_QP_INIT_ATTR_SEND_OPS_FLAGS: 0x40,
} as const;

/** The bits of `ibv_qp_init_attr_ex.create_flags`. */
export const ibv_qp_create_flags = {
  IBV_QP_CREATE_BLOCK_SELF_MCAST_LB: 0x2,
  IBV_QP_CREATE_SCATTER_FCS: 0x100,
  IBV_QP_CREATE_CVLAN_STRIPPING: 0x200,
  IBV_QP_CREATE_SOURCE_QPN: 0x400,
  IBV_QP_CREATE_PCI_WRITE_END_PADDING: 0x800,
} as const;

/** The bits of `ibv_qp_init_attr_ex.send_ops_flags`: which `ibv_wr_*` builders will be used. */
export const ibv_qp_create_send_ops_flags = {
  IBV_QP_EX_WITH_RDMA_WRITE: 0x1n,
  IBV_QP_EX_WITH_RDMA_WRITE_WITH_IMM: 0x2n,
  IBV_QP_EX_WITH_SEND: 0x4n,
  IBV_QP_EX_WITH_SEND_WITH_IMM: 0x8n,
  IBV_QP_EX_WITH_RDMA_READ: 0x10n,
  IBV_QP_EX_WITH_ATOMIC_CMP_AND_SWP: 0x20n,
  IBV_QP_EX_WITH_ATOMIC_FETCH_AND_ADD: 0x40n,
  IBV_QP_EX_WITH_LOCAL_INV: 0x80n,
  IBV_QP_EX_WITH_BIND_MW: 0x100n,
  IBV_QP_EX_WITH_SEND_WITH_INV: 0x200n,
  IBV_QP_EX_WITH_TSO: 0x400n,
  IBV_QP_EX_WITH_FLUSH: 0x800n,
  IBV_QP_EX_WITH_ATOMIC_WRITE: 0x1000n,
} as const;

/** The bits of `ibv_qp_open_attr.comp_mask`. */
export const ibv_qp_open_attr_mask = {
  IBV_QP_OPEN_ATTR_NUM: 0x1,
  IBV_QP_OPEN_ATTR_XRCD: 0x2,
  IBV_QP_OPEN_ATTR_CONTEXT: 0x4,
  IBV_QP_OPEN_ATTR_TYPE: 0x8,
  IBV_QP_OPEN_ATTR_RESERVED: 0x10,
} as const;

/** Which members of an `ibv_qp_attr` a call is to use. */
export const ibv_qp_attr_mask = {
  IBV_QP_STATE: 0x1,
  IBV_QP_CUR_STATE: 0x2,
  IBV_QP_EN_SQD_ASYNC_NOTIFY: 0x4,
  IBV_QP_ACCESS_FLAGS: 0x8,
  IBV_QP_PKEY_INDEX: 0x10,
  IBV_QP_PORT: 0x20,
  IBV_QP_QKEY: 0x40,
  IBV_QP_AV: 0x80,
  IBV_QP_PATH_MTU: 0x100,
  IBV_QP_TIMEOUT: 0x200,
  IBV_QP_RETRY_CNT: 0x400,
  IBV_QP_RNR_RETRY: 0x800,
  IBV_QP_RQ_PSN: 0x1000,
  IBV_QP_MAX_QP_RD_ATOMIC: 0x2000,
  IBV_QP_ALT_PATH: 0x4000,
  IBV_QP_MIN_RNR_TIMER: 0x8000,
  IBV_QP_SQ_PSN: 0x10000,
  IBV_QP_MAX_DEST_RD_ATOMIC: 0x20000,
  IBV_QP_PATH_MIG_STATE: 0x40000,
  IBV_QP_CAP: 0x80000,
  IBV_QP_DEST_QPN: 0x100000,
  IBV_QP_RATE_LIMIT: 0x2000000,
} as const;

/** A queue pair's states. */
export const ibv_qp_state = {
  IBV_QPS_RESET: 0,
  IBV_QPS_INIT: 1,
  IBV_QPS_RTR: 2,
  IBV_QPS_RTS: 3,
  IBV_QPS_SQD: 4,
  IBV_QPS_SQE: 5,
  IBV_QPS_ERR: 6,
  IBV_QPS_UNKNOWN: 7,
} as const;

/** The states of automatic path migration. */
export const ibv_mig_state = { IBV_MIG_MIGRATED: 0, IBV_MIG_REARM: 1, IBV_MIG_ARMED: 2 } as const;
