/** XRC on today's calls. */

import { Errno } from "../libc.ts";
import type { Pointer } from "../library.ts";
import { failWith } from "../memory.ts";
import { contextOf, CREATE, DESTROY, extendedFunction, openedQueuePairs, USE } from "./dispatch.ts";

/**
 * Opens an XRC domain from an `ibv_xrcd_init_attr`, and returns its `ibv_xrcd *`. Returns 0n and sets errno on failure:
 * `EOPNOTSUPP` if the device has no XRC.
 */
export function ibv_open_xrcd(context: Pointer, xrcd_init_attr: Pointer): bigint {
  return extendedFunction(context, "open_xrcd", CREATE)?.(context, xrcd_init_attr) ?? failWith(Errno.EOPNOTSUPP, 0n);
}

/** Closes an XRC domain that nothing of this process uses any more. Returns 0, or an errno value. */
export function ibv_close_xrcd(xrcd: Pointer): number {
  return extendedFunction(contextOf(xrcd), "close_xrcd", DESTROY)?.(xrcd) ?? Errno.EOPNOTSUPP;
}

/** Stores in 32 bits the number by which senders address an XRC shared receive queue. Returns 0, or an errno value. */
export function ibv_get_srq_num(srq: Pointer, srq_num: Pointer): number {
  return extendedFunction(contextOf(srq), "get_srq_num", USE)?.(srq, srq_num) ?? Errno.EOPNOTSUPP;
}

/**
 * Opens the existing XRC receive queue pair that an `ibv_qp_open_attr` names, and returns an `ibv_qp *` for it. Returns
 * 0n and sets errno on failure.
 */
export function ibv_open_qp(context: Pointer, qp_open_attr: Pointer): bigint {
  const qp = extendedFunction(context, "open_qp", CREATE)?.(context, qp_open_attr) ?? failWith(Errno.EOPNOTSUPP, 0n);
  if (qp !== 0n) openedQueuePairs.add(qp);
  return qp;
}
