/** Identifiers, their addresses and their queues. */

import { rdma_cm_id } from "../../structs/cm.ts";
import type { Pointer } from "../library.ts";
import { memberAddress } from "../memory.ts";
import { noteGranted } from "../verbs/dispatch.ts";
import { librdmacm } from "./library.ts";

/**
 * Makes an identifier in an `rdma_port_space`, and stores its `rdma_cm_id *`. With a null channel its calls block
 * instead of reporting events. Returns 0, or -1 with errno set.
 */
export function rdma_create_id(channel: Pointer, id: Pointer, context: Pointer, ps: number): number {
  return librdmacm.symbols.rdma_create_id(channel, id, context, ps);
}

/**
 * Destroys an identifier whose queue pair is destroyed. Blocks until its events are acknowledged. Returns 0, or -1 with
 * errno set.
 */
export function rdma_destroy_id(id: Pointer): number {
  return librdmacm.symbols.rdma_destroy_id(id);
}

/**
 * Moves an identifier and its pending events to another channel, or with null makes it blocking. Blocks until its
 * events are acknowledged. Returns 0, or -1 with errno set.
 */
export function rdma_migrate_id(id: Pointer, channel: Pointer): number {
  return librdmacm.symbols.rdma_migrate_id(id, channel);
}

/** Sets an `rdma_option` of an identifier. Returns 0, or -1 with errno set. */
export function rdma_set_option(
  id: Pointer,
  level: number,
  optname: number,
  optval: Pointer,
  optlen: number | bigint,
): number {
  return librdmacm.symbols.rdma_set_option(id, level, optname, optval, optlen);
}

/**
 * Makes a blocking identifier from an `rdma_addrinfo`, bound or resolved, and stores its `rdma_cm_id *`. With
 * `qp_init_attr` it, or each request that it receives, gets a queue pair. Blocks while it resolves. Returns 0, or -1
 * with errno set.
 */
export function rdma_create_ep(id: Pointer, res: Pointer, pd: Pointer, qp_init_attr: Pointer): number {
  return librdmacm.symbols.rdma_create_ep(id, res, pd, qp_init_attr);
}

/** Destroys an identifier together with its queue pair and shared receive queue. */
export function rdma_destroy_ep(id: Pointer): void {
  librdmacm.symbols.rdma_destroy_ep(id);
}

/**
 * Binds an identifier to a local `sockaddr`, and so to its device unless that is the wildcard. Returns 0, or -1 with
 * errno set.
 */
export function rdma_bind_addr(id: Pointer, addr: Pointer): number {
  return librdmacm.symbols.rdma_bind_addr(id, addr);
}

/**
 * Starts to find the device that reaches a `sockaddr`. `src_addr` may be null. Without a channel, blocks the thread
 * until it is done. Returns 0, or -1 with errno set.
 */
export function rdma_resolve_addr(id: Pointer, src_addr: Pointer, dst_addr: Pointer, timeout_ms: number): number {
  return librdmacm.symbols.rdma_resolve_addr(id, src_addr, dst_addr, timeout_ms);
}

/**
 * Starts to find a path to the resolved address. Without a channel, blocks the thread until it is done. Returns 0, or
 * -1 with errno set.
 */
export function rdma_resolve_route(id: Pointer, timeout_ms: number): number {
  return librdmacm.symbols.rdma_resolve_route(id, timeout_ms);
}

/** An identifier's local port, in network byte order, or 0. */
export function rdma_get_src_port(id: Pointer): number {
  return librdmacm.symbols.rdma_get_src_port(id);
}

/** The port of an identifier's peer, in network byte order, or 0. */
export function rdma_get_dst_port(id: Pointer): number {
  return librdmacm.symbols.rdma_get_dst_port(id);
}

/** The `sockaddr *` of an identifier's local address, which lies inside the identifier. */
export function rdma_get_local_addr(id: Pointer): bigint {
  return memberAddress(rdma_cm_id, id, "route.addr.src_addr");
}

/** The `sockaddr *` of an identifier's peer, which lies inside the identifier. */
export function rdma_get_peer_addr(id: Pointer): bigint {
  return memberAddress(rdma_cm_id, id, "route.addr.dst_addr");
}

/**
 * Lists the library's open devices as a NULL-terminated array of `ibv_context *`, which must not be closed, and stores
 * their number in an `int`. Returns 0n and sets errno on failure.
 */
export function rdma_get_devices(num_devices: Pointer): bigint {
  return librdmacm.symbols.rdma_get_devices(num_devices);
}

/** Frees the array from `rdma_get_devices`. */
export function rdma_free_devices(list: Pointer): void {
  librdmacm.symbols.rdma_free_devices(list);
}

/**
 * Resolves a host and a port, and stores the first `rdma_addrinfo *` of a list. Blocks the thread while it looks a name
 * up. Returns 0, -1 with errno set, or one of `getaddrinfo`'s error codes.
 */
export function rdma_getaddrinfo(node: string | null, service: string | null, hints: Pointer, res: Pointer): number {
  return librdmacm.symbols.rdma_getaddrinfo(node, service, hints, res);
}

/** Frees the list from `rdma_getaddrinfo`. */
export function rdma_freeaddrinfo(res: Pointer): void {
  librdmacm.symbols.rdma_freeaddrinfo(res);
}

/**
 * Gives an identifier a queue pair, ready for receives, whose states the library then manages. A null `pd` or
 * completion queue gets a default. Returns 0, or -1 with errno set.
 */
export function rdma_create_qp(id: Pointer, pd: Pointer, qp_init_attr: Pointer): number {
  return librdmacm.symbols.rdma_create_qp(id, pd, qp_init_attr);
}

/** As `rdma_create_qp`, from an `ibv_qp_init_attr_ex`. Returns 0, or -1 with errno set. */
export function rdma_create_qp_ex(id: Pointer, qp_init_attr: Pointer): number {
  const result = librdmacm.symbols.rdma_create_qp_ex(id, qp_init_attr);
  if (result === 0) noteGranted(qp_init_attr);
  return result;
}

/** Destroys an identifier's queue pair, and the completion queues that were made for it. */
export function rdma_destroy_qp(id: Pointer): void {
  librdmacm.symbols.rdma_destroy_qp(id);
}

/**
 * Fills an `ibv_qp_attr`, and its mask in an `int`, for moving your own queue pair to the `qp_state` in it. Returns 0,
 * or -1 with errno set.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function rdma_init_qp_attr(id: Pointer, qp_attr: Pointer, qp_attr_mask: Pointer): number {
  return librdmacm.symbols.rdma_init_qp_attr(id, qp_attr, qp_attr_mask);
}

/**
 * Gives an identifier a shared receive queue, from an `ibv_srq_init_attr`. A null `pd` gets the default. Returns 0, or
 * -1 with errno set.
 */
export function rdma_create_srq(id: Pointer, pd: Pointer, attr: Pointer): number {
  return librdmacm.symbols.rdma_create_srq(id, pd, attr);
}

/** Destroys an identifier's shared receive queue. */
export function rdma_destroy_srq(id: Pointer): void {
  librdmacm.symbols.rdma_destroy_srq(id);
}
