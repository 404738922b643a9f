/** The structs of flow steering and its counters. */

import * as fields from "./fields/flows.ts";
import { struct } from "./struct.ts";
import type { Struct, View } from "./types.ts";

/** The head of a rule. Its `num_of_specs` specs follow it in memory, end to end. */
export const ibv_flow_attr: Struct<typeof fields.ibv_flow_attr> = struct("ibv_flow_attr", fields.ibv_flow_attr);
/** A view of one `ibv_flow_attr`. */
export type ibv_flow_attr = View<typeof fields.ibv_flow_attr>;

/** Matches an Ethernet header. In every spec, the bits of `val` that `mask` sets must match, in network byte order. */
export const ibv_flow_spec_eth: Struct<typeof fields.ibv_flow_spec_eth> = struct(
  "ibv_flow_spec_eth",
  fields.ibv_flow_spec_eth,
);
/** A view of one `ibv_flow_spec_eth`. */
export type ibv_flow_spec_eth = View<typeof fields.ibv_flow_spec_eth>;

/** Matches IPv4 addresses. */
export const ibv_flow_spec_ipv4: Struct<typeof fields.ibv_flow_spec_ipv4> = struct(
  "ibv_flow_spec_ipv4",
  fields.ibv_flow_spec_ipv4,
);
/** A view of one `ibv_flow_spec_ipv4`. */
export type ibv_flow_spec_ipv4 = View<typeof fields.ibv_flow_spec_ipv4>;

/** Matches more of an IPv4 header than its addresses. */
export const ibv_flow_spec_ipv4_ext: Struct<typeof fields.ibv_flow_spec_ipv4_ext> = struct(
  "ibv_flow_spec_ipv4_ext",
  fields.ibv_flow_spec_ipv4_ext,
);
/** A view of one `ibv_flow_spec_ipv4_ext`. */
export type ibv_flow_spec_ipv4_ext = View<typeof fields.ibv_flow_spec_ipv4_ext>;

/** Matches an IPv6 header. */
export const ibv_flow_spec_ipv6: Struct<typeof fields.ibv_flow_spec_ipv6> = struct(
  "ibv_flow_spec_ipv6",
  fields.ibv_flow_spec_ipv6,
);
/** A view of one `ibv_flow_spec_ipv6`. */
export type ibv_flow_spec_ipv6 = View<typeof fields.ibv_flow_spec_ipv6>;

/** Matches an IPsec ESP header. */
export const ibv_flow_spec_esp: Struct<typeof fields.ibv_flow_spec_esp> = struct(
  "ibv_flow_spec_esp",
  fields.ibv_flow_spec_esp,
);
/** A view of one `ibv_flow_spec_esp`. */
export type ibv_flow_spec_esp = View<typeof fields.ibv_flow_spec_esp>;

/** Matches TCP or UDP ports. */
export const ibv_flow_spec_tcp_udp: Struct<typeof fields.ibv_flow_spec_tcp_udp> = struct(
  "ibv_flow_spec_tcp_udp",
  fields.ibv_flow_spec_tcp_udp,
);
/** A view of one `ibv_flow_spec_tcp_udp`. */
export type ibv_flow_spec_tcp_udp = View<typeof fields.ibv_flow_spec_tcp_udp>;

/** Matches a GRE header. */
export const ibv_flow_spec_gre: Struct<typeof fields.ibv_flow_spec_gre> = struct(
  "ibv_flow_spec_gre",
  fields.ibv_flow_spec_gre,
);
/** A view of one `ibv_flow_spec_gre`. */
export type ibv_flow_spec_gre = View<typeof fields.ibv_flow_spec_gre>;

/** Matches an MPLS label. */
export const ibv_flow_spec_mpls: Struct<typeof fields.ibv_flow_spec_mpls> = struct(
  "ibv_flow_spec_mpls",
  fields.ibv_flow_spec_mpls,
);
/** A view of one `ibv_flow_spec_mpls`. */
export type ibv_flow_spec_mpls = View<typeof fields.ibv_flow_spec_mpls>;

/** Matches a VXLAN network identifier. */
export const ibv_flow_spec_tunnel: Struct<typeof fields.ibv_flow_spec_tunnel> = struct(
  "ibv_flow_spec_tunnel",
  fields.ibv_flow_spec_tunnel,
);
/** A view of one `ibv_flow_spec_tunnel`. */
export type ibv_flow_spec_tunnel = View<typeof fields.ibv_flow_spec_tunnel>;

/** Marks a rule's packets with a number, which `ibv_wc_read_flow_tag` gives. */
export const ibv_flow_spec_action_tag: Struct<typeof fields.ibv_flow_spec_action_tag> = struct(
  "ibv_flow_spec_action_tag",
  fields.ibv_flow_spec_action_tag,
);
/** A view of one `ibv_flow_spec_action_tag`. */
export type ibv_flow_spec_action_tag = View<typeof fields.ibv_flow_spec_action_tag>;

/** Drops a rule's packets. */
export const ibv_flow_spec_action_drop: Struct<typeof fields.ibv_flow_spec_action_drop> = struct(
  "ibv_flow_spec_action_drop",
  fields.ibv_flow_spec_action_drop,
);
/** A view of one `ibv_flow_spec_action_drop`. */
export type ibv_flow_spec_action_drop = View<typeof fields.ibv_flow_spec_action_drop>;

