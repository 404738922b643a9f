/** Small questions about devices and addresses, and conversions between units. */

import type { Pointer } from "../library.ts";
import { rareVerbs } from "../rare-libraries.ts";
import { USE } from "./dispatch.ts";
import { optionalFunction } from "./optional.ts";

/** The kernel's number for an `ibv_device`, which a new name does not change, or -1 if the kernel gave none. */
export function ibv_get_device_index(device: Pointer): number {
  return rareVerbs.ibv_get_device_index(device);
}

/** The place of a partition key, given in network byte order, in a port's table, or -1. */
export function ibv_get_pkey_index(context: Pointer, port_num: number, pkey: number): number {
  return rareVerbs.ibv_get_pkey_index(context, port_num, pkey);
}

/**
 * Reads the device's clock, in the units of completion timestamps, into an `ibv_values_ex`. Returns 0, or an errno
 * value.
 */
export function ibv_query_rt_values_ex(context: Pointer, values: Pointer): number {
  return optionalFunction(context, "query_rt_values", USE, "ibv_query_rt_values_ex")(context, values);
}

/**
 * Finds the 6-byte MAC address and the 16-bit VLAN that lead to the GID in an `ibv_ah_attr`. It blocks while the
 * neighbour is asked. Returns 0, or a number that is not 0.
 */
export function ibv_resolve_eth_l2_from_gid(context: Pointer, attr: Pointer, eth_mac: Pointer, vid: Pointer): number {
  return rareVerbs.ibv_resolve_eth_l2_from_gid(context, attr, eth_mac, vid);
}

/** Returns 1 if a `supported_qpts` mask has this `ibv_qp_type`, and otherwise 0. */
export function ibv_is_qpt_supported(caps: number, qpt: number): number {
  return qpt < 32 ? (caps >>> qpt) & 1 : 0;
}

/** The UDP source port that RoCE v2 uses for a 20-bit flow label. */
export function ibv_flow_label_to_udp_sport(fl: number): number {
  return 0xc000 | ((fl ^ ((fl >>> 14) & 0x3f)) & 0x3fff);
}

/** An `ibv_rate` as a multiple of 2.5 Gb/s, or -1. */
export function ibv_rate_to_mult(rate: number): number {
  return rareVerbs.ibv_rate_to_mult(rate);
}

/** The `ibv_rate` of a multiple of 2.5 Gb/s, or `IBV_RATE_MAX` if there is none. */
export function mult_to_ibv_rate(mult: number): number {
  return rareVerbs.mult_to_ibv_rate(mult);
}

/** The signalling rate of an `ibv_rate` in Mb/s, or -1. */
export function ibv_rate_to_mbps(rate: number): number {
  return rareVerbs.ibv_rate_to_mbps(rate);
}

/** The `ibv_rate` of a signalling rate in Mb/s, or `IBV_RATE_MAX` if there is none. */
export function mbps_to_ibv_rate(mbps: number): number {
  return rareVerbs.mbps_to_ibv_rate(mbps);
}
