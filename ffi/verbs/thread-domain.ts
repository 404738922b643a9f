/** Thread domains, and the parent domains that put queues under them. */

import type { Pointer } from "../library.ts";
import { contextOf, CREATE, DESTROY } from "./dispatch.ts";
import { optionalFunction } from "./optional.ts";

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
