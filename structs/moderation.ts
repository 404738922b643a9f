/** The structs of completion moderation. */

import * as fields from "./fields/moderation.ts";
import { struct } from "./struct.ts";
import type { Struct, View } from "./types.ts";

/** The arguments of `ibv_modify_cq`: an event waits for `cq_count` completions, or `cq_period` microseconds. */
export const ibv_modify_cq_attr: Struct<typeof fields.ibv_modify_cq_attr> = struct(
  "ibv_modify_cq_attr",
  fields.ibv_modify_cq_attr,
);
/** A view of one `ibv_modify_cq_attr`. */
export type ibv_modify_cq_attr = View<typeof fields.ibv_modify_cq_attr>;
