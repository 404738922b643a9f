/** What the two sides tell each other in a handshake. */

import { addressOf } from "../../ffi/memory.ts";
import { rdma_conn_param } from "../../structs/cm.ts";
import { rdma_read_depth } from "../../structs/enums/cm.ts";
import { check, life, type Lifetime, type WaitOptions } from "../support/mod.ts";
import { coreOf, decodePath } from "../verbs/internal.ts";
import type { Destination, QueuePair } from "../verbs/mod.ts";
import type { EventCopy } from "./events/event-copy.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";

/** The options of {@link CmIdentifier.reject}. */
export interface CmRejectOptions {
  /**
   * Bytes for the peer. InfiniBand and RoCE carry 56 in a request, 196 in an acceptance and 148 in a rejection; for
   * datagrams, 180 in a request and 136 in either answer. They pad it with zeros to that length. iWARP carries 255,
   * and Soft-iWARP 251.
   */
  privateData?: ArrayBufferView;
}

/** The options of {@link CmIdentifier.accept}. For datagrams only `privateData`, `queuePair` and `signal` apply. */
export interface CmAcceptOptions extends CmRejectOptions, WaitOptions {
  /**
   * How many reads and atomics this side may have outstanding. By default as many as both devices allow. `accept` lowers
   * it to what the peer offers to serve. With 0, reads and atomics are refused.
   */
  initiatorDepth?: number;
  /** How many of the peer's it serves at once, with the same default. `accept` lowers it to what the peer asks for. */
  responderResources?: number;
  /** How often the peer tries again a send that finds no receive here, from 0 to 6, or by default 7 for without end. */
  rnrRetryCount?: number;
  /** How long the peer waits before it does, as the queue pair's attribute. The default, 12, is 0.64 ms. */
  rnrTimerCode?: number;
  /** A packet is sent again after 4.096 µs × 2^code without an acknowledgement. By default the route decides. */
  ackTimeoutCode?: number;
  /** For datagrams: a UD queue pair to use, when the identifier has none of its own. One can serve many peers. */
  queuePair?: QueuePair;
}

/** The options of {@link CmIdentifier.connect}. */
export interface CmConnectOptions extends CmAcceptOptions {
  /**
   * How often either side sends a packet again before the request fails, from 0 to 7. The default is 7, or 6 on
   * Soft-RoCE, which takes 7 to mean without end.
   */
  retryCount?: number;
}

/** What a peer sent in its request, or in its answer to one. */
export interface CmPeer {
  /** Its private data. InfiniBand and RoCE pad this with zeros, so the length that was sent is lost. */
  readonly privateData: Uint8Array;
  /** The number of its queue pair. A request for a datagram address has none. */
  readonly qpNumber: number | undefined;
  /** The most reads and atomics that this side may have outstanding. 0 for datagrams. */
  readonly initiatorDepth: number;
  /** The most reads and atomics that the peer will have outstanding. 0 for datagrams. */
  readonly responderResources: number;
  /** Whether its queue pair has a shared receive queue. */
  readonly srq: boolean;
  /** After `connect` for datagrams: where to send. It is of use for as long as the identifier is open. */
  readonly destination: Destination | undefined;
}

export function readPeer({ event, privateData }: EventCopy, core: CmIdentifierCore, destination?: Destination): CmPeer {
  const { conn } = event.param;
  const { datagrams } = core;
  const depths = datagrams ? [0, 0] : [conn.initiator_depth, conn.responder_resources];
  if (core.state === "connecting" && core.provider.readDepths === "swappedInReply") depths.reverse();
  return Object.freeze({
    privateData,
    qpNumber: datagrams ? destination?.qpNumber : conn.qp_num,
    initiatorDepth: depths[0],
    responderResources: depths[1],
    srq: !datagrams && conn.srq !== 0,
    destination,
  });
}

/** The peer or group of a datagram event, for `queuePair` to send to. Its address handle closes with `owner`. */
export function readDestination({ event }: EventCopy, queuePair: QueuePair, owner: Lifetime): Destination {
  const { ah_attr, qp_num, qkey } = event.param.ud;
  const addressHandle = queuePair.protectionDomain!.createAddressHandle(decodePath(ah_attr));
  addressHandle[life].dependOn(owner);
  return Object.freeze({ addressHandle, qpNumber: qp_num, qkey });
}

export type HandshakeCall = "rdma_connect" | "rdma_accept" | "rdma_reject";

/** What is left of each InfiniBand CM message: for a connection, and for datagrams. */
const ROOM: Record<HandshakeCall, [what: string, connection: number, datagrams: number]> = {
  rdma_connect: ["a request", 56, 180],
  rdma_accept: ["an acceptance", 196, 136],
  rdma_reject: ["a rejection", 148, 136],
};

/** A copy of checked private data. The identifier has a device. */
export function checkPrivateData(core: CmIdentifierCore, call: HandshakeCall, value: unknown): Uint8Array {
  if (value === undefined) return new Uint8Array(0);
  if (!ArrayBuffer.isView(value)) throw check.wrongType("privateData", "a Uint8Array or another view of bytes", value);
  const [what, connection, datagrams] = ROOM[call];
  const limit = core.provider.maxPrivateData ??
    (core.datagrams ? datagrams : connection);
  if (value.byteLength > limit) {
    throw new RangeError(`privateData is ${value.byteLength} bytes, and ${what} carries at most ${limit} here`);
  }
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
}

/** What the peer has said of read depths, if it has said anything and the provider passes that on rightly. */
export function offerOf({ peer, provider }: CmIdentifierCore): CmPeer | undefined {
  return provider.readDepths === "unreliable" ? undefined : peer;
}

/** The `rdma_conn_param` for checked options. It points into `privateData`, which the caller keeps until it is used. */
export function encodeParameters(
  core: CmIdentifierCore,
  queuePair: QueuePair,
  given: CmConnectOptions,
  privateData: Uint8Array,
): rdma_conn_param {
  const { limits, provider: { maxFiniteRetries } } = coreOf(queuePair.device);
  // `most` has librdmacm choose. Neither it nor the kernel holds any other value to the peer's offer.
  const depth = (name: "initiatorDepth" | "responderResources", limit: number, most: number): number => {
    const own = given[name] === undefined ? most : check.integer(name, given[name], 0, Math.min(limit, most));
    const offered = offerOf(core)?.[name];
    return offered === undefined ? own : Math.min(own, offered, limit);
  };
  return rdma_conn_param.create({
    private_data: addressOf(privateData),
    private_data_len: privateData.length,
    initiator_depth: depth("initiatorDepth", limits.maxInitiatorDepth, rdma_read_depth.RDMA_MAX_INIT_DEPTH),
    responder_resources: depth("responderResources", limits.maxResponderResources, rdma_read_depth.RDMA_MAX_RESP_RES),
    retry_count: check.integer("retryCount", given.retryCount ?? maxFiniteRetries, 0, 7),
    rnr_retry_count: check.integer("rnrRetryCount", given.rnrRetryCount ?? 7, 0, 7),
    qp_num: queuePair.number,
  });
}
