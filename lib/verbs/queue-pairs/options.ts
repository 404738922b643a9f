/** How a queue pair is asked for, and how C is asked for it. */

import { efadv_create_qp_ex } from "../../../ffi/efa/efadv.ts";
import { Errno } from "../../../ffi/libc.ts";
import { backend } from "../../../ffi/runtime/mod.ts";
import { libibverbs } from "../../../ffi/verbs/library.ts";
import { ibv_create_qp, ibv_create_qp_ex } from "../../../ffi/verbs/queue-pair.ts";
import { efadv_qp_init_attr } from "../../../structs/efadv.ts";
import { efadv_qp_driver_type } from "../../../structs/enums/efadv.ts";
import { ibv_qp_init_attr_mask } from "../../../structs/enums/queues.ts";
import { ibv_qp_init_attr_ex } from "../../../structs/verbs.ts";
import {
  check,
  created,
  inner,
  life,
  memlockAdvice,
  resourceArgument,
  sameOwner,
  unsupported,
} from "../../support/mod.ts";
import type { Lifetime } from "../../support/mod.ts";
import { ENDPOINT_KEYS, type EndpointOptions, place } from "../addressing/endpoint.ts";
import type { CompletionQueue } from "../completions/completion-queue.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { NO_CONNECTIONS } from "../devices/providers.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import { CAPACITY_KEYS, decodeCapacity, encodeCapacity } from "./attributes.ts";
import { createWithCleanNumber } from "./leftovers.ts";
import { QueuePairCore } from "./queue-pair-core.ts";
import type { SharedReceiveQueue } from "./shared-receive-queue.ts";
import { C_TYPES, isDatagram, opcodeBits, opcodesOf, type QueuePairType, sendOpsFlags } from "./types.ts";

/** The Q_Key of datagram queue pairs that name no other. It is the one that `ibv_ud_pingpong` uses. */
export const DEFAULT_QKEY = 0x11111111;

/** How to make a queue pair. The device may grant more than is asked for: see its `capacity`. */
export interface QueuePairOptions extends EndpointOptions {
  /** Its transport. `"rc"` by default. An XRC domain makes the receiving end of XRC. */
  type?: "rc" | "uc" | "ud" | "srd" | "xrc-send";
  /** Where its sends complete. */
  sendCq: CompletionQueue;
  /** Where its receives complete. By default `sendCq`. */
  recvCq?: CompletionQueue;
  /** A shared receive queue, to use instead of a receive queue of its own. */
  srq?: SharedReceiveQueue;
  /** Requests in the send queue. 128 by default. */
  sendDepth?: number;
  /** Requests in the receive queue. 128 by default. */
  receiveDepth?: number;
  /** Segments in one send request. 4 by default, or the device's limit if that is lower. */
  maxSendSegments?: number;
  /** Segments in one receive request. 4 by default, or the device's limit if that is lower. */
  maxReceiveSegments?: number;
  /** Bytes in one inline request. By default the most of 128, 64, 32 and 0 that the device grants. */
  maxInline?: number;
  /** Every send request makes a completion, whatever its flags. */
  signalAll?: boolean;
  /** The key that datagrams must carry to be received. 0x11111111 by default. */
  qkey?: number;
  /** Makes it with `ibv_create_qp_ex`, and posts through the `ibv_wr_*` builders, at several native calls a request. */
  builders?: boolean;
}

const KEYS = [
  "type",
  "sendCq",
  "recvCq",
  "srq",
  ...CAPACITY_KEYS,
  "signalAll",
  ...ENDPOINT_KEYS,
  "qkey",
  "builders",
] as const;

/** Makes and destroys the C queue pair by other means than `ibv_create_qp` and `ibv_destroy_qp`. */
export interface QueuePairFactory {
  /** The call that errors name. */
  call?: string;
  /**
   * Returns the queue pair's address, or 0n with errno set, or throws. It leaves what was granted in `cap`, and may be
   * called again with less inline data. The struct begins as an `ibv_qp_init_attr` does, and has its `pd` set.
   */
  create(attributes: ibv_qp_init_attr_ex): bigint;
  destroy?(handle: bigint): void;
  /** Something more that the queue pair must close before. */
  parent?: Lifetime;
}

