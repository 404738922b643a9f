/** The functions that libibverbs exports. */

import { library } from "../library.ts";

export const verbsSymbols = {
  ibv_fork_init: { parameters: [], result: "i32" },
  ibv_is_fork_initialized: { parameters: [], result: "i32" },
  ibv_get_device_list: { parameters: [/* num_devices */ "pointer"], result: "pointer" },
  ibv_free_device_list: { parameters: [/* list */ "pointer"], result: "void" },
  ibv_get_device_name: { parameters: [/* device */ "pointer"], result: "string" },
  ibv_get_device_guid: { parameters: [/* device */ "pointer"], result: "u64" },
  ibv_open_device: { parameters: [/* device */ "pointer"], result: "pointer" },
  ibv_close_device: { parameters: [/* context */ "pointer"], result: "i32" },
  ibv_node_type_str: { parameters: [/* node_type */ "i32"], result: "string" },
  ibv_port_state_str: { parameters: [/* port_state */ "i32"], result: "string" },
  ibv_query_device: { parameters: [/* context */ "pointer", /* device_attr */ "pointer"], result: "i32" },
  ibv_query_gid: {
    parameters: [/* context */ "pointer", /* port_num */ "u8", /* index */ "i32", /* gid */ "pointer"],
    result: "i32",
  },
  ibv_query_pkey: {
    parameters: [/* context */ "pointer", /* port_num */ "u8", /* index */ "i32", /* pkey */ "pointer"],
    result: "i32",
  },
  ibv_get_async_event: { parameters: [/* context */ "pointer", /* event */ "pointer"], result: "i32" },
  ibv_ack_async_event: { parameters: [/* event */ "pointer"], result: "void" },
  ibv_event_type_str: { parameters: [/* event_type */ "i32"], result: "string" },
  ibv_query_port: {
    parameters: [/* context */ "pointer", /* port_num */ "u8", /* port_attr */ "pointer"],
    result: "i32",
  },
  _ibv_query_gid_ex: {
    parameters: [
      /* context */ "pointer",
      /* port_num */ "u32",
      /* gid_index */ "u32",
      /* entry */ "pointer",
      /* flags */ "u32",
      /* entry_size */ "u64",
    ],
    result: "i32",
  },
  _ibv_query_gid_table: {
    parameters: [
      /* context */ "pointer",
      /* entries */ "pointer",
      /* max_entries */ "u64",
      /* flags */ "u32",
      /* entry_size */ "u64",
    ],
    result: "i64",
  },
  ibv_alloc_pd: { parameters: [/* context */ "pointer"], result: "pointer" },
  ibv_dealloc_pd: { parameters: [/* pd */ "pointer"], result: "i32" },
  ibv_reg_dmabuf_mr: {
    parameters: [
      /* pd */ "pointer",
      /* offset */ "u64",
      /* length */ "u64",
      /* iova */ "u64",
      /* fd */ "i32",
      /* access */ "i32",
    ],
    result: "pointer",
  },
  ibv_rereg_mr: {
    parameters: [
      /* mr */ "pointer",
      /* flags */ "i32",
      /* pd */ "pointer",
      /* addr */ "pointer",
      /* length */ "u64",
      /* access */ "i32",
    ],
    result: "i32",
  },
  ibv_dereg_mr: { parameters: [/* mr */ "pointer"], result: "i32" },
  ibv_reg_mr: {
    parameters: [/* pd */ "pointer", /* addr */ "pointer", /* length */ "u64", /* access */ "i32"],
    result: "pointer",
  },
  ibv_reg_mr_iova: {
    parameters: [/* pd */ "pointer", /* addr */ "pointer", /* length */ "u64", /* iova */ "u64", /* access */ "i32"],
    result: "pointer",
  },
  ibv_reg_mr_iova2: {
    parameters: [/* pd */ "pointer", /* addr */ "pointer", /* length */ "u64", /* iova */ "u64", /* access */ "u32"],
    result: "pointer",
  },
  ibv_create_comp_channel: { parameters: [/* context */ "pointer"], result: "pointer" },
  ibv_destroy_comp_channel: { parameters: [/* channel */ "pointer"], result: "i32" },
  ibv_create_cq: {
    parameters: [
      /* context */ "pointer",
      /* cqe */ "i32",
      /* cq_context */ "pointer",
      /* channel */ "pointer",
      /* comp_vector */ "i32",
    ],
    result: "pointer",
  },
  ibv_resize_cq: { parameters: [/* cq */ "pointer", /* cqe */ "i32"], result: "i32" },
  ibv_destroy_cq: { parameters: [/* cq */ "pointer"], result: "i32" },
  ibv_get_cq_event: {
    parameters: [/* channel */ "pointer", /* cq */ "pointer", /* cq_context */ "pointer"],
    result: "i32",
  },
  ibv_ack_cq_events: { parameters: [/* cq */ "pointer", /* nevents */ "u32"], result: "void" },
  ibv_wc_status_str: { parameters: [/* status */ "i32"], result: "string" },
  ibv_create_qp: { parameters: [/* pd */ "pointer", /* qp_init_attr */ "pointer"], result: "pointer" },
  ibv_destroy_qp: { parameters: [/* qp */ "pointer"], result: "i32" },
  ibv_cmd_destroy_qp: { parameters: [/* qp */ "pointer"], result: "i32" },
  ibv_modify_qp: { parameters: [/* qp */ "pointer", /* attr */ "pointer", /* attr_mask */ "i32"], result: "i32" },
  ibv_query_qp: {
    parameters: [/* qp */ "pointer", /* attr */ "pointer", /* attr_mask */ "i32", /* init_attr */ "pointer"],
    result: "i32",
  },
  ibv_attach_mcast: { parameters: [/* qp */ "pointer", /* gid */ "pointer", /* lid */ "u16"], result: "i32" },
  ibv_detach_mcast: { parameters: [/* qp */ "pointer", /* gid */ "pointer", /* lid */ "u16"], result: "i32" },
  ibv_qp_to_qp_ex: { parameters: [/* qp */ "pointer"], result: "pointer" },
  ibv_create_srq: { parameters: [/* pd */ "pointer", /* srq_init_attr */ "pointer"], result: "pointer" },
  ibv_modify_srq: {
    parameters: [/* srq */ "pointer", /* srq_attr */ "pointer", /* srq_attr_mask */ "i32"],
    result: "i32",
  },
  ibv_query_srq: { parameters: [/* srq */ "pointer", /* srq_attr */ "pointer"], result: "i32" },
  ibv_destroy_srq: { parameters: [/* srq */ "pointer"], result: "i32" },
  ibv_create_ah: { parameters: [/* pd */ "pointer", /* attr */ "pointer"], result: "pointer" },
  ibv_init_ah_from_wc: {
    parameters: [
      /* context */ "pointer",
      /* port_num */ "u8",
      /* wc */ "pointer",
      /* grh */ "pointer",
      /* ah_attr */ "pointer",
    ],
    result: "i32",
  },
  ibv_create_ah_from_wc: {
    parameters: [/* pd */ "pointer", /* wc */ "pointer", /* grh */ "pointer", /* port_num */ "u8"],
    result: "pointer",
  },
  ibv_destroy_ah: { parameters: [/* ah */ "pointer"], result: "i32" },
} as const;

