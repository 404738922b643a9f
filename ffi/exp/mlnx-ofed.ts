/** Tells the two libraries apart. The main entry needs this, and none of the experimental structs. */

import { libibverbs } from "../verbs/library.ts";

let mlnxOfed: boolean | undefined;

/** Whether libibverbs is MLNX_OFED's, which has the same file name as rdma-core's. Throws if there is neither. */
export function isMlnxOfed(): boolean {
  const has = (symbol: string): boolean => libibverbs.has(symbol);
  return mlnxOfed ??= ["ibv_open_xrc_domain", "ibv_exp_cmd_query_device"].every(has) &&
    !["ibv_get_pkey_index", "ibv_qp_to_qp_ex"].some(has);
}
