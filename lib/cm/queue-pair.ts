/** The queue pair of an identifier: an ordinary one, which librdmacm makes and moves through its states. */

import { rdma_create_qp, rdma_create_qp_ex, rdma_destroy_qp, rdma_init_qp_attr } from "../../ffi/cm/identifier.ts";
import { librdmacm } from "../../ffi/cm/library.ts";
import { RdmaError } from "../../ffi/error.ts";
import { Errno } from "../../ffi/libc.ts";
import { errno, failWith } from "../../ffi/memory.ts";
import { ibv_create_qp_ex, ibv_destroy_qp } from "../../ffi/verbs/queue-pair.ts";
import { rdma_qkey } from "../../structs/enums/cm.ts";
import { ibv_qp_state } from "../../structs/enums/queues.ts";
import { ibv_qp_attr, type ibv_qp_init_attr_ex } from "../../structs/verbs.ts";
import { check, closedError, inner, resourceArgument } from "../support/mod.ts";
import { CAPACITY_KEYS, noteState } from "../verbs/internal.ts";
import { type ProtectionDomain, QueuePair, type QueuePairOptions } from "../verbs/mod.ts";
import { abandonedError, requestAbandoned } from "./errors.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";

const CALL = "rdma_create_qp";

/** The options of {@link CmIdentifier.createQueuePair}. The identifier decides the type, the port and the keys. */
export interface CmQueuePairOptions extends Omit<QueuePairOptions, "type" | "port" | "gidIndex" | "psn" | "qkey"> {
  /** A domain made from the identifier's `device`. The default is the identifier's `protectionDomain`. */
  protectionDomain?: ProtectionDomain;
}

const KEYS = ["protectionDomain", "sendCq", "recvCq", "srq", ...CAPACITY_KEYS, "signalAll", "builders"] as const;

/** The identifier's queue pair, which `call` cannot do without. */
export function queuePairOf(core: CmIdentifierCore, call: string): QueuePair {
  if (core.queuePair) return core.queuePair;
  throw new RdmaError("the identifier has no queue pair; call createQueuePair() first", { code: "EINVAL", call });
}

/** Refuses an object of another context, though it may be of the same device. */
export function checkBorrowed(core: CmIdentifierCore, name: string, made: { device: unknown }): void {
  if (made.device === core.borrowedDevice!.device) return;
  throw new TypeError(`${name} must be made from the identifier's own device, and one from openDevice() is not that`);
}

/** The Q_Key of a datagram identifier that has a device. In the "ipoib" port space, the subnet decides it. */
export function qkeyOf({ lifetime }: CmIdentifierCore): number {
  const attributes = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_INIT });
  const known = librdmacm.has("rdma_init_qp_attr") &&
    rdma_init_qp_attr(lifetime.handle, attributes, new Int32Array(1)) === 0;
  return known ? attributes.qkey : rdma_qkey.RDMA_UDP_QKEY;
}

/** Leaves in errno why the device refuses a queue pair. Old releases of librdmacm say ENOMEM whatever the cause. */
function askDevice(context: bigint, attributes: ibv_qp_init_attr_ex): void {
  const handle = ibv_create_qp_ex(context, attributes);
  if (handle !== 0n) failWith(Errno.ENOMEM, ibv_destroy_qp(handle));
}

function destroy(core: CmIdentifierCore, handle: bigint): void {
  core.queuePair = undefined;
  core.beforeDestroy?.();
  // A callback that ran while the queue pair was closing may have closed the identifier.
  if (core.state === "closed") return void ibv_destroy_qp(handle);
  rdma_destroy_qp(core.lifetime.handle);
  if (core.datagrams || !core.lifetime.open) return;
  if (core.state === "connected") core.disconnect();
  else if (core.state === "connecting" || core.state === "accepting") {
    core.end(closedError(core.state === "connecting" ? "rdma_connect" : "rdma_accept", "the queue pair"));
    core.lifetime.close();
  }
}

export function createQueuePair(core: CmIdentifierCore, options: CmQueuePairOptions): QueuePair {
  const { protectionDomain, ...given } = check.options("options", options, KEYS);
  const borrowedDevice = core.borrowed(CALL);
  // A datagram listener's queue pair can serve all of its peers.
  const early = core.datagrams ? ["bound", "listening"] as const : [];
  const id = core.use(CALL, ["address-resolved", "resolving-route", "route-resolved", "requested", ...early]);
  if (core.queuePair) throw new RdmaError("the identifier has a queue pair already", { code: "EINVAL", call: CALL });
  const pd = resourceArgument(CALL, "protectionDomain", protectionDomain ?? borrowedDevice.domain, "protection domain");
  checkBorrowed(core, "protectionDomain", pd);
  const type = core.datagrams ? "ud" : "rc";

  const create = (attributes: ibv_qp_init_attr_ex): bigint => {
    const result = given.builders ? rdma_create_qp_ex(id, attributes) : rdma_create_qp(id, attributes.pd, attributes);
    if (result === 0) return core.id.qp;
    if (errno() === Errno.EINVAL && requestAbandoned(core)) throw abandonedError(core, CALL);
    if (errno() === Errno.ENOMEM) askDevice(core.id.verbs, attributes);
    return 0n;
  };
  const qkey = core.datagrams ? qkeyOf(core) : undefined;
  const all = { ...given, type, port: core.devicePort, qkey } as QueuePairOptions;
  const factory = { call: CALL, create, destroy: (handle: bigint) => destroy(core, handle), parent: core.lifetime };
  core.queuePair = new QueuePair(inner, pd, all, factory);
  noteState(core.queuePair, core.datagrams ? "rts" : "init");
  return core.queuePair;
}
