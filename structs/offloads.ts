/** The structs of work queues, tag matching, device memory and other features of some devices. */

import * as fields from "./fields/offloads.ts";
import { struct } from "./struct.ts";
import type { Struct, View } from "./types.ts";

/** The arguments of `ibv_create_wq`. */
export const ibv_wq_init_attr: Struct<typeof fields.ibv_wq_init_attr> = struct(
  "ibv_wq_init_attr",
  fields.ibv_wq_init_attr,
);
/** A view of one `ibv_wq_init_attr`. */
export type ibv_wq_init_attr = View<typeof fields.ibv_wq_init_attr>;

/** The arguments of `ibv_modify_wq`. */
export const ibv_wq_attr: Struct<typeof fields.ibv_wq_attr> = struct("ibv_wq_attr", fields.ibv_wq_attr);
/** A view of one `ibv_wq_attr`. */
export type ibv_wq_attr = View<typeof fields.ibv_wq_attr>;

/** A receive queue that stands alone. The library owns it. */
export const ibv_wq: Struct<typeof fields.ibv_wq> = struct("ibv_wq", fields.ibv_wq);
/** A view of one `ibv_wq`. */
export type ibv_wq = View<typeof fields.ibv_wq>;

/** The arguments of `ibv_create_rwq_ind_table`. `ind_tbl` points to an array of `ibv_wq *`. */
export const ibv_rwq_ind_table_init_attr: Struct<typeof fields.ibv_rwq_ind_table_init_attr> = struct(
  "ibv_rwq_ind_table_init_attr",
  fields.ibv_rwq_ind_table_init_attr,
);
/** A view of one `ibv_rwq_ind_table_init_attr`. */
export type ibv_rwq_ind_table_init_attr = View<typeof fields.ibv_rwq_ind_table_init_attr>;

/** The work queues among which a hash spreads packets. The library owns it. */
export const ibv_rwq_ind_table: Struct<typeof fields.ibv_rwq_ind_table> = struct(
  "ibv_rwq_ind_table",
  fields.ibv_rwq_ind_table,
);
/** A view of one `ibv_rwq_ind_table`. */
export type ibv_rwq_ind_table = View<typeof fields.ibv_rwq_ind_table>;

/** A request of `ibv_post_srq_ops`. Adding a tag sets `tm.handle`, by which it is deleted. */
export const ibv_ops_wr: Struct<typeof fields.ibv_ops_wr> = struct("ibv_ops_wr", fields.ibv_ops_wr);
/** A view of one `ibv_ops_wr`. */
export type ibv_ops_wr = View<typeof fields.ibv_ops_wr>;

/** The arguments of `ibv_modify_qp_rate_limit`. The rate is in kilobits a second, and the sizes in bytes. */
export const ibv_qp_rate_limit_attr: Struct<typeof fields.ibv_qp_rate_limit_attr> = struct(
  "ibv_qp_rate_limit_attr",
  fields.ibv_qp_rate_limit_attr,
);
/** A view of one `ibv_qp_rate_limit_attr`. */
export type ibv_qp_rate_limit_attr = View<typeof fields.ibv_qp_rate_limit_attr>;

/** A vendor's options for a connection, on which both ends agree as it is made. */
export const ibv_ece: Struct<typeof fields.ibv_ece> = struct("ibv_ece", fields.ibv_ece);
/** A view of one `ibv_ece`. */
export type ibv_ece = View<typeof fields.ibv_ece>;

/** The arguments of `ibv_alloc_dm`. */
export const ibv_alloc_dm_attr: Struct<typeof fields.ibv_alloc_dm_attr> = struct(
  "ibv_alloc_dm_attr",
  fields.ibv_alloc_dm_attr,
);
/** A view of one `ibv_alloc_dm_attr`. */
export type ibv_alloc_dm_attr = View<typeof fields.ibv_alloc_dm_attr>;

/** A piece of the device's own memory. The library owns it. */
export const ibv_dm: Struct<typeof fields.ibv_dm> = struct("ibv_dm", fields.ibv_dm);
/** A view of one `ibv_dm`. */
export type ibv_dm = View<typeof fields.ibv_dm>;

/** The device's clock, from `ibv_query_rt_values_ex`. `comp_mask` asks for it, and then says if it was read. */
export const ibv_values_ex: Struct<typeof fields.ibv_values_ex> = struct("ibv_values_ex", fields.ibv_values_ex);
/** A view of one `ibv_values_ex`. */
export type ibv_values_ex = View<typeof fields.ibv_values_ex>;
