/** Connecting, accepting and rejecting. */

import { rdma_accept, rdma_connect, rdma_reject } from "../../ffi/cm/connection.ts";
import { errnoName } from "../../ffi/libc.ts";
import { errno } from "../../ffi/memory.ts";
import { libibverbs } from "../../ffi/verbs/library.ts";
import { ibv_qp_attr_mask } from "../../structs/enums/queues.ts";
import { ibv_qp_attr } from "../../structs/verbs.ts";
import type { QueuePair } from "../verbs/queue-pair.ts";
import * as check from "../verbs/support/check.ts";
import { failure } from "../verbs/support/errors.ts";
import { inner, life, resourceArgument } from "../verbs/support/lifetime.ts";
import type { Agent } from "./engine/agent.ts";
import type { Notice } from "./engine/notice.ts";
import { abandonedError, requestAbandoned, resolveError } from "./errors.ts";
import { setAckTimeout } from "./options.ts";
import {
  checkPrivateData,
  type CmAcceptOptions,
  type CmConnectOptions,
  type CmPeer,
  type CmRejectOptions,
  encodeParameters,
  offerOf,
  readDestination,
  readPeer,
} from "./parameters.ts";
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

function chooseQueuePair(agent: Agent, call: string, given: QueuePair | undefined): QueuePair {
  if (given === undefined || given === agent.queuePair) return queuePairOf(agent, call);
  const queuePair = resourceArgument(call, "queuePair", given, "queue pair");
  if (agent.queuePair) throw new TypeError("queuePair is for an identifier that has none of its own");
  if (queuePair.type !== "ud") throw new TypeError(`queuePair must be of type "ud", not "${queuePair.type}"`);
  checkBorrowed(agent, "queuePair", queuePair);
  // The answer names the port space's Q_Key, whatever the queue pair's is.
  if (call === "rdma_accept" && queuePair[inner].qkey !== qkeyOf(agent)) {
    throw new TypeError(
      `queuePair must be made with qkey 0x${qkeyOf(agent).toString(16)}, which the peer will send to`,
    );
  }
  return queuePair;
}

/**
 * Gives the function that finishes a queue pair once the manager has made it ready to send. The manager sets the RNR
 * timer to 655 ms, and has no option for another. The peer may be sending by then, so all else is done beforehand.
 */
function finisher(agent: Agent, queuePair: QueuePair, rnrTimerCode: unknown): (initiatorDepth: number) => void {
  if (agent.datagrams) return () => {};
  const attributes = ibv_qp_attr.create({ min_rnr_timer: check.integer("rnrTimerCode", rnrTimerCode ?? 12, 0, 31) });
  const { ibv_modify_qp } = libibverbs.symbols;
  const hasTimer = !agent.provider.noRnrRetries;
  return (initiatorDepth) => {
    // This fails only on a queue pair that has stopped already.
    if (hasTimer) ibv_modify_qp(queuePair[life].handle, attributes, ibv_qp_attr_mask.IBV_QP_MIN_RNR_TIMER);
    queuePair[inner].moved("rts", initiatorDepth);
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
function start(agent: Agent, call: "rdma_connect" | "rdma_accept", options: CmConnectOptions | undefined): Started {
  const connecting = call === "rdma_connect";
  const keys = agent.datagrams ? DATAGRAM_KEYS : connecting ? CONNECT_KEYS : ACCEPT_KEYS;
  const given = check.options("options", options, keys);
  const signal = check.signal(given.signal);
  const id = agent.use(call, [connecting ? "route-resolved" : "requested"]);
  const privateData = checkPrivateData(agent, call, given.privateData);
  const queuePair = chooseQueuePair(agent, call, given.queuePair);
  const parameters = encodeParameters(agent, queuePair, given, privateData);
  const ready = finisher(agent, queuePair, given.rnrTimerCode);
  const { ackTimeoutCode } = given;
  if (ackTimeoutCode !== undefined) setAckTimeout(agent, check.integer("ackTimeoutCode", ackTimeoutCode, 0, 31));

  if ((connecting ? rdma_connect : rdma_accept)(id, parameters) === 0) {
    return { queuePair, signal, initiatorDepth: parameters.initiator_depth, ready, privateData };
  }
  const code = errno();
  const error = requestAbandoned(agent) ? abandonedError(agent, call) : resolveError(call, code, agent.peerName);
  agent.fail(error);
  throw error;
}

export async function connect(agent: Agent, options: CmConnectOptions | undefined): Promise<CmPeer> {
  const call = "rdma_connect";
  const { queuePair, signal, initiatorDepth, ready } = start(agent, call, options);
  const finish = (notice: Notice): void => {
    const destination = agent.datagrams ? readDestination(notice, queuePair, agent.lifetime) : undefined;
    agent.peer = readPeer(notice, agent, destination);
    ready(offerOf(agent)?.initiatorDepth ?? initiatorDepth);
  };
  const { peerName: peer, provider: { connectsInCall: reached } } = agent;
  await agent.follow({ call, peer, reached, during: "connecting", awaits, after: "connected", finish }, signal);
  return agent.peer!;
}

export async function accept(agent: Agent, options: CmAcceptOptions | undefined): Promise<void> {
  const call = "rdma_accept";
  const { signal, initiatorDepth, ready } = start(agent, call, options);
  ready(initiatorDepth);
  // An answer with a datagram address is not acknowledged.
  if (agent.datagrams) agent.state = "connected";
  else await agent.follow({ call, peer: agent.peerName, during: "accepting", awaits, after: "connected" }, signal);
}

export function reject(agent: Agent, options: CmRejectOptions | undefined): void {
  const call = "rdma_reject";
  const given = check.options("options", options, ["privateData"]);
  const id = agent.use(call, ["requested"]);
  const privateData = checkPrivateData(agent, call, given.privateData);
  const code = rdma_reject(id, privateData, privateData.length) === 0 ? 0 : errno();
  // A peer that has given up needs no answer.
  const error = code === 0 || errnoName(code) === "ECONNRESET" || requestAbandoned(agent)
    ? undefined
    : failure(call, code);
  agent.lifetime.close();
  if (error) throw error;
}
