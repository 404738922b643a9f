import { RdmaError } from "../../../ffi/error.ts";
import { ibv_wc_status } from "../../../structs/enums/requests.ts";

/** How a work request ended: `"IBV_WC_SUCCESS"`, or the C name of its failure. */
export type CompletionStatus =
  | `IBV_WC_${"SUCCESS" | "WR_FLUSH_ERR" | "MW_BIND_ERR" | "BAD_RESP_ERR" | "RETRY_EXC_ERR" | "RNR_RETRY_EXC_ERR"}`
  | `IBV_WC_LOC_${"LEN" | "QP_OP" | "EEC_OP" | "PROT" | "ACCESS" | "RDD_VIOL"}_ERR`
  | `IBV_WC_REM_${"INV_REQ" | "ACCESS" | "OP" | "INV_RD_REQ" | "ABORT"}_ERR`
  | `IBV_WC_${"INV_EECN" | "INV_EEC_STATE" | "FATAL" | "RESP_TIMEOUT" | "GENERAL" | "TM"}_ERR`
  | "IBV_WC_TM_RNDV_INCOMPLETE";

const OBSOLETE = "a reliable-datagram context failed; no current device has that transport, so suspect the driver";

const EXPLANATIONS: Record<CompletionStatus, string> = {
  IBV_WC_SUCCESS: "the request succeeded",
  IBV_WC_LOC_LEN_ERR: "the message did not fit. Post receives at least as long as what the peer sends, " +
    "and 40 bytes longer for datagrams",
  IBV_WC_LOC_QP_OP_ERR: "the request is not valid on this queue pair: check its opcode, segments and length " +
    "against the queue pair's type and capacity. Soft-RoCE also says this when its host cannot send a packet",
  IBV_WC_LOC_EEC_OP_ERR: OBSOLETE,
  IBV_WC_LOC_PROT_ERR: "a local segment is outside its region, or the region has been closed, " +
    "is of another protection domain or lacks localWrite",
  IBV_WC_WR_FLUSH_ERR: "the request was flushed without being carried out, because the queue pair had stopped",
  IBV_WC_MW_BIND_ERR: "the window could not be bound. The region needs bindWindows, and localWrite for remote " +
    "changes; a type 2 window must be invalidated before it is bound again",
  IBV_WC_BAD_RESP_ERR: "the peer answered with an unexpected opcode; check that each side is connected to the other",
  IBV_WC_LOC_ACCESS_ERR: "a peer's write with immediate data broke the protection of a local region; " +
    "check the key, the range and remoteWrite",
  IBV_WC_REM_INV_REQ_ERR: "the peer found the request invalid. Its receive may be too short, its queue pair may " +
    "not allow this operation or so many reads at once (responderResources), or an atomic may be misaligned",
  IBV_WC_REM_ACCESS_ERR: "the peer refused access. The remote key is wrong or its region closed, the range is " +
    "outside the region, or the region lacks remoteRead, remoteWrite, remoteAtomic, remoteFlush or remotePersist",
  IBV_WC_REM_OP_ERR: "the peer could not complete the request, most often because its receive names bad memory",
  IBV_WC_RETRY_EXC_ERR: "the peer did not answer. It has exited or stopped its queue pair, the link is down, " +
    "or the two sides disagree on GID, LID, queue pair number, PSN or MTU",
  IBV_WC_RNR_RETRY_EXC_ERR: "the peer had no receive posted, and retries ran out. Post receives earlier, " +
    "or leave rnrRetryCount at 7, which retries without end",
  IBV_WC_LOC_RDD_VIOL_ERR: OBSOLETE,
  IBV_WC_REM_INV_RD_REQ_ERR: OBSOLETE,
  IBV_WC_REM_ABORT_ERR: "the peer abandoned the message part of the way through; it may have lost a packet or failed",
  IBV_WC_INV_EECN_ERR: OBSOLETE,
  IBV_WC_INV_EEC_STATE_ERR: OBSOLETE,
  IBV_WC_FATAL_ERR: "the device has failed; see the kernel log, then close the device and open it again",
  IBV_WC_RESP_TIMEOUT_ERR: "the response did not come in time; check the peer and the link",
  IBV_WC_GENERAL_ERR: "the device reported a transport error of no named kind; see vendorError and the kernel log",
  IBV_WC_TM_ERR: "tag matching failed; check the tag list's capacity and the operation posted",
  IBV_WC_TM_RNDV_INCOMPLETE: "the device matched a tag and left the rendezvous transfer for software to finish",
};

let names: CompletionStatus[] | undefined;

/** The name of a status. One that is newer than this library counts as a general error. */
export function statusName(status: number): CompletionStatus {
  return (names ??= Object.keys(ibv_wc_status) as CompletionStatus[])[status] ?? "IBV_WC_GENERAL_ERR";
}

/** The error for a completion that failed by itself. `note` adds what else is known, and `own` is the provider's cause. */
export function completionError(call: string, status: number, vendorError: number, note = "", own?: string): RdmaError {
  const code = statusName(status);
  return new RdmaError((own ?? EXPLANATIONS[code]) + note, { code, call, vendorError });
}

/** The error for a request that was never carried out, because of `cause`. An `ENODEV` cause is returned as it is. */
export function flushedError(call: string, cause: Error | undefined): RdmaError {
  if (cause instanceof RdmaError && cause.code === "ENODEV") return cause;
  const code = "IBV_WC_WR_FLUSH_ERR";
  const reason = cause ? `. It stopped on: ${cause.message}` : ", after an error of its own or at its owner's request";
  return new RdmaError(EXPLANATIONS[code] + reason, { code, call, cause });
}