function defaultFactory(
  { context }: ProtectionDomainCore,
  type: QueuePairType,
  builders: boolean,
): QueuePairFactory {
  if (type === "srd") {
    const own = efadv_qp_init_attr.create({ driver_qp_type: efadv_qp_driver_type.EFADV_QP_DRIVER_TYPE_SRD });
    return {
      call: "efadv_create_qp_ex",
      create: (attributes) => efadv_create_qp_ex(context.handle, attributes, own, efadv_qp_init_attr.size),
    };
  }
  if (!builders && type !== "xrc-send") return { create: (attributes) => ibv_create_qp(attributes.pd, attributes) };
  return { call: "ibv_create_qp_ex", create: (attributes) => ibv_create_qp_ex(context.handle, attributes) };
}

/**
 * The sets of builders to ask for, largest first. A provider refuses the whole queue pair for one that it lacks, and no
 * query says which those are.
 */
function builderOffers(context: DeviceCore, type: QueuePairType): number[] {
  const rarestFirst = [
    [],
    ["IBV_WR_FLUSH"],
    ["IBV_WR_ATOMIC_WRITE"],
    ["IBV_WR_LOCAL_INV"],
    ["IBV_WR_BIND_MW"],
    ["IBV_WR_SEND_WITH_INV"],
    ["IBV_WR_ATOMIC_CMP_AND_SWP", "IBV_WR_ATOMIC_FETCH_AND_ADD"],
    ["IBV_WR_SEND_WITH_IMM", "IBV_WR_RDMA_WRITE_WITH_IMM"],
  ] as const;
  let opcodes = opcodesOf(type) & ~context.lackingOpcodes | (type === "rc" ? context.placement.opcodes : 0);
  return [...new Set(rarestFirst.map((names) => opcodes &= ~opcodeBits(...names)))];
}

/** Refuses a kind of queue pair that the device is known to lack, where C would only give a number. */
function checkKind(call: string, { provider, srd, name }: DeviceCore, type: QueuePairType, builders: boolean): void {
  if (provider.needsCm && type !== "rc") throw unsupported(call, "iWARP has only rc queue pairs");
  if (provider.datagramsOnly && !isDatagram(type)) throw unsupported(call, NO_CONNECTIONS);
  if (type === "srd" && !srd) throw unsupported(call, `only AWS's EFA has srd queue pairs, and ${name} is not one`);
  if (builders && srd) {
    throw unsupported(
      call,
      `leave builders out on ${name}, where the library uses them for the requests that need them`,
    );
  }
  if (builders && !libibverbs.has("ibv_qp_to_qp_ex")) {
    throw unsupported(call, "this libibverbs has no ibv_wr_* builders; leave builders out");
  }
}

/** The queues that a queue pair was made with, as the program knows them. */
export type Queues = Partial<Pick<QueuePairOptions, "sendCq" | "recvCq" | "srq">>;

