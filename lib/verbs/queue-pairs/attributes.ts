/** The attributes of a queue pair, between the object API's names and `ibv_qp_attr`. */

import { ibv_qp_attr_mask } from "../../../structs/enums/queues.ts";
import { ibv_qp_attr, type ibv_qp_cap } from "../../../structs/verbs.ts";
import { check, type Mtu, MTUS } from "../../support/mod.ts";
import { decodePath, encodePath, type NetworkPath, PATH_KEYS } from "../addressing/path.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { portNumber } from "../devices/port.ts";
import { REMOTE_ACCESS_KEYS, type RemoteAccess, remoteAccessFlags, remoteAccessOf } from "../memory/access.ts";

/** Reset, initialised, ready to receive, ready to send, send queue drained, send queue error, and error. */
export type QueuePairState = "reset" | "init" | "rtr" | "rts" | "sqd" | "sqe" | "error";

/** Each state, at its `enum ibv_qp_state` value. */
export const QUEUE_PAIR_STATES: readonly QueuePairState[] = ["reset", "init", "rtr", "rts", "sqd", "sqe", "error"];

const MIGRATION_STATES = ["migrated", "rearm", "armed"] as const;

/** How much a queue pair holds: an `ibv_qp_cap`. */
export interface QueuePairCapacity {
  /** Requests in the send queue. */
  sendDepth: number;
  /** Requests in the receive queue. */
  receiveDepth: number;
  /** Segments in one send request. */
  maxSendSegments: number;
  /** Segments in one receive request. */
  maxReceiveSegments: number;
  /** Bytes in one inline request. */
  maxInline: number;
}

export const CAPACITY_KEYS = [
  "sendDepth",
  "receiveDepth",
  "maxSendSegments",
  "maxReceiveSegments",
  "maxInline",
] as const;

/** The path that a connection moves to when its first one fails. */
export interface AlternatePath extends NetworkPath {
  /** The row of the port's P_Key table. 0 by default. */
  partitionKeyIndex?: number;
  /** As the queue pair's own `ackTimeoutCode`. 14 by default. */
  ackTimeoutCode?: number;
}

/** The attributes of a queue pair. `modify` changes those that are given, and `query` gives them all. */
export interface QueuePairAttributes {
  /** The state to move to. */
  state?: QueuePairState;
  /** The state that the device is to assume it is in. */
  currentState?: QueuePairState;
  /** When moving to `"sqd"`: raises `IBV_EVENT_SQ_DRAINED` once the send queue has drained. */
  notifyDrained?: boolean;
  /** What peers may do through this queue pair, where a region allows it too. */
  access?: RemoteAccess;
  /** The row of the port's P_Key table. */
  partitionKeyIndex?: number;
  /** The local port. */
  port?: number;
  /** The key that datagrams must carry to be received. */
  qkey?: number;
  /** The path to the peer. */
  path?: NetworkPath;
  /** The payload of one packet, in bytes. Both sides must use the same. */
  mtu?: Mtu;
  /** The peer's queue pair number. */
  remoteQpNumber?: number;
  /** The sequence number of the first packet to send. */
  sendPsn?: number;
  /** The sequence number of the first packet to receive. */
  receivePsn?: number;
  /** A packet is sent again after 4.096 µs × 2^code without an acknowledgement. 0 waits for ever. */
  ackTimeoutCode?: number;
  /** How often a packet is sent again before the request fails, from 0 to 7. On Soft-RoCE, 7 is without end. */
  retryCount?: number;
  /** How often a send that finds no receive is tried again, from 0 to 6, or 7 for without end. */
  rnrRetryCount?: number;
  /** How long a peer waits after finding no receive: from 1 (0.01 ms) to 31 (492 ms). 12 is 0.64 ms, and 0 is 655 ms. */
  rnrTimerCode?: number;
  /** How many reads and atomics this side may have outstanding. */
  initiatorDepth?: number;
  /** How many reads and atomics this side serves at once. */
  responderResources?: number;
  /** The path to move to. */
  alternatePath?: AlternatePath;
  /** `"rearm"` readies the alternate path, the device answers with `"armed"`, and `"migrated"` moves to it. */
  migrationState?: "migrated" | "rearm" | "armed";
  /** New sizes for its queues. It is passed to C, and today's Linux refuses it. */
  capacity?: QueuePairCapacity;
  /** The most to send, in kb/s. It is passed to C, and today's Linux refuses it for these types of queue pair. */
  rateLimit?: number;
}

