/** Connecting, accepting and rejecting. */

import { rdma_accept, rdma_connect, rdma_reject } from "../../ffi/cm/connection.ts";
import { errnoName } from "../../ffi/libc.ts";
import { errno } from "../../ffi/memory.ts";
import { libibverbs } from "../../ffi/verbs/library.ts";
import { ibv_qp_attr_mask } from "../../structs/enums/queues.ts";
import { ibv_qp_attr } from "../../structs/verbs.ts";
import { check, failure, life, resourceArgument } from "../support/mod.ts";
import { coreOf, noteState } from "../verbs/internal.ts";
import type { QueuePair } from "../verbs/mod.ts";
import { abandonedError, requestAbandoned, resolveError } from "./errors.ts";
import type { EventCopy } from "./events/event-copy.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";
import { setAckTimeout } from "./options.ts";
import { checkPrivateData, encodeParameters, offerOf, readDestination, readPeer } from "./parameters.ts";
import type { CmAcceptOptions, CmConnectOptions, CmPeer, CmRejectOptions } from "./parameters.ts";
import { checkBorrowed, qkeyOf, queuePairOf } from "./queue-pair.ts";

const DATAGRAM_KEYS = ["privateData", "queuePair", "signal"] as const;
const ACCEPT_KEYS = [
  "privateData",
  "initiatorDepth",
  "responderResources",
  "rnrRetryCount",
  "rnrTimerCode",
  "ackTimeoutCode",
  "signal",
] as const;
const CONNECT_KEYS = [...ACCEPT_KEYS, "retryCount"] as const;
const awaits = "RDMA_CM_EVENT_ESTABLISHED";

function chooseQueuePair(core: CmIdentifierCore, call: string, given: QueuePair | undefined): QueuePair {
  if (given === undefined || given === core.queuePair) return queuePairOf(core, call);
  const queuePair = resourceArgument(call, "queuePair", given, "queue pair");
  if (core.queuePair) throw new TypeError("queuePair is for an identifier that has none of its own");
  if (queuePair.type !== "ud") throw new TypeError(`queuePair must be of type "ud", not "${queuePair.type}"`);
  checkBorrowed(core, "queuePair", queuePair);
  // The answer names the port space's Q_Key, whatever the queue pair's is.
  if (call === "rdma_accept" && coreOf(queuePair).qkey !== qkeyOf(core)) {
    throw new TypeError(
      `queuePair must be made with qkey 0x${qkeyOf(core).toString(16)}, which the peer will send to`,
    );
  }
  return queuePair;
}

/**
 * Gives the function that finishes a queue pair once the manager has made it ready to send. The manager sets the RNR
 * timer to 655 ms, and has no option for another. The peer may be sending by then, so all else is done beforehand.
 */
function finisher(
  core: CmIdentifierCore,
  queuePair: QueuePair,
  rnrTimerCode: unknown,
): (initiatorDepth: number) => void {
  if (core.datagrams) return () => {};
  const attributes = ibv_qp_attr.create({ min_rnr_timer: check.integer("rnrTimerCode", rnrTimerCode ?? 12, 0, 31) });
  const { ibv_modify_qp } = libibverbs.symbols;
  const hasTimer = !core.provider.noRnrRetries;
  return (initiatorDepth) => {
    // This fails only on a queue pair that has stopped already.
    if (hasTimer) ibv_modify_qp(queuePair[life].handle, attributes, ibv_qp_attr_mask.IBV_QP_MIN_RNR_TIMER);
    noteState(queuePair, "rts", initiatorDepth);
  };
}

interface Started {
  readonly queuePair: QueuePair;
  readonly signal: AbortSignal | undefined;
  /** The read depth that this side has asked for. */
  readonly initiatorDepth: number;
  readonly ready: (initiatorDepth: number) => void;
  /** What C points into. It is here so that it outlives the call. */
  readonly privateData: Uint8Array;
}

/** Checks everything, and only then makes the call. */
function start(
  core: CmIdentifierCore,
  call: "rdma_connect" | "rdma_accept",
  options: CmConnectOptions | undefined,
): Started {
  const connecting = call === "rdma_connect";
  const keys = core.datagrams ? DATAGRAM_KEYS : connecting ? CONNECT_KEYS : ACCEPT_KEYS;
  const given = check.options("options", options, keys);
  const signal = check.signal(given.signal);
  const id = core.use(call, [connecting ? "route-resolved" : "requested"]);
  const privateData = checkPrivateData(core, call, given.privateData);
  const queuePair = chooseQueuePair(core, call, given.queuePair);
  const parameters = encodeParameters(core, queuePair, given, privateData);
  const ready = finisher(core, queuePair, given.rnrTimerCode);
  const { ackTimeoutCode } = given;
  if (ackTimeoutCode !== undefined) setAckTimeout(core, check.integer("ackTimeoutCode", ackTimeoutCode, 0, 31));

  if ((connecting ? rdma_connect : rdma_accept)(id, parameters) === 0) {
    return { queuePair, signal, initiatorDepth: parameters.initiator_depth, ready, privateData };
  }
  const code = errno();
  const error = requestAbandoned(core) ? abandonedError(core, call) : resolveError(call, code, core.peerName);
  core.fail(error);
  throw error;
}

export async function connect(core: CmIdentifierCore, options: CmConnectOptions | undefined): Promise<CmPeer> {
  const call = "rdma_connect";
  const { queuePair, signal, initiatorDepth, ready } = start(core, call, options);
  const finish = (copy: EventCopy): void => {
    const destination = core.datagrams ? readDestination(copy, queuePair, core.lifetime) : undefined;
    core.peer = readPeer(copy, core, destination);
    ready(offerOf(core)?.initiatorDepth ?? initiatorDepth);
  };
  const { peerName: peer, provider: { connectsInCall: reached } } = core;
  await core.follow({ call, peer, reached, during: "connecting", awaits, after: "connected", finish }, signal);
  return core.peer!;
}

export async function accept(core: CmIdentifierCore, options: CmAcceptOptions | undefined): Promise<void> {
  const call = "rdma_accept";
  const { signal, initiatorDepth, ready } = start(core, call, options);
  ready(initiatorDepth);
  // An answer with a datagram address is not acknowledged.
  if (core.datagrams) core.state = "connected";
  else await core.follow({ call, peer: core.peerName, during: "accepting", awaits, after: "connected" }, signal);
}

export function reject(core: CmIdentifierCore, options: CmRejectOptions | undefined): void {
  const call = "rdma_reject";
  const given = check.options("options", options, ["privateData"]);
  const id = core.use(call, ["requested"]);
  const privateData = checkPrivateData(core, call, given.privateData);
  const code = rdma_reject(id, privateData, privateData.length) === 0 ? 0 : errno();
  // A peer that has given up needs no answer.
  const error = code === 0 || errnoName(code) === "ECONNRESET" || requestAbandoned(core)
    ? undefined
    : failure(call, code);
  core.lifetime.close();
  if (error) throw error;
}
