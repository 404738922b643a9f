/** Sharing a context's objects with another process. */

import type { Pointer } from "../library.ts";
import { rareVerbs } from "../rare-libraries.ts";

/**
 * Opens the context that a copy of another's `cmd_fd` stands for, and returns its `ibv_context *`. `ibv_close_device`
 * closes the descriptor too. Returns 0n and sets errno on failure.
 */
export function ibv_import_device(cmd_fd: number): bigint {
  return rareVerbs.ibv_import_device(cmd_fd);
}

/** Gives an `ibv_pd *` for the `handle` of a domain in a shared context. Returns 0n and sets errno on failure. */
export function ibv_import_pd(context: Pointer, pd_handle: number): bigint {
  return rareVerbs.ibv_import_pd(context, pd_handle);
}

/** Frees what `ibv_import_pd` gave, and leaves the domain to its other users. */
export function ibv_unimport_pd(pd: Pointer): void {
  rareVerbs.ibv_unimport_pd(pd);
}

/**
 * Gives an `ibv_mr *`, whose `addr` is NULL, for the `handle` of a region in a shared domain. Returns 0n and sets errno
 * on failure.
 */
export function ibv_import_mr(pd: Pointer, mr_handle: number): bigint {
  return rareVerbs.ibv_import_mr(pd, mr_handle);
}

/** Frees what `ibv_import_mr` gave, and leaves the region to its other users. */
export function ibv_unimport_mr(mr: Pointer): void {
  rareVerbs.ibv_unimport_mr(mr);
}

/** Gives an `ibv_dm *` for the `handle` of device memory in a shared context. Returns 0n and sets errno on failure. */
export function ibv_import_dm(context: Pointer, dm_handle: number): bigint {
  return rareVerbs.ibv_import_dm(context, dm_handle);
}

/** Frees what `ibv_import_dm` gave, and leaves the memory to its other users. */
export function ibv_unimport_dm(dm: Pointer): void {
  rareVerbs.ibv_unimport_dm(dm);
}
