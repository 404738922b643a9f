/**
 * Field lists of flow steering and its counters.
 * @ignore
 */

export const ibv_flow_attr = {
  comp_mask: "u32",
  type: "i32",
  size: "u16",
  priority: "u16",
  num_of_specs: "u8",
  port: "u8",
  flags: "u32",
} as const;

export const ibv_flow_spec_eth = {
  type: "i32",
  size: "u16",
  val: { dst_mac: "u8[6]", src_mac: "u8[6]", ether_type: "u16", vlan_tag: "u16" },
  mask: { dst_mac: "u8[6]", src_mac: "u8[6]", ether_type: "u16", vlan_tag: "u16" },
} as const;

export const ibv_flow_spec_ipv4 = {
  type: "i32",
  size: "u16",
  val: { src_ip: "u32", dst_ip: "u32" },
  mask: { src_ip: "u32", dst_ip: "u32" },
} as const;

export const ibv_flow_spec_ipv4_ext = {
  type: "i32",
  size: "u16",
  val: { src_ip: "u32", dst_ip: "u32", proto: "u8", tos: "u8", ttl: "u8", flags: "u8" },
  mask: { src_ip: "u32", dst_ip: "u32", proto: "u8", tos: "u8", ttl: "u8", flags: "u8" },
} as const;

export const ibv_flow_spec_ipv6 = {
  type: "i32",
  size: "u16",
  val: { src_ip: "u8[16]", dst_ip: "u8[16]", flow_label: "u32", next_hdr: "u8", traffic_class: "u8", hop_limit: "u8" },
  mask: { src_ip: "u8[16]", dst_ip: "u8[16]", flow_label: "u32", next_hdr: "u8", traffic_class: "u8", hop_limit: "u8" },
} as const;

export const ibv_flow_spec_esp = {
  type: "i32",
  size: "u16",
  val: { spi: "u32", seq: "u32" },
  mask: { spi: "u32", seq: "u32" },
} as const;

export const ibv_flow_spec_tcp_udp = {
  type: "i32",
  size: "u16",
  val: { dst_port: "u16", src_port: "u16" },
  mask: { dst_port: "u16", src_port: "u16" },
} as const;

export const ibv_flow_spec_gre = {
  type: "i32",
  size: "u16",
  val: { c_ks_res0_ver: "u16", protocol: "u16", key: "u32" },
  mask: { c_ks_res0_ver: "u16", protocol: "u16", key: "u32" },
} as const;

export const ibv_flow_spec_mpls = { type: "i32", size: "u16", val: { label: "u32" }, mask: { label: "u32" } } as const;

export const ibv_flow_spec_tunnel = {
  type: "i32",
  size: "u16",
  val: { tunnel_id: "u32" },
  mask: { tunnel_id: "u32" },
} as const;

export const ibv_flow_spec_action_tag = { type: "i32", size: "u16", tag_id: "u32" } as const;

export const ibv_flow_spec_action_drop = { type: "i32", size: "u16" } as const;

export const ibv_flow_spec_action_handle = { type: "i32", size: "u16", action: "ptr" } as const;

export const ibv_flow_spec_counter_action = { type: "i32", size: "u16", counters: "ptr" } as const;

export const ibv_flow_spec = {
  struct: {
    union: {
      hdr: { type: "i32", size: "u16" },
      eth: ibv_flow_spec_eth,
      ipv4: ibv_flow_spec_ipv4,
      tcp_udp: ibv_flow_spec_tcp_udp,
      ipv4_ext: ibv_flow_spec_ipv4_ext,
      ipv6: ibv_flow_spec_ipv6,
      esp: ibv_flow_spec_esp,
      tunnel: ibv_flow_spec_tunnel,
      gre: ibv_flow_spec_gre,
      mpls: ibv_flow_spec_mpls,
      flow_tag: ibv_flow_spec_action_tag,
      drop: ibv_flow_spec_action_drop,
      handle: ibv_flow_spec_action_handle,
      flow_count: ibv_flow_spec_counter_action,
    },
  },
} as const;

export const ibv_flow = { comp_mask: "u32", context: "ptr", handle: "u32" } as const;

export const ibv_flow_action = { context: "ptr" } as const;

export const ibv_flow_action_esp_attr = {
  esp_attr: "ptr",
  keymat_proto: "i32",
  keymat_len: "u16",
  keymat_ptr: "ptr",
  replay_proto: "i32",
  replay_len: "u16",
  replay_ptr: "ptr",
  esp_encap: "ptr",
  comp_mask: "u32",
  esn: "u32",
} as const;

export const ibv_flow_action_esp = {
  spi: "u32",
  seq: "u32",
  tfc_pad: "u32",
  flags: "u32",
  hard_limit_pkts: "u64",
} as const;

export const ibv_flow_action_esp_keymat_aes_gcm = {
  iv: "u64",
  iv_algo: "u32",
  salt: "u32",
  icv_len: "u32",
  key_len: "u32",
  aes_key: "u8[32]",
} as const;

export const ibv_flow_action_esp_replay_bmp = { size: "u32" } as const;

export const ibv_flow_action_esp_encap = { val_ptr: "ptr", next_ptr: "ptr", len: "u16", type: "u16" } as const;

export const ibv_counters_init_attr = { comp_mask: "u32" } as const;

export const ibv_counters = { context: "ptr" } as const;

export const ibv_counter_attach_attr = { counter_desc: "i32", index: "u32", comp_mask: "u32" } as const;
