/** Sharing a context's objects with another process, and keeping objects to one thread. */

import type { Pointer } from "../library.ts";
import { rareVerbs } from "../rare-libraries.ts";
import { contextOf, CREATE, DESTROY } from "./dispatch.ts";
import { optionalFunction } from "./optional.ts";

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

/**
 * Makes a thread domain, and returns its `ibv_td *`. Queues under it are for one thread at a time, so a provider may
 * leave their locks out. Returns 0n and sets errno on failure.
 */
export function ibv_alloc_td(context: Pointer, init_attr: Pointer): bigint {
  return optionalFunction(context, "alloc_td", CREATE)(context, init_attr);
}

/** Frees a thread domain that no parent domain uses. Returns 0, or an errno value. */
export function ibv_dealloc_td(td: Pointer): number {
  return optionalFunction(contextOf(td), "dealloc_td", DESTROY)(td);
}

/**
 * Joins a protection domain to a thread domain or an allocator, and returns an `ibv_pd *` to use in its place.
 * `ibv_dealloc_pd` frees it. Returns 0n and sets errno on failure.
 */
export function ibv_alloc_parent_domain(context: Pointer, attr: Pointer): bigint {
  return optionalFunction(context, "alloc_parent_domain", CREATE)(context, attr);
}