export function createQueuePair(
  domain: ProtectionDomainCore,
  options: QueuePairOptions,
  custom?: QueuePairFactory,
): { core: QueuePairCore; queues: Queues } {
  const { context } = domain;
  const given = check.options("options", options, KEYS);
  const type = check.choice("type", given.type ?? "rc", ["rc", "uc", "ud", "srd", "xrc-send"]);
  const builders = check.flag("builders", given.builders);
  const signalAll = check.flag("signalAll", given.signalAll);
  const qkey = check.integer("qkey", given.qkey ?? DEFAULT_QKEY, 0, check.MAX_U32);
  const factory = custom ?? defaultFactory(domain, type, builders);
  const call = factory.call ?? "ibv_create_qp";
  domain.lifetime.use(call);
  const sendCq = resourceArgument(call, "sendCq", given.sendCq, "completion queue");
  const recvCq = resourceArgument(call, "recvCq", given.recvCq ?? sendCq, "completion queue");
  const srq = given.srq === undefined ? undefined : resourceArgument(call, "srq", given.srq, "shared receive queue");
  sameOwner("sendCq", sendCq[inner].context, context, "device");
  sameOwner("recvCq", recvCq[inner].context, context, "device");
  if (srq) sameOwner("srq", srq[inner].domain, domain, "protection domain");
  if (srq && (srq.number !== undefined || type === "xrc-send")) {
    throw new TypeError("srq does not go with XRC, where each request names its queue with srqNumber");
  }
  checkKind(call, context, type, builders);
  const placement = place(context, given);

  const receives = !srq && type !== "xrc-send";
  const depth = Math.min(128, context.limits.maxQueueDepth);
  const segments = Math.min(4, context.limits.maxSegments);
  const wanted = {
    sendDepth: check.integer("sendDepth", given.sendDepth ?? depth, 1, context.queueLimits.sendDepth),
    receiveDepth: given.receiveDepth ?? (receives ? depth : 0),
    maxSendSegments: given.maxSendSegments ?? segments,
    maxReceiveSegments: given.maxReceiveSegments ?? (receives ? segments : 0),
  };
  const receivesNothing = wanted.receiveDepth === 0 || wanted.maxReceiveSegments === 0;
  if (receivesNothing && context.provider.needsReceiveQueue) {
    throw new RangeError(`receiveDepth and maxReceiveSegments must be at least 1 on ${context.name}`);
  }
  const attempt = (maxInline: number, builderOpcodes: number | undefined): [bigint, ibv_qp_init_attr_ex] => {
    const attributes = ibv_qp_init_attr_ex.create({
      send_cq: sendCq[life].handle,
      // An XRC sender receives nothing, but old releases of libibverbs read this all the same.
      recv_cq: recvCq[life].handle,
      srq: srq?.[life].handle,
      qp_type: C_TYPES[type],
      sq_sig_all: Number(signalAll),
    });
    encodeCapacity(context, { ...wanted, maxInline }, attributes.cap);
    // MLNX_OFED's plain struct has a pointer where the extended one has these two, and reads it only for legacy XRC.
    attributes.comp_mask = ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_PD;
    attributes.pd = domain.forQueuePairs;
    if (builderOpcodes !== undefined) {
      attributes.comp_mask |= ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS;
      attributes.send_ops_flags = sendOpsFlags(builderOpcodes);
    }
    backend().setErrno(0);
    return [createWithCleanNumber(context, () => factory.create(attributes)), attributes];
  };

  // No query gives the limit on inline data, so the only way to find it is to ask for less and less.
  const sizes = given.maxInline === undefined ? [128, 64, 32, 0] : [given.maxInline];
  const plain = type === "srd" ? opcodesOf(type) & ~context.lackingOpcodes : undefined;
  const offers = (builders ? builderOffers(context, type) : [plain]).flatMap((opcodes) =>
    sizes.map((size) => [size, opcodes] as const)
  );
  let tried = 0;
  let [handle, attributes] = attempt(...offers[0]);
  while (handle === 0n && ++tried < offers.length) {
    // Asking for fewer builders cannot help when memory has run out.
    if (tried % sizes.length === 0 && backend().errno() === Errno.ENOMEM) break;
    [handle, attributes] = attempt(...offers[tried]);
  }
  const asked = `a queue pair with sendDepth ${wanted.sendDepth} and receiveDepth ${wanted.receiveDepth}`;
  const lacking = `this device or library has no ${builders ? "ibv_wr_* builders for " : ""}${type} queue pairs`;
  created(call, handle, {
    ...memlockAdvice(asked),
    EOPNOTSUPP: lacking,
    ENOSYS: lacking,
    EINVAL: given.maxInline
      ? `the device refused maxInline ${given.maxInline}; leave it out to get a size that it allows`
      : `the device refused ${asked}. It may lack ${type} queue pairs, or need smaller depths or fewer segments`,
  });
  const capacity = {
    ...decodeCapacity(context, attributes.cap),
    ...!receives && { receiveDepth: 0, maxReceiveSegments: 0 },
  };
  if (builders) capacity.maxSendSegments = Math.min(capacity.maxSendSegments, context.provider.maxBuilderSegments);
  // The peers of a queue pair that RDMA CM made have RDMA CM's Q_Key too.
  const defaultQkey = custom ? qkey : DEFAULT_QKEY;
  const builderOpcodes = builders ? offers[tried][1] : undefined;
  const made = { context, domain, handle, type, placement, capacity, asked: wanted, signalAll, builderOpcodes };
  const cores = { sendCq: sendCq[inner], recvCq: recvCq[inner], srq: srq?.[inner] };
  const { parent, destroy } = factory;
  const core = new QueuePairCore({ ...made, ...cores, qkey, defaultQkey, parent, destroy });
  return { core, queues: { sendCq, recvCq, srq } };
}
