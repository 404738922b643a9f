/** The symbols that no object uses. They have tables of their own, so that importing the objects does not read them. */

import { LIBRDMACM } from "./cm/library.ts";
import { library } from "./library.ts";
import { LIBIBVERBS } from "./verbs/library.ts";

export const rareVerbsSymbols = {
  ibv_import_device: { parameters: [/* cmd_fd */ "i32"], result: "pointer" },
  ibv_import_pd: { parameters: [/* context */ "pointer", /* pd_handle */ "u32"], result: "pointer" },
  ibv_unimport_pd: { parameters: [/* pd */ "pointer"], result: "void" },
  ibv_import_mr: { parameters: [/* pd */ "pointer", /* mr_handle */ "u32"], result: "pointer" },
  ibv_unimport_mr: { parameters: [/* mr */ "pointer"], result: "void" },
  ibv_import_dm: { parameters: [/* context */ "pointer", /* dm_handle */ "u32"], result: "pointer" },
  ibv_unimport_dm: { parameters: [/* dm */ "pointer"], result: "void" },
  ibv_query_qp_data_in_order: { parameters: [/* qp */ "pointer", /* op */ "i32", /* flags */ "u32"], result: "i32" },
  ibv_query_ece: { parameters: [/* qp */ "pointer", /* ece */ "pointer"], result: "i32" },
  ibv_set_ece: { parameters: [/* qp */ "pointer", /* ece */ "pointer"], result: "i32" },
  ibv_get_device_index: { parameters: [/* device */ "pointer"], result: "i32" },
  ibv_get_pkey_index: { parameters: [/* context */ "pointer", /* port_num */ "u8", /* pkey */ "u16"], result: "i32" },
  ibv_resolve_eth_l2_from_gid: {
    parameters: [/* context */ "pointer", /* attr */ "pointer", /* eth_mac */ "pointer", /* vid */ "pointer"],
    result: "i32",
  },
  ibv_rate_to_mult: { parameters: [/* rate */ "i32"], result: "i32" },
  mult_to_ibv_rate: { parameters: [/* mult */ "i32"], result: "i32" },
  ibv_rate_to_mbps: { parameters: [/* rate */ "i32"], result: "i32" },
  mbps_to_ibv_rate: { parameters: [/* mbps */ "i32"], result: "i32" },
} as const;

export const rareCmSymbols = {
  rdma_set_local_ece: { parameters: [/* id */ "pointer", /* ece */ "pointer"], result: "i32" },
  rdma_get_remote_ece: { parameters: [/* id */ "pointer", /* ece */ "pointer"], result: "i32" },
  rdma_reject_ece: {
    parameters: [/* id */ "pointer", /* private_data */ "pointer", /* private_data_len */ "u8"],
    result: "i32",
  },
  rdma_create_srq_ex: { parameters: [/* id */ "pointer", /* attr */ "pointer"], result: "i32" },
} as const;

export const rareVerbs = library(...LIBIBVERBS, rareVerbsSymbols).symbols;
export const rareCm = library(...LIBRDMACM, rareCmSymbols).symbols;
