/** The structs of `<infiniband/efadv.h>`, for AWS's EFA. */

import * as fields from "./fields/efadv.ts";
import { struct } from "./struct.ts";
import type { Struct, View } from "./types.ts";

/** An EFA device's own limits, from `efadv_query_device`. */
export const efadv_device_attr: Struct<typeof fields.efadv_device_attr> = struct(
  "efadv_device_attr",
  fields.efadv_device_attr,
);
/** A view of one `efadv_device_attr`. */
export type efadv_device_attr = View<typeof fields.efadv_device_attr>;

/** The EFA arguments of `efadv_create_qp_ex`. An older library refuses `flags` and `sl` unless they are 0. */
export const efadv_qp_init_attr: Struct<typeof fields.efadv_qp_init_attr> = struct(
  "efadv_qp_init_attr",
  fields.efadv_qp_init_attr,
);
/** A view of one `efadv_qp_init_attr`. */
export type efadv_qp_init_attr = View<typeof fields.efadv_qp_init_attr>;

/** The device's number for an address handle, from `efadv_query_ah`. */
export const efadv_ah_attr: Struct<typeof fields.efadv_ah_attr> = struct("efadv_ah_attr", fields.efadv_ah_attr);
/** A view of one `efadv_ah_attr`. */
export type efadv_ah_attr = View<typeof fields.efadv_ah_attr>;

/** The interconnects through which the device reaches a region, from `efadv_query_mr`. */
export const efadv_mr_attr: Struct<typeof fields.efadv_mr_attr> = struct("efadv_mr_attr", fields.efadv_mr_attr);
/** A view of one `efadv_mr_attr`. */
export type efadv_mr_attr = View<typeof fields.efadv_mr_attr>;
