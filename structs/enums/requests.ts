/** The constants of `<infiniband/verbs.h>` for work requests and completions. */

/** What a send request does. */
export const ibv_wr_opcode = {
  IBV_WR_RDMA_WRITE: 0,
  IBV_WR_RDMA_WRITE_WITH_IMM: 1,
  IBV_WR_SEND: 2,
  IBV_WR_SEND_WITH_IMM: 3,
  IBV_WR_RDMA_READ: 4,
  IBV_WR_ATOMIC_CMP_AND_SWP: 5,
  IBV_WR_ATOMIC_FETCH_AND_ADD: 6,
  IBV_WR_LOCAL_INV: 7,
  IBV_WR_BIND_MW: 8,
  IBV_WR_SEND_WITH_INV: 9,
  IBV_WR_TSO: 10,
  IBV_WR_DRIVER1: 11,
  IBV_WR_FLUSH: 14,
  IBV_WR_ATOMIC_WRITE: 15,
} as const;

/** The bits of `ibv_send_wr.send_flags`. */
export const ibv_send_flags = {
  IBV_SEND_FENCE: 0x1,
  IBV_SEND_SIGNALED: 0x2,
  IBV_SEND_SOLICITED: 0x4,
  IBV_SEND_INLINE: 0x8,
  IBV_SEND_IP_CSUM: 0x10,
} as const;

/** How a work request ended. */
export const ibv_wc_status = {
  IBV_WC_SUCCESS: 0,
  IBV_WC_LOC_LEN_ERR: 1,
  IBV_WC_LOC_QP_OP_ERR: 2,
  IBV_WC_LOC_EEC_OP_ERR: 3,
  IBV_WC_LOC_PROT_ERR: 4,
  IBV_WC_WR_FLUSH_ERR: 5,
  IBV_WC_MW_BIND_ERR: 6,
  IBV_WC_BAD_RESP_ERR: 7,
  IBV_WC_LOC_ACCESS_ERR: 8,
  IBV_WC_REM_INV_REQ_ERR: 9,
  IBV_WC_REM_ACCESS_ERR: 10,
  IBV_WC_REM_OP_ERR: 11,
  IBV_WC_RETRY_EXC_ERR: 12,
  IBV_WC_RNR_RETRY_EXC_ERR: 13,
  IBV_WC_LOC_RDD_VIOL_ERR: 14,
  IBV_WC_REM_INV_RD_REQ_ERR: 15,
  IBV_WC_REM_ABORT_ERR: 16,
  IBV_WC_INV_EECN_ERR: 17,
  IBV_WC_INV_EEC_STATE_ERR: 18,
  IBV_WC_FATAL_ERR: 19,
  IBV_WC_RESP_TIMEOUT_ERR: 20,
  IBV_WC_GENERAL_ERR: 21,
  IBV_WC_TM_ERR: 22,
  IBV_WC_TM_RNDV_INCOMPLETE: 23,
} as const;

/** Which operation completed. Those of a receive queue have the `IBV_WC_RECV` bit. */
export const ibv_wc_opcode = {
  IBV_WC_SEND: 0,
  IBV_WC_RDMA_WRITE: 1,
  IBV_WC_RDMA_READ: 2,
  IBV_WC_COMP_SWAP: 3,
  IBV_WC_FETCH_ADD: 4,
  IBV_WC_BIND_MW: 5,
  IBV_WC_LOCAL_INV: 6,
  IBV_WC_TSO: 7,
  IBV_WC_FLUSH: 8,
  IBV_WC_ATOMIC_WRITE: 9,
  IBV_WC_RECV: 128,
  IBV_WC_RECV_RDMA_WITH_IMM: 129,
  IBV_WC_TM_ADD: 130,
  IBV_WC_TM_DEL: 131,
  IBV_WC_TM_SYNC: 132,
  IBV_WC_TM_RECV: 133,
  IBV_WC_TM_NO_TAG: 134,
  IBV_WC_DRIVER1: 135,
  IBV_WC_DRIVER2: 136,
  IBV_WC_DRIVER3: 137,
} as const;

/** The bits of `ibv_wc.wc_flags`. */
export const ibv_wc_flags = {
  IBV_WC_GRH: 0x1,
  IBV_WC_WITH_IMM: 0x2,
  IBV_WC_IP_CSUM_OK: 0x4,
  IBV_WC_WITH_INV: 0x8,
  IBV_WC_TM_SYNC_REQ: 0x10,
  IBV_WC_TM_MATCH: 0x20,
  IBV_WC_TM_DATA_VALID: 0x40,
} as const;
