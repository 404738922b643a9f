/** The codes that the library gives. Any other errno name that C reports is passed on, so any string is one too. */
export type RdmaErrorCode =
  | `E${"ACCES" | "ADDRINUSE" | "ADDRNOTAVAIL" | "BUSY" | "CANCELED" | "CONNABORTED" | "CONNREFUSED" | "CONNRESET"}`
  | `E${"FAULT" | "HOSTUNREACH" | "INVAL" | "IO" | "ISCONN" | "LIBACC" | "MFILE" | "MSGSIZE" | "NETDOWN" | "NODEV"}`
  | `E${"NOMEM" | "NOSYS" | "NOTCONN" | "OPNOTSUPP" | "PERM" | "PIPE" | "PROTO" | "TIMEDOUT"}`
  | `ERR_${"CLOSED" | "REJECTED"}`
  | `IBV_WC_${
    | "WR_FLUSH"
    | "MW_BIND"
    | "BAD_RESP"
    | "RETRY_EXC"
    | "RNR_RETRY_EXC"
    | "FATAL"
    | "RESP_TIMEOUT"
    | "GENERAL"}_ERR`
  | `IBV_WC_LOC_${"LEN" | "QP_OP" | "PROT" | "ACCESS"}_ERR`
  | `IBV_WC_REM_${"INV_REQ" | "ACCESS" | "OP" | "ABORT"}_ERR`
  | `IBV_EVENT_${"CQ_ERR" | "SRQ_ERR" | "QP_FATAL" | "QP_REQ_ERR" | "QP_ACCESS_ERR" | "DEVICE_FATAL"}`
  | "IBV_QPS_ERR"
  // Plain `string` would swallow the others, and an editor would offer none.
  | string & Record<never, never>;

/** What an {@link RdmaError} records beside its message. */
export interface RdmaErrorOptions {
  /** See {@link RdmaError.code}. */
  code: RdmaErrorCode;
  /** See {@link RdmaError.call}. */
  call: string;
  /** See {@link RdmaError.index}. */
  index?: number;
  /** See {@link RdmaError.vendorError}. */
  vendorError?: number;
  /** The earlier failure that led to this one. */
  cause?: unknown;
}

/** A failure of the device, the network, the C libraries or a peer. Its message names the likely cause and the fix. */
export class RdmaError extends Error {
  /** Always `"RdmaError"`. */
  override readonly name: string = "RdmaError";
  /** What to branch on: an errno name such as `"ENOMEM"`, or a status such as `"IBV_WC_RETRY_EXC_ERR"`. */
  readonly code: RdmaErrorCode;
  /** The C call that failed, or the method that refused before it made one. */
  readonly call: string;
  /** When posting a list fails: the request that was refused. Those before it were posted. */
  declare readonly index?: number;
  /** When a completion failed: the device's own syndrome, which its vendor can interpret. */
  declare readonly vendorError?: number;

  /** Makes an error whose message is `call: detail (code)`. */
  constructor(detail: string, options: RdmaErrorOptions) {
    const { code, call, index, vendorError, cause } = options;
    super(`${call}: ${detail} (${code})`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.call = call;
    if (index !== undefined) this.index = index;
    if (vendorError !== undefined) this.vendorError = vendorError;
  }
}