/** Applies an `ibv_flow_action` to a rule's packets. */
export const ibv_flow_spec_action_handle: Struct<typeof fields.ibv_flow_spec_action_handle> = struct(
  "ibv_flow_spec_action_handle",
  fields.ibv_flow_spec_action_handle,
);
/** A view of one `ibv_flow_spec_action_handle`. */
export type ibv_flow_spec_action_handle = View<typeof fields.ibv_flow_spec_action_handle>;

/** Counts a rule's packets in an `ibv_counters`. */
export const ibv_flow_spec_counter_action: Struct<typeof fields.ibv_flow_spec_counter_action> = struct(
  "ibv_flow_spec_counter_action",
  fields.ibv_flow_spec_counter_action,
);
/** A view of one `ibv_flow_spec_counter_action`. */
export type ibv_flow_spec_counter_action = View<typeof fields.ibv_flow_spec_counter_action>;

/** Any one spec, for reading. In a rule, each spec takes only its own size. */
export const ibv_flow_spec: Struct<typeof fields.ibv_flow_spec> = struct("ibv_flow_spec", fields.ibv_flow_spec);
/** A view of one `ibv_flow_spec`. */
export type ibv_flow_spec = View<typeof fields.ibv_flow_spec>;

/** A rule that is in force. The library owns it. */
export const ibv_flow: Struct<typeof fields.ibv_flow> = struct("ibv_flow", fields.ibv_flow);
/** A view of one `ibv_flow`. */
export type ibv_flow = View<typeof fields.ibv_flow>;

/** Something that the device does to a rule's packets. The library owns it. */
export const ibv_flow_action: Struct<typeof fields.ibv_flow_action> = struct("ibv_flow_action", fields.ibv_flow_action);
/** A view of one `ibv_flow_action`. */
export type ibv_flow_action = View<typeof fields.ibv_flow_action>;

/** The arguments of `ibv_create_flow_action_esp` and `ibv_modify_flow_action_esp`. */
export const ibv_flow_action_esp_attr: Struct<typeof fields.ibv_flow_action_esp_attr> = struct(
  "ibv_flow_action_esp_attr",
  fields.ibv_flow_action_esp_attr,
);
/** A view of one `ibv_flow_action_esp_attr`. */
export type ibv_flow_action_esp_attr = View<typeof fields.ibv_flow_action_esp_attr>;

/** An IPsec security association. */
export const ibv_flow_action_esp: Struct<typeof fields.ibv_flow_action_esp> = struct(
  "ibv_flow_action_esp",
  fields.ibv_flow_action_esp,
);
/** A view of one `ibv_flow_action_esp`. */
export type ibv_flow_action_esp = View<typeof fields.ibv_flow_action_esp>;

/** An association's AES-GCM key. `aes_key` is given as bytes, where C has eight words. */
export const ibv_flow_action_esp_keymat_aes_gcm: Struct<typeof fields.ibv_flow_action_esp_keymat_aes_gcm> = struct(
  "ibv_flow_action_esp_keymat_aes_gcm",
  fields.ibv_flow_action_esp_keymat_aes_gcm,
);
/** A view of one `ibv_flow_action_esp_keymat_aes_gcm`. */
export type ibv_flow_action_esp_keymat_aes_gcm = View<typeof fields.ibv_flow_action_esp_keymat_aes_gcm>;

/** The size of an association's window against replays. */
export const ibv_flow_action_esp_replay_bmp: Struct<typeof fields.ibv_flow_action_esp_replay_bmp> = struct(
  "ibv_flow_action_esp_replay_bmp",
  fields.ibv_flow_action_esp_replay_bmp,
);
/** A view of one `ibv_flow_action_esp_replay_bmp`. */
export type ibv_flow_action_esp_replay_bmp = View<typeof fields.ibv_flow_action_esp_replay_bmp>;

/** One header of an ESP tunnel, in a chain. `val_ptr` points to the `val` of a spec. */
export const ibv_flow_action_esp_encap: Struct<typeof fields.ibv_flow_action_esp_encap> = struct(
  "ibv_flow_action_esp_encap",
  fields.ibv_flow_action_esp_encap,
);
/** A view of one `ibv_flow_action_esp_encap`. */
export type ibv_flow_action_esp_encap = View<typeof fields.ibv_flow_action_esp_encap>;

/** The arguments of `ibv_create_counters`, reserved for extensions. */
export const ibv_counters_init_attr: Struct<typeof fields.ibv_counters_init_attr> = struct(
  "ibv_counters_init_attr",
  fields.ibv_counters_init_attr,
);
/** A view of one `ibv_counters_init_attr`. */
export type ibv_counters_init_attr = View<typeof fields.ibv_counters_init_attr>;

/** A set of counters. The library owns it. */
export const ibv_counters: Struct<typeof fields.ibv_counters> = struct("ibv_counters", fields.ibv_counters);
/** A view of one `ibv_counters`. */
export type ibv_counters = View<typeof fields.ibv_counters>;

/** What to count, and at which index `ibv_read_counters` gives it. */
export const ibv_counter_attach_attr: Struct<typeof fields.ibv_counter_attach_attr> = struct(
  "ibv_counter_attach_attr",
  fields.ibv_counter_attach_attr,
);
/** A view of one `ibv_counter_attach_attr`. */
export type ibv_counter_attach_attr = View<typeof fields.ibv_counter_attach_attr>;