/** A queue pair as it is now. */
export interface QueriedQueuePairAttributes
  extends Required<Omit<QueuePairAttributes, "currentState" | "notifyDrained" | "rateLimit">> {
  /** In the `"sqd"` state: whether requests that had started are still under way. */
  draining: boolean;
}

export type AttributeName = keyof QueuePairAttributes;

const MASKS: Record<AttributeName, keyof typeof ibv_qp_attr_mask> = {
  state: "IBV_QP_STATE",
  currentState: "IBV_QP_CUR_STATE",
  notifyDrained: "IBV_QP_EN_SQD_ASYNC_NOTIFY",
  access: "IBV_QP_ACCESS_FLAGS",
  partitionKeyIndex: "IBV_QP_PKEY_INDEX",
  port: "IBV_QP_PORT",
  qkey: "IBV_QP_QKEY",
  path: "IBV_QP_AV",
  mtu: "IBV_QP_PATH_MTU",
  remoteQpNumber: "IBV_QP_DEST_QPN",
  sendPsn: "IBV_QP_SQ_PSN",
  receivePsn: "IBV_QP_RQ_PSN",
  ackTimeoutCode: "IBV_QP_TIMEOUT",
  retryCount: "IBV_QP_RETRY_CNT",
  rnrRetryCount: "IBV_QP_RNR_RETRY",
  rnrTimerCode: "IBV_QP_MIN_RNR_TIMER",
  initiatorDepth: "IBV_QP_MAX_QP_RD_ATOMIC",
  responderResources: "IBV_QP_MAX_DEST_RD_ATOMIC",
  alternatePath: "IBV_QP_ALT_PATH",
  migrationState: "IBV_QP_PATH_MIG_STATE",
  capacity: "IBV_QP_CAP",
  rateLimit: "IBV_QP_RATE_LIMIT",
};

export const DEFAULT_ACK_TIMEOUT_CODE = 14;

/** The attributes that are plain numbers: each one's member, and its largest value. */
const NUMBERS = {
  partitionKeyIndex: ["pkey_index", check.MAX_U16],
  qkey: ["qkey", check.MAX_U32],
  remoteQpNumber: ["dest_qp_num", check.MAX_U24],
  sendPsn: ["sq_psn", check.MAX_U24],
  receivePsn: ["rq_psn", check.MAX_U24],
  ackTimeoutCode: ["timeout", 31],
  retryCount: ["retry_cnt", 7],
  rnrRetryCount: ["rnr_retry", 7],
  rnrTimerCode: ["min_rnr_timer", 31],
  initiatorDepth: ["max_rd_atomic", check.MAX_U8],
  responderResources: ["max_dest_rd_atomic", check.MAX_U8],
  rateLimit: ["rate_limit", check.MAX_U32],
} as const;
type NumberName = keyof typeof NUMBERS;

/** Checked attributes, ready for `ibv_modify_qp`. */
export interface Change {
  readonly attributes: ibv_qp_attr;
  readonly mask: number;
  readonly names: readonly AttributeName[];
  readonly state: QueuePairState | undefined;
}

export function encodeCapacity(
  { queueLimits: most }: DeviceCore,
  given: Partial<QueuePairCapacity>,
  cap: ibv_qp_cap,
): void {
  cap.max_send_wr = check.integer("sendDepth", given.sendDepth, 0, most.sendDepth);
  cap.max_recv_wr = check.integer("receiveDepth", given.receiveDepth, 0, most.receiveDepth);
  cap.max_send_sge = check.integer("maxSendSegments", given.maxSendSegments, 0, most.maxSendSegments);
  cap.max_recv_sge = check.integer("maxReceiveSegments", given.maxReceiveSegments, 0, most.maxReceiveSegments);
  cap.max_inline_data = check.integer("maxInline", given.maxInline, 0, check.MAX_U16);
}

export function decodeCapacity({ provider }: DeviceCore, cap: ibv_qp_cap): QueuePairCapacity {
  return {
    sendDepth: cap.max_send_wr,
    receiveDepth: cap.max_recv_wr,
    maxSendSegments: cap.max_send_sge,
    maxReceiveSegments: cap.max_recv_sge,
    maxInline: provider.ignoresInline ? 0 : cap.max_inline_data,
  };
}

