/** The XRC calls of the 2008 API: passed through on MLNX_OFED, and built on today's calls on rdma-core. */

import {
  ibv_qp_init_attr_mask,
  ibv_qp_open_attr_mask,
  ibv_qp_type,
  ibv_srq_init_attr_mask,
  ibv_srq_type,
  ibv_xrcd_init_attr_mask,
} from "../../structs/enums/queues.ts";
import { ibv_qp_init_attr_legacy } from "../../structs/exp.ts";
import {
  ibv_qp,
  ibv_qp_init_attr_ex,
  ibv_qp_open_attr,
  ibv_srq,
  ibv_srq_init_attr,
  ibv_srq_init_attr_ex,
  ibv_xrcd_init_attr,
} from "../../structs/verbs.ts";
import { Errno } from "../libc.ts";
import { type Pointer, toAddress } from "../library.ts";
import { errno, output, pointee, structAt } from "../memory.ts";
import { contextOf } from "./dispatch.ts";
import { libibverbs } from "./library.ts";
import { ibv_create_qp_ex, ibv_destroy_qp, ibv_modify_qp, ibv_query_qp } from "./queue-pair.ts";
import { ibv_create_srq_ex } from "./shared-receive-queue.ts";
import { ibv_close_xrcd, ibv_open_qp, ibv_open_xrcd } from "./xrc.ts";

const exported = (): boolean => libibverbs.has("ibv_open_xrc_domain");

// The legacy calls name a receive queue pair by its number, and today's by a handle. A handle is a registration.
const registered = new Map<string, bigint>();
const keyOf = (domain: Pointer, qp_num: number): string => `${toAddress(domain)}:${qp_num}`;

function withHandle(domain: Pointer, qp_num: number, use: (qp: bigint) => number): number {
  const qp = registered.get(keyOf(domain, qp_num));
  return qp === undefined ? Errno.EINVAL : use(qp);
}

/**
 * Opens the XRC domain tied to the file `fd`, or with -1 and `O_CREAT` a private one, and returns its `ibv_xrc_domain
 * *`. Returns 0n and sets errno on failure.
 */
export function ibv_open_xrc_domain(context: Pointer, fd: number, oflag: number): bigint {
  if (exported()) return libibverbs.symbols.ibv_open_xrc_domain(context, fd, oflag);
  const { IBV_XRCD_INIT_ATTR_FD, IBV_XRCD_INIT_ATTR_OFLAGS } = ibv_xrcd_init_attr_mask;
  const comp_mask = IBV_XRCD_INIT_ATTR_FD | IBV_XRCD_INIT_ATTR_OFLAGS;
  return ibv_open_xrcd(context, ibv_xrcd_init_attr.create({ comp_mask, fd, oflags: oflag }));
}

/**
 * Closes an XRC domain, once its queues are destroyed and its receive queue pairs unregistered. Returns 0, or an errno
 * value.
 */
export function ibv_close_xrc_domain(domain: Pointer): number {
  if (exported()) return libibverbs.symbols.ibv_close_xrc_domain(domain);
  return ibv_close_xrcd(domain);
}

/**
 * Makes an XRC shared receive queue, and returns its `ibv_srq *`. `ibv_get_srq_num` gives its number. Returns 0n and
 * sets errno on failure.
 */
export function ibv_create_xrc_srq(pd: Pointer, xrc_domain: Pointer, xrc_cq: Pointer, srq_init_attr: Pointer): bigint {
  if (exported()) return libibverbs.symbols.ibv_create_xrc_srq(pd, xrc_domain, xrc_cq, srq_init_attr);
  const mask = ibv_srq_init_attr_mask;
  const asked = pointee(ibv_srq_init_attr, srq_init_attr);
  const extended = ibv_srq_init_attr_ex.create({
    srq_context: asked.srq_context,
    attr: asked.attr,
    comp_mask: mask.IBV_SRQ_INIT_ATTR_TYPE | mask.IBV_SRQ_INIT_ATTR_PD | mask.IBV_SRQ_INIT_ATTR_XRCD |
      mask.IBV_SRQ_INIT_ATTR_CQ,
    srq_type: ibv_srq_type.IBV_SRQT_XRC,
    pd: toAddress(pd),
    xrcd: toAddress(xrc_domain),
    cq: toAddress(xrc_cq),
  });
  const srq = ibv_create_srq_ex(contextOf(pd), extended);
  if (srq === 0n) return srq;
  asked.attr = extended.attr;
  // libibverbs leaves this unset in an XRC queue.
  structAt(ibv_srq, srq).srq_context = asked.srq_context;
  return srq;
}

