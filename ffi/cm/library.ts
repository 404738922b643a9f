/** The functions that librdmacm exports. */

import { library } from "../library.ts";

export const cmSymbols = {
  rdma_create_event_channel: { parameters: [], result: "pointer" },
  rdma_destroy_event_channel: { parameters: [/* channel */ "pointer"], result: "void" },
  rdma_get_cm_event: { parameters: [/* channel */ "pointer", /* event */ "pointer"], result: "i32" },
  rdma_ack_cm_event: { parameters: [/* event */ "pointer"], result: "i32" },
  rdma_event_str: { parameters: [/* event */ "i32"], result: "string" },
  rdma_create_id: {
    parameters: [/* channel */ "pointer", /* id */ "pointer", /* context */ "pointer", /* ps */ "i32"],
    result: "i32",
  },
  rdma_destroy_id: { parameters: [/* id */ "pointer"], result: "i32" },
  rdma_migrate_id: { parameters: [/* id */ "pointer", /* channel */ "pointer"], result: "i32" },
  rdma_set_option: {
    parameters: [
      /* id */ "pointer",
      /* level */ "i32",
      /* optname */ "i32",
      /* optval */ "pointer",
      /* optlen */ "u64",
    ],
    result: "i32",
  },
  rdma_create_ep: {
    parameters: [/* id */ "pointer", /* res */ "pointer", /* pd */ "pointer", /* qp_init_attr */ "pointer"],
    result: "i32",
  },
  rdma_destroy_ep: { parameters: [/* id */ "pointer"], result: "void" },
  rdma_bind_addr: { parameters: [/* id */ "pointer", /* addr */ "pointer"], result: "i32" },
  rdma_resolve_addr: {
    parameters: [/* id */ "pointer", /* src_addr */ "pointer", /* dst_addr */ "pointer", /* timeout_ms */ "i32"],
    result: "i32",
  },
  rdma_resolve_route: { parameters: [/* id */ "pointer", /* timeout_ms */ "i32"], result: "i32" },
  rdma_get_src_port: { parameters: [/* id */ "pointer"], result: "u16" },
  rdma_get_dst_port: { parameters: [/* id */ "pointer"], result: "u16" },
  rdma_get_devices: { parameters: [/* num_devices */ "pointer"], result: "pointer" },
  rdma_free_devices: { parameters: [/* list */ "pointer"], result: "void" },
  rdma_getaddrinfo: {
    parameters: [/* node */ "string", /* service */ "string", /* hints */ "pointer", /* res */ "pointer"],
    result: "i32",
  },
  rdma_freeaddrinfo: { parameters: [/* res */ "pointer"], result: "void" },
  rdma_create_qp: { parameters: [/* id */ "pointer", /* pd */ "pointer", /* qp_init_attr */ "pointer"], result: "i32" },
  rdma_create_qp_ex: { parameters: [/* id */ "pointer", /* qp_init_attr */ "pointer"], result: "i32" },
  rdma_destroy_qp: { parameters: [/* id */ "pointer"], result: "void" },
  rdma_init_qp_attr: {
    parameters: [/* id */ "pointer", /* qp_attr */ "pointer", /* qp_attr_mask */ "pointer"],
    result: "i32",
  },
  rdma_create_srq: { parameters: [/* id */ "pointer", /* pd */ "pointer", /* attr */ "pointer"], result: "i32" },
  rdma_destroy_srq: { parameters: [/* id */ "pointer"], result: "void" },
  rdma_listen: { parameters: [/* id */ "pointer", /* backlog */ "i32"], result: "i32" },
  rdma_get_request: { parameters: [/* listen */ "pointer", /* id */ "pointer"], result: "i32" },
  rdma_connect: { parameters: [/* id */ "pointer", /* conn_param */ "pointer"], result: "i32" },
  rdma_establish: { parameters: [/* id */ "pointer"], result: "i32" },
  rdma_accept: { parameters: [/* id */ "pointer", /* conn_param */ "pointer"], result: "i32" },
  rdma_reject: {
    parameters: [/* id */ "pointer", /* private_data */ "pointer", /* private_data_len */ "u8"],
    result: "i32",
  },
  rdma_notify: { parameters: [/* id */ "pointer", /* event */ "i32"], result: "i32" },
  rdma_disconnect: { parameters: [/* id */ "pointer"], result: "i32" },
  rdma_join_multicast: {
    parameters: [/* id */ "pointer", /* addr */ "pointer", /* context */ "pointer"],
    result: "i32",
  },
  rdma_join_multicast_ex: {
    parameters: [/* id */ "pointer", /* mc_join_attr */ "pointer", /* context */ "pointer"],
    result: "i32",
  },
  rdma_leave_multicast: { parameters: [/* id */ "pointer", /* addr */ "pointer"], result: "i32" },
} as const;

/** The file, and how to install it. */
export const LIBRDMACM = [
  "librdmacm.so.1",
  "Install it with `apt install librdmacm1` or `dnf install librdmacm`.",
] as const;

export const librdmacm = library(...LIBRDMACM, cmSymbols);
