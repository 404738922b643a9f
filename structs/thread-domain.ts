/** The structs of thread domains and parent domains. */

import * as fields from "./fields/thread-domain.ts";
import { struct } from "./struct.ts";
import type { Struct, View } from "./types.ts";

/** The arguments of `ibv_alloc_td`, reserved for extensions. */
export const ibv_td_init_attr: Struct<typeof fields.ibv_td_init_attr> = struct(
  "ibv_td_init_attr",
  fields.ibv_td_init_attr,
);
/** A view of one `ibv_td_init_attr`. */
export type ibv_td_init_attr = View<typeof fields.ibv_td_init_attr>;

/** A thread domain. The library owns it. */
export const ibv_td: Struct<typeof fields.ibv_td> = struct("ibv_td", fields.ibv_td);
/** A view of one `ibv_td`. */
export type ibv_td = View<typeof fields.ibv_td>;

/** The arguments of `ibv_alloc_parent_domain`. `alloc` and `free` are addresses of C functions. */
export const ibv_parent_domain_init_attr: Struct<typeof fields.ibv_parent_domain_init_attr> = struct(
  "ibv_parent_domain_init_attr",
  fields.ibv_parent_domain_init_attr,
);
/** A view of one `ibv_parent_domain_init_attr`. */
export type ibv_parent_domain_init_attr = View<typeof fields.ibv_parent_domain_init_attr>;