/**
 * Makes a receive queue pair in the `xrc_domain` of an `ibv_qp_init_attr_legacy`, registers this thread with it, and
 * stores its number in 32 bits. Returns 0, or an errno value.
 */
export function ibv_create_xrc_rcv_qp(init_attr: Pointer, xrc_rcv_qpn: Pointer): number {
  if (exported()) return libibverbs.symbols.ibv_create_xrc_rcv_qp(init_attr, xrc_rcv_qpn);
  const { xrc_domain, qp_context } = pointee(ibv_qp_init_attr_legacy, init_attr);
  const qp = ibv_create_qp_ex(
    contextOf(xrc_domain),
    ibv_qp_init_attr_ex.create({
      qp_context,
      qp_type: ibv_qp_type.IBV_QPT_XRC_RECV,
      comp_mask: ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_XRCD,
      xrcd: xrc_domain,
    }),
  );
  if (qp === 0n) return errno() || Errno.EINVAL;
  const { qp_num } = structAt(ibv_qp, qp);
  registered.set(keyOf(xrc_domain, qp_num), qp);
  output(xrc_rcv_qpn, 4).setUint32(0, qp_num, true);
  return 0;
}

/** As `ibv_modify_qp`, for a receive queue pair that this thread is registered with. Returns 0, or an errno value. */
export function ibv_modify_xrc_rcv_qp(
  xrc_domain: Pointer,
  xrc_qp_num: number,
  attr: Pointer,
  attr_mask: number,
): number {
  if (exported()) return libibverbs.symbols.ibv_modify_xrc_rcv_qp(xrc_domain, xrc_qp_num, attr, attr_mask);
  return withHandle(xrc_domain, xrc_qp_num, (qp) => ibv_modify_qp(qp, attr, attr_mask));
}

/** As `ibv_query_qp`, for a receive queue pair that this thread is registered with. Returns 0, or an errno value. */
export function ibv_query_xrc_rcv_qp(
  xrc_domain: Pointer,
  xrc_qp_num: number,
  attr: Pointer,
  attr_mask: number,
  init_attr: Pointer,
): number {
  if (exported()) return libibverbs.symbols.ibv_query_xrc_rcv_qp(xrc_domain, xrc_qp_num, attr, attr_mask, init_attr);
  return withHandle(xrc_domain, xrc_qp_num, (qp) => ibv_query_qp(qp, attr, attr_mask, init_attr));
}

/**
 * Registers this thread with a receive queue pair, which lives for as long as anyone is registered. Returns 0, or an
 * errno value.
 */
export function ibv_reg_xrc_rcv_qp(xrc_domain: Pointer, xrc_qp_num: number): number {
  if (exported()) return libibverbs.symbols.ibv_reg_xrc_rcv_qp(xrc_domain, xrc_qp_num);
  const key = keyOf(xrc_domain, xrc_qp_num);
  if (registered.has(key)) return 0;
  const mask = ibv_qp_open_attr_mask;
  const qp = ibv_open_qp(
    contextOf(xrc_domain),
    ibv_qp_open_attr.create({
      comp_mask: mask.IBV_QP_OPEN_ATTR_NUM | mask.IBV_QP_OPEN_ATTR_XRCD | mask.IBV_QP_OPEN_ATTR_TYPE,
      qp_num: xrc_qp_num,
      xrcd: toAddress(xrc_domain),
      qp_type: ibv_qp_type.IBV_QPT_XRC_RECV,
    }),
  );
  if (qp === 0n) return errno() || Errno.EINVAL;
  registered.set(key, qp);
  return 0;
}

/**
 * Ends this thread's registration with a receive queue pair. The last one to end destroys it. Returns 0, or an errno
 * value.
 */
export function ibv_unreg_xrc_rcv_qp(xrc_domain: Pointer, xrc_qp_num: number): number {
  if (exported()) return libibverbs.symbols.ibv_unreg_xrc_rcv_qp(xrc_domain, xrc_qp_num);
  const result = withHandle(xrc_domain, xrc_qp_num, ibv_destroy_qp);
  if (result === 0) registered.delete(keyOf(xrc_domain, xrc_qp_num));
  return result;
}
