/** What the layers above need of verbs, and users must not see. They import nothing else but `mod.ts`. */

import { inner, type life, type Lifetime, resourceArgument } from "../support/mod.ts";
import type { CompletionList } from "./completions/completion-list.ts";
import type { CompletionQueue } from "./completions/completion-queue.ts";
import { flushedError } from "./completions/completion-status.ts";
import type { Device } from "./devices/device.ts";
import type { Provider } from "./devices/providers.ts";
import type { MemoryRegion } from "./memory/memory-region.ts";
import type { ProtectionDomain } from "./memory/protection-domain.ts";
import type { QueuePairState } from "./queue-pairs/attributes.ts";
import type { QueuePair } from "./queue-pairs/queue-pair.ts";

/** The hidden half of a public object. */
export function coreOf<Core>(object: { readonly [inner]: Core }): Core {
  return object?.[inner];
}

/** The hidden half of the argument `name`, which must be an open object of the kind that `label` names. */
export function coreArgument<Core>(
  call: string,
  name: string,
  value: { readonly [inner]: Core; readonly [life]: Lifetime } | undefined,
  label: string,
): Core {
  return resourceArgument(call, name, value, label)[inner];
}

/** How a device's provider differs from what verbs promise. */
export function providerOf(device: Device): Provider {
  return device[inner].provider;
}

/** Rejects everything that waits on a device which has gone. */
export function failDevice(device: Device, cause: Error): void {
  for (const qp of [...device[inner].queuePairs.values()]) qp.abort(cause);
  device[inner].fail(cause);
}

/** Tells a queue pair of a change that librdmacm or the kernel has made to it. */
export function noteState(qp: QueuePair, state: QueuePairState, initiatorDepth?: number): void {
  qp[inner].moved(state, initiatorDepth);
}

/** Moves a queue pair to the error state. Its pending work rejects, with `cause` as the reason. */
export function stopQueuePair(qp: QueuePair, cause: Error): void {
  qp[inner].stop(cause);
}

/** Why the requests of a queue pair were flushed. */
export function whyStopped(qp: QueuePair): Error {
  qp[inner].investigate();
  return qp[inner].failure ?? flushedError("ibv_poll_cq", undefined);
}

export function isRemoved(device: Device): boolean {
  return !device.closed && device[inner].removed();
}

/** The `ibv_wc`s of a list, for a caller that reads them unchecked. */
export function wordsOf(list: CompletionList): Int32Array {
  return list[inner].words;
}

export function maxCqDepthOf(device: Device): number {
  return device[inner].limits.maxCqDepth;
}

export function belongsTo(region: MemoryRegion, domain: ProtectionDomain): boolean {
  return region[inner].domain === domain[inner];
}

/** The means to sleep on a completion queue that the caller polls by itself. */
export interface Alarm {
  /** Asks for an event at the next completion. */
  arm(): void;
  /** Whether the process must stay for that event. Calls must alternate, beginning with true. */
  keepAlive(on: boolean): void;
}

/** `onFailure` is called when the queue closes or overruns, or its device fails. */
export function alarmOf(cq: CompletionQueue, onEvent: () => void, onFailure: (cause: Error) => void): Alarm {
  const { channel } = cq.device[inner];
  const wakeAwaited = channel.listeners.get(cq.handle)!;
  channel.listeners.set(cq.handle, () => (wakeAwaited(), onEvent()));
  cq[inner].users.add({ abort: onFailure });
  // A channel is watched from its first hold on, and events must come even while nothing keeps the process alive.
  channel.hold(true);
  channel.hold(false);
  return { arm: () => cq[inner].arm(false), keepAlive: (on) => channel.hold(on) };
}

// To make a queue pair through another library.
export { requireCmDevice } from "./devices/device-list.ts";
export { MemoryRegion } from "./memory/memory-region.ts";
export { createQueuePair, type QueuePairFactory } from "./queue-pairs/options.ts";

// To take the same options as verbs do, with the same checks and defaults.
export { describePort, ENDPOINT_KEYS, pathTo, place, usableGids } from "./addressing/endpoint.ts";
export { decodePath, PATH_KEYS } from "./addressing/path.ts";
export { formatGid, gidFamily, tryParseGid } from "./devices/gid.ts";
export { usersBytes } from "./memory/registration.ts";
export { ACCESS_KEYS, accessFlags, REMOTE_ACCESS_KEYS, remoteAccessOf } from "./memory/access.ts";
export { CAPACITY_KEYS, type Change, DEFAULT_ACK_TIMEOUT_CODE, encodeAttributes } from "./queue-pairs/attributes.ts";
export { encodeChange, modifyQueuePair } from "./queue-pairs/modify.ts";
export { opcodesOf } from "./queue-pairs/types.ts";

// To find the cause of a failure.
export { hasClass, inOwnNetwork, nodeTrouble, type Trouble, unusableDevices, whyNoDevice } from "./devices/machine.ts";
export { managerTrouble, portTrouble, silenceAdvice } from "./devices/silence.ts";

// The hidden halves that `coreOf` gives.
export type { Reader } from "./completions/completion-queue-core.ts";
export type { DeviceCore } from "./devices/device-core.ts";
export type { Provider } from "./devices/providers.ts";
export type { ProtectionDomainCore } from "./memory/protection-domain-core.ts";
export { RegisteredMemoryCore } from "./memory/registered-memory-core.ts";
export type { RemoteRegionCore } from "./memory/remote-region.ts";
export type { QueuePairCore } from "./queue-pairs/queue-pair-core.ts";
export { ListCore, MAX_CAPACITY } from "./requests/list-core.ts";

// To fill, check, post and await new kinds of request on an ordinary work queue.
export { flushedError } from "./completions/completion-status.ts";
export { takeScratch } from "./memory/scratch.ts";
export { Builders } from "./requests/builders.ts";
export { checkRequest, subject } from "./requests/check-request.ts";
export { bindPost, CountingPoster, type Post } from "./requests/posting.ts";
export { memoryArgument, remoteArgument } from "./requests/request-arguments.ts";
export { type Limits, type Rules, UNCHECKED } from "./requests/rules.ts";
export { HIDDEN, SendSlots } from "./requests/send-slots.ts";
export type { WorkQueue } from "./requests/work-queue.ts";
export { AWAITED, RECEIVE, WorkRequest } from "./requests/work-request.ts";
export { type Extras, type Operation, peekOperation } from "./waiting/operation-pool.ts";
export { transfer } from "./waiting/operations.ts";
export { flushAll } from "./waiting/scheduler.ts";