/** Checks `attributes` for a queue pair on `port`. */
export function encodeAttributes(context: DeviceCore, port: number, attributes: QueuePairAttributes): Change {
  const call = "ibv_modify_qp";
  const given = check.options("attributes", attributes, Object.keys(MASKS) as AttributeName[]);
  const names = Object.keys(given) as AttributeName[];
  const raw = ibv_qp_attr.create();
  const position = <T>(name: AttributeName, choices: readonly T[]): number =>
    name in given ? choices.indexOf(check.choice(name, given[name], choices)) : 0;
  const deviceLimits: Partial<Record<NumberName, number>> = {
    initiatorDepth: context.limits.maxInitiatorDepth,
    responderResources: context.limits.maxResponderResources,
  };
  for (const name of names.filter((name): name is NumberName => name in NUMBERS)) {
    const [member, max] = NUMBERS[name];
    raw[member] = check.integer(name, given[name], 0, Math.min(max, deviceLimits[name] ?? max));
  }
  raw.qp_state = position("state", QUEUE_PAIR_STATES);
  raw.cur_qp_state = position("currentState", QUEUE_PAIR_STATES);
  raw.path_mig_state = position("migrationState", MIGRATION_STATES);
  raw.en_sqd_async_notify = Number(check.flag("notifyDrained", given.notifyDrained));
  raw.qp_access_flags = remoteAccessFlags(check.options("access", given.access, REMOTE_ACCESS_KEYS));
  // Whoever may write may flush, where the region allows it.
  if (given.access?.remoteWrite) raw.qp_access_flags |= context.placement.flushAccess;
  if ("mtu" in given) raw.path_mtu = position("mtu", MTUS) + 1;
  if ("port" in given) port = raw.port_num = portNumber(context, given.port);
  if ("capacity" in given) encodeCapacity(context, check.options("capacity", given.capacity, CAPACITY_KEYS), raw.cap);
  if ("path" in given) raw.ah_attr = encodePath(call, context, check.options("path", given.path, PATH_KEYS), port);
  if ("alternatePath" in given) {
    const path = check.options("alternatePath", given.alternatePath, [
      ...PATH_KEYS,
      "partitionKeyIndex",
      "ackTimeoutCode",
    ]);
    raw.alt_ah_attr = encodePath(call, context, path, port);
    raw.alt_port_num = raw.alt_ah_attr.port_num;
    raw.alt_pkey_index = check.integer("partitionKeyIndex", path.partitionKeyIndex ?? 0, 0, check.MAX_U16);
    raw.alt_timeout = check.integer("ackTimeoutCode", path.ackTimeoutCode ?? DEFAULT_ACK_TIMEOUT_CODE, 0, 31);
  }
  const mask = names.reduce((bits, name) => bits | ibv_qp_attr_mask[MASKS[name]], 0);
  return { attributes: raw, mask, names, state: given.state };
}

/** The mask that asks `ibv_query_qp` for everything. Some providers refuse the bit of `rateLimit`. */
export const QUERY_MASK: number = (ibv_qp_attr_mask.IBV_QP_DEST_QPN << 1) - 1;

export function decodeAttributes(context: DeviceCore, raw: ibv_qp_attr): QueriedQueuePairAttributes {
  const numbers = Object.entries(NUMBERS).filter(([name]) => name !== "rateLimit").map((
    [name, [member]],
  ) => [name, raw[member]]);
  return {
    state: QUEUE_PAIR_STATES[raw.qp_state] ?? "error",
    draining: raw.sq_draining !== 0,
    access: remoteAccessOf(raw.qp_access_flags),
    port: raw.port_num,
    path: decodePath(raw.ah_attr),
    mtu: MTUS[raw.path_mtu - 1] ?? MTUS[0],
    ...Object.fromEntries(numbers) as Record<NumberName, number>,
    alternatePath: {
      ...decodePath(raw.alt_ah_attr),
      partitionKeyIndex: raw.alt_pkey_index,
      ackTimeoutCode: raw.alt_timeout,
    },
    migrationState: MIGRATION_STATES[raw.path_mig_state] ?? "migrated",
    capacity: decodeCapacity(context, raw.cap),
  };
}
