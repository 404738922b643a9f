/** Takes a queue pair from the reset state to ready to send, with defaults that work. */

import { RdmaError } from "../../../ffi/error.ts";
import { check, unsupported } from "../../support/mod.ts";
import { checkEndpoint, describePort, type Endpoint, pathTo, usableGids } from "../addressing/endpoint.ts";
import { PATH_KEYS } from "../addressing/path.ts";
import { queryPort } from "../devices/port.ts";
import { type AttributeName, DEFAULT_ACK_TIMEOUT_CODE, type QueuePairAttributes } from "./attributes.ts";
import { applyChange, encodeChange, initialAttributes } from "./modify.ts";
import type { QueuePairCore } from "./queue-pair-core.ts";
import { transition } from "./transitions.ts";
import type { QueuePairType } from "./types.ts";

/**
 * What `qp.connect` is to use instead of its defaults. Those are: the smaller MTU of the two ports; all remote access,
 * which leaves the decision to each region; P_Key row 0; `ackTimeoutCode` 14 (67 ms) and `retryCount` 7, or 6 on
 * Soft-RoCE; `rnrTimerCode` 12 and `rnrRetryCount` 7; and as many reads at once as both devices allow. Members of
 * `path` replace those chosen.
 */
export type QueuePairConnectOptions = Pick<
  QueuePairAttributes,
  | "mtu"
  | "path"
  | "alternatePath"
  | "access"
  | "partitionKeyIndex"
  | "ackTimeoutCode"
  | "retryCount"
  | "rnrRetryCount"
  | "rnrTimerCode"
  | "initiatorDepth"
  | "responderResources"
>;

const KEYS = [
  "mtu",
  "path",
  "alternatePath",
  "access",
  "partitionKeyIndex",
  "ackTimeoutCode",
  "retryCount",
  "rnrRetryCount",
  "rnrTimerCode",
  "initiatorDepth",
  "responderResources",
] as const;

const CALL = "ibv_modify_qp";
const PEERS: Partial<Record<QueuePairType, QueuePairType>> = { "xrc-send": "xrc-receive", "xrc-receive": "xrc-send" };

function responderResources({ context }: QueuePairCore): number {
  return Math.min(context.limits.maxResponderResources, check.MAX_U8);
}

export function endpointOf(qp: QueuePairCore): Endpoint {
  const { context, qkey, type, placement: { psn, gidIndex } } = qp;
  qp.lifetime.use("endpoint");
  const port = queryPort(context, qp.port);
  return Object.freeze({
    version: 1,
    type,
    qpNumber: qp.number,
    psn,
    ...describePort(port, usableGids(context, port, gidIndex)),
    ...qp.datagrams ? { qkey } : { responderResources: responderResources(qp) },
  });
}

/** Makes each transition with those of `all` that it needs. Every value is checked before the first is made. */
function bringUp(qp: QueuePairCore, all: QueuePairAttributes): void {
  const { type } = qp;
  const changes = ([["reset", "init"], ["init", "rtr"], ["rtr", "rts"]] as const).map(([from, state]) => {
    const names: AttributeName[] = [...transition(type, from, state)!.required];
    if (state === "rtr") names.push("alternatePath");
    if (state === "rts" && type === "srd") names.push("rnrRetryCount");
    const arming = state === "rts" && all.alternatePath !== undefined && { migrationState: "rearm" as const };
    return encodeChange(qp, { ...Object.fromEntries(names.map((name) => [name, all[name]])), ...arming, state });
  });
  const state = qp.queryState();
  if (state !== "reset" && state !== "init") {
    const detail = `the queue pair's state is already "${state}"; start again with modify({ state: "reset" })`;
    throw new RdmaError(detail, { code: "EISCONN", call: CALL });
  }
  for (const change of changes) applyChange(qp, change);
}

export function connect(qp: QueuePairCore, endpoint: Endpoint, options?: QueuePairConnectOptions): void {
  const { context, type, placement: { psn, gidIndex } } = qp;
  if (qp.datagrams) {
    throw new TypeError(`${qp.sends.rules.limits.what} has no connection; call activate(), and address each send`);
  }
  const peer = checkEndpoint(endpoint);
  const given = check.options("options", options, KEYS);
  const overrides = check.options("path", given.path, PATH_KEYS);
  if (peer.type !== undefined && peer.type !== (PEERS[type] ?? type)) {
    throw new TypeError(`endpoint.type must be "${PEERS[type] ?? type}" for this queue pair, not "${peer.type}"`);
  }
  // Options that this type has no use for are checked all the same.
  encodeChange(qp, { ...given, path: undefined, alternatePath: undefined });
  const port = queryPort(context, overrides.port ?? qp.port);
  const target = overrides.gid === undefined ? peer : { ...peer, gid: undefined };
  bringUp(qp, {
    ...initialAttributes(qp),
    port: port.port,
    mtu: peer.mtu !== undefined && peer.mtu < port.mtu ? peer.mtu : port.mtu,
    remoteQpNumber: peer.qpNumber,
    receivePsn: peer.psn,
    sendPsn: psn,
    ackTimeoutCode: DEFAULT_ACK_TIMEOUT_CODE,
    retryCount: context.provider.maxFiniteRetries,
    rnrRetryCount: 7,
    rnrTimerCode: 12,
    responderResources: responderResources(qp),
    initiatorDepth: Math.min(context.limits.maxInitiatorDepth, peer.responderResources!),
    ...given,
    path: { gidIndex, ...pathTo(CALL, context, port, overrides.gidIndex ?? gidIndex, target), ...overrides },
  });
}

export function activate(qp: QueuePairCore, options?: { partitionKeyIndex?: number; rnrRetryCount?: number }): void {
  const { context, type, placement: { psn } } = qp;
  if (!qp.datagrams) throw new TypeError(`only a ud or srd queue pair is activated; an ${type} one needs connect()`);
  const given = check.options("options", options, ["partitionKeyIndex", "rnrRetryCount"]);
  const retries = type === "srd" && context.srd!.rnrRetries;
  if (given.rnrRetryCount !== undefined && !retries) {
    if (type === "ud") throw new TypeError("rnrRetryCount does not go with a ud queue pair, which never tries again");
    throw unsupported(CALL, `${context.name} has a fixed number of retries; leave rnrRetryCount out`);
  }
  bringUp(qp, { ...initialAttributes(qp), sendPsn: psn, ...retries && { rnrRetryCount: 7 }, ...given });
}