/** The calls that only MLNX_OFED's library exports. */
export const legacySymbols = {
  ibv_open_xrc_domain: { parameters: [/* context */ "pointer", /* fd */ "i32", /* oflag */ "i32"], result: "pointer" },
  ibv_close_xrc_domain: { parameters: [/* domain */ "pointer"], result: "i32" },
  ibv_create_xrc_srq: {
    parameters: [/* pd */ "pointer", /* domain */ "pointer", /* cq */ "pointer", /* init_attr */ "pointer"],
    result: "pointer",
  },
  ibv_create_xrc_rcv_qp: { parameters: [/* init_attr */ "pointer", /* qp_num */ "pointer"], result: "i32" },
  ibv_modify_xrc_rcv_qp: {
    parameters: [/* domain */ "pointer", /* qp_num */ "u32", /* attr */ "pointer", /* attr_mask */ "i32"],
    result: "i32",
  },
  ibv_query_xrc_rcv_qp: {
    parameters: [
      /* domain */ "pointer",
      /* qp_num */ "u32",
      /* attr */ "pointer",
      /* attr_mask */ "i32",
      /* init_attr */ "pointer",
    ],
    result: "i32",
  },
  ibv_reg_xrc_rcv_qp: { parameters: [/* domain */ "pointer", /* qp_num */ "u32"], result: "i32" },
  ibv_unreg_xrc_rcv_qp: { parameters: [/* domain */ "pointer", /* qp_num */ "u32"], result: "i32" },
} as const;

/** The file, and how to install it. */
export const LIBIBVERBS = [
  "libibverbs.so.1",
  "Install it with `apt install libibverbs1 ibverbs-providers` or `dnf install libibverbs`.",
] as const;

/** libibverbs. `libibverbs.has(symbol)` says whether this system's release exports a function. */
export const libibverbs = library(...LIBIBVERBS, { ...verbsSymbols, ...legacySymbols });
