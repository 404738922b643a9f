/** The constants of `<infiniband/verbs.h>` for flow steering and its counters. */

/** The bits of `ibv_flow_attr.flags`. */
export const ibv_flow_flags = { IBV_FLOW_ATTR_FLAGS_DONT_TRAP: 0x2, IBV_FLOW_ATTR_FLAGS_EGRESS: 0x4 } as const;

/** Which packets a rule is offered. */
export const ibv_flow_attr_type = {
  IBV_FLOW_ATTR_NORMAL: 0,
  IBV_FLOW_ATTR_ALL_DEFAULT: 1,
  IBV_FLOW_ATTR_MC_DEFAULT: 2,
  IBV_FLOW_ATTR_SNIFFER: 3,
} as const;

/** The kinds of spec. `IBV_FLOW_SPEC_INNER` is a bit, for a header inside a tunnel. */
export const ibv_flow_spec_type = {
  IBV_FLOW_SPEC_ETH: 0x20,
  IBV_FLOW_SPEC_IPV4: 0x30,
  IBV_FLOW_SPEC_IPV6: 0x31,
  IBV_FLOW_SPEC_IPV4_EXT: 0x32,
  IBV_FLOW_SPEC_ESP: 0x34,
  IBV_FLOW_SPEC_TCP: 0x40,
  IBV_FLOW_SPEC_UDP: 0x41,
  IBV_FLOW_SPEC_VXLAN_TUNNEL: 0x50,
  IBV_FLOW_SPEC_GRE: 0x51,
  IBV_FLOW_SPEC_MPLS: 0x60,
  IBV_FLOW_SPEC_INNER: 0x100,
  IBV_FLOW_SPEC_ACTION_TAG: 0x1000,
  IBV_FLOW_SPEC_ACTION_DROP: 0x1001,
  IBV_FLOW_SPEC_ACTION_HANDLE: 0x1002,
  IBV_FLOW_SPEC_ACTION_COUNT: 0x1003,
} as const;

/** The bits of `ibv_flow_action_esp_attr.comp_mask`. */
export const ibv_flow_action_esp_mask = { IBV_FLOW_ACTION_ESP_MASK_ESN: 0x1 } as const;

/** The kinds of ESP key. */
export const ibv_flow_action_esp_keymat = { IBV_FLOW_ACTION_ESP_KEYMAT_AES_GCM: 0 } as const;

/** How AES-GCM's initialisation vector is made. */
export const ibv_flow_action_esp_keymat_aes_gcm_iv_algo = { IBV_FLOW_ACTION_IV_ALGO_SEQ: 0 } as const;

/** The kinds of protection against replays. */
export const ibv_flow_action_esp_replay = {
  IBV_FLOW_ACTION_ESP_REPLAY_NONE: 0,
  IBV_FLOW_ACTION_ESP_REPLAY_BMP: 1,
} as const;

/** The bits of `ibv_flow_action_esp.flags`. Those that are 0 name the defaults. */
export const ibv_flow_action_esp_flags = {
  IBV_FLOW_ACTION_ESP_FLAGS_INLINE_CRYPTO: 0,
  IBV_FLOW_ACTION_ESP_FLAGS_FULL_OFFLOAD: 0x1,
  IBV_FLOW_ACTION_ESP_FLAGS_TUNNEL: 0,
  IBV_FLOW_ACTION_ESP_FLAGS_TRANSPORT: 0x2,
  IBV_FLOW_ACTION_ESP_FLAGS_DECRYPT: 0,
  IBV_FLOW_ACTION_ESP_FLAGS_ENCRYPT: 0x4,
  IBV_FLOW_ACTION_ESP_FLAGS_ESN_NEW_WINDOW: 0x8,
} as const;

/** What a counter counts. */
export const ibv_counter_description = { IBV_COUNTER_PACKETS: 0, IBV_COUNTER_BYTES: 1 } as const;

/** The flags of `ibv_read_counters`. */
export const ibv_read_counters_flags = { IBV_READ_COUNTERS_ATTR_PREFER_CACHED: 0x1 } as const;
