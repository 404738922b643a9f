/** Memory on the device itself, and the region that has no memory at all. */

import { ibv_dm } from "../../structs/offloads.ts";
import { functionAt, type Pointer } from "../library.ts";
import { readMember } from "../memory.ts";
import { contextOf, CREATE, DESTROY } from "./dispatch.ts";
import { optionalFunction } from "./optional.ts";

const COPY_TO = { parameters: ["pointer", "u64", "pointer", "u64"], result: "i32", fast: true } as const;
const COPY_FROM = { parameters: ["pointer", "pointer", "u64", "u64"], result: "i32", fast: true } as const;
const REGISTER = { parameters: ["pointer", "pointer", "u64", "u64", "u32"], result: "pointer" } as const;
const ALLOCATE = { parameters: ["pointer"], result: "pointer" } as const;

/**
 * Takes some of the device's `max_dm_size` bytes, by an `ibv_alloc_dm_attr`, and returns the `ibv_dm *`. Returns 0n and
 * sets errno on failure.
 */
export function ibv_alloc_dm(context: Pointer, attr: Pointer): bigint {
  return optionalFunction(context, "alloc_dm", CREATE)(context, attr);
}

/** Frees device memory that is in no region. Returns 0, or an errno value. */
export function ibv_free_dm(dm: Pointer): number {
  return optionalFunction(contextOf(dm), "free_dm", DESTROY)(dm);
}

/**
 * Copies bytes to device memory. On mlx5 the offset and the length are multiples of 4. Returns 0, or an errno value.
 */
export function ibv_memcpy_to_dm(
  dm: Pointer,
  dm_offset: number | bigint,
  host_addr: Pointer,
  length: number | bigint,
): number {
  return functionAt(readMember(ibv_dm, dm, "memcpy_to_dm"), COPY_TO)(dm, dm_offset, host_addr, length);
}

/** Copies bytes from device memory, with the limits of `ibv_memcpy_to_dm`. Returns 0, or an errno value. */
export function ibv_memcpy_from_dm(
  host_addr: Pointer,
  dm: Pointer,
  dm_offset: number | bigint,
  length: number | bigint,
): number {
  return functionAt(readMember(ibv_dm, dm, "memcpy_from_dm"), COPY_FROM)(host_addr, dm, dm_offset, length);
}

/**
 * Registers device memory, and returns its `ibv_mr *`. `access` must have `IBV_ACCESS_ZERO_BASED`: requests address the
 * region from 0. Returns 0n and sets errno on failure.
 */
export function ibv_reg_dm_mr(
  pd: Pointer,
  dm: Pointer,
  dm_offset: number | bigint,
  length: number | bigint,
  access: number,
): bigint {
  return optionalFunction(contextOf(pd), "reg_dm_mr", REGISTER)(pd, dm, dm_offset, length, access);
}

/**
 * Makes a region whose local key discards what is written and reads as zeroes, and returns its `ibv_mr *`.
 * `ibv_dereg_mr` frees it. Returns 0n and sets errno on failure.
 */
export function ibv_alloc_null_mr(pd: Pointer): bigint {
  return optionalFunction(contextOf(pd), "alloc_null_mr", ALLOCATE)(pd);
}
