/** The direct verbs of AWS's EFA. In each, `inlen` is the size of the EFA struct, such as `efadv_device_attr.size`. */

import type { Pointer } from "../library.ts";
import { libefa } from "./library.ts";

/** Fills an `efadv_device_attr` of `inlen` bytes. Returns 0, or an errno value: `EOPNOTSUPP` if the device is no EFA. */
export function efadv_query_device(context: Pointer, attr: Pointer, inlen: number): number {
  return libefa.symbols.efadv_query_device(context, attr, inlen);
}

/** Fills an `efadv_ah_attr` of `inlen` bytes. Returns 0, or an errno value. */
export function efadv_query_ah(ah: Pointer, attr: Pointer, inlen: number): number {
  return libefa.symbols.efadv_query_ah(ah, attr, inlen);
}

/**
 * Fills an `efadv_mr_attr` of `inlen` bytes. Returns 0, or an errno value.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function efadv_query_mr(mr: Pointer, attr: Pointer, inlen: number): number {
  return libefa.symbols.efadv_query_mr(mr, attr, inlen);
}

/**
 * Makes an SRD queue pair from an `ibv_qp_init_attr` of type `IBV_QPT_DRIVER`, and returns its `ibv_qp *`. Returns 0n
 * and sets errno on failure.
 */
export function efadv_create_driver_qp(pd: Pointer, attr: Pointer, driver_qp_type: number): bigint {
  return libefa.symbols.efadv_create_driver_qp(pd, attr, driver_qp_type);
}

/**
 * Makes an SRD queue pair from an `ibv_qp_init_attr_ex` and an `efadv_qp_init_attr` of `inlen` bytes, and returns its
 * `ibv_qp *`. Only one made so can read and write, through the builders. Returns 0n and sets errno on failure.
 */
export function efadv_create_qp_ex(context: Pointer, attr_ex: Pointer, efa_attr: Pointer, inlen: number): bigint {
  return libefa.symbols.efadv_create_qp_ex(context, attr_ex, efa_attr, inlen);
}
