/** The ways in which a connection ends badly. */

import { RdmaError } from "./below.ts";

/** The `call` of an error that belongs to the connection as a whole, whichever method reports it. */
const CALL = "connection";

export function connectionError(code: string, detail: string, cause?: unknown): RdmaError {
  return new RdmaError(detail, { code, call: CALL, cause });
}

/** The error for a peer that broke the wire format. `what` continues "the peer ...". */
export function protocolError(what: string, cause?: unknown): RdmaError {
  return connectionError("EPROTO", `the peer ${what}`, cause);
}

export function peerClosedError(): RdmaError {
  return connectionError("EPIPE", "the peer has closed the connection");
}

/** The error for a SEND of the peer's that did not fit its receive. */
export function overlongError(settings: { framing: boolean; receiveSize: number }, cause: unknown): RdmaError {
  if (settings.framing) return protocolError("sent a frame that was longer than its credit allowed", cause);
  return connectionError("EMSGSIZE", `the peer sent more than the receiveSize of ${settings.receiveSize} bytes`, cause);
}

/** The error for a plain connection that ended with no receive to spare, where a SEND that finds none ends it. */
export function overrunError(cause: unknown): RdmaError {
  const detail = "the connection ended while no receive was posted, so messages may have been lost. On iWARP a peer " +
    "without framing must not send more than this side has receives for";
  return connectionError("ECONNRESET", detail, cause);
}

/** Puts what stopped a connection in terms of connections. `removed` says whether its device has gone. */
export function explain(error: unknown, removed: boolean): unknown {
  if (removed) return connectionError("ENODEV", "the RDMA device has been removed", error);
  if (!(error instanceof RdmaError) || error.call === CALL) return error;
  switch (error.code) {
    case "ENODEV":
    case "ENOMEM":
    case "EMFILE":
      return error;
    case "ECONNRESET":
      return connectionError(error.code, "the peer went away without closing: it has exited, failed or aborted", error);
    case "IBV_WC_RETRY_EXC_ERR":
      return connectionError("ETIMEDOUT", `the peer has stopped answering, on ${error.message}`, error);
    default:
      return connectionError("ECONNABORTED", `the queue pair has stopped, on ${error.message}`, error);
  }
}
