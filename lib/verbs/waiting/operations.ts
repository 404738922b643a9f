/** Turns the arguments of an awaited operation into a request. Each function rejects, and never throws. */

import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check } from "../../support/mod.ts";
import type { Destination } from "../addressing/address-handle.ts";
import type { RemoteRegion } from "../memory/remote-region.ts";
import { takeScratch } from "../memory/scratch.ts";
import { destinationArgument, isDestinationKey } from "../requests/request-arguments.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import { RECEIVE } from "../requests/work-request.ts";
import type { AtomicOptions, FlushOptions, LocalMemory, Received, ReceiveOptions } from "./operation-options.ts";
import type { RequestOptions, SendOptions, WriteOptions } from "./operation-options.ts";
import { peekOperation } from "./operation-pool.ts";
import { prepare, preparePlain } from "./prepare.ts";

const { IBV_SEND_SIGNALED, IBV_SEND_FENCE, IBV_SEND_SOLICITED } = ibv_send_flags;
const { IBV_WR_SEND, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ, IBV_WR_ATOMIC_CMP_AND_SWP } = ibv_wr_opcode;

type TransferOptions = SendOptions & WriteOptions;
type Keys = readonly (keyof TransferOptions)[];

const RECEIVE_KEYS = ["offset", "length", "signal"] as const;
const READ_KEYS: Keys = [...RECEIVE_KEYS, "remoteOffset", "to", "fence", "srqNumber"];
const WRITE_KEYS: Keys = [...READ_KEYS, "immediate", "solicited"];
const SEND_KEYS: Keys = [...RECEIVE_KEYS, "immediate", "invalidate", "solicited", "to", "fence", "srqNumber"];
const NO_OPTIONS: TransferOptions = Object.freeze({});

/** Whether `key` is that of a range or of immediate data, and one that `opcode` takes. */
function isPlain(key: string, opcode: number): boolean {
  return key === "offset" || key === "length" ||
    (key === "remoteOffset"
      ? opcode === IBV_WR_RDMA_WRITE || opcode === IBV_WR_RDMA_READ
      : key === "immediate" && (opcode === IBV_WR_RDMA_WRITE || opcode === IBV_WR_SEND));
}

/** Whether `options` has only such keys, which is the case that has to be fast. */
function allPlain(options: TransferOptions, opcode: number): boolean {
  if (typeof options !== "object" || options === null) return false;
  for (const key in options) if (!isPlain(key, opcode)) return false;
  return !Array.isArray(options);
}

/** The same, with a destination that has no unknown member. */
function allPlainTo(options: TransferOptions, to: Destination, opcode: number): boolean {
  for (const key in options) if (key !== "to" && !isPlain(key, opcode)) return false;
  for (const key in to) if (!isDestinationKey(key)) return false;
  return true;
}

function flagsOf({ fence, solicited }: RequestOptions & { solicited?: boolean }): number {
  return IBV_SEND_SIGNALED | (check.flag("fence", fence) ? IBV_SEND_FENCE : 0) |
    (check.flag("solicited", solicited) ? IBV_SEND_SOLICITED : 0);
}

function transferWithOptions(
  queue: WorkQueue,
  opcode: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  options: TransferOptions,
): Promise<void> {
  const keys = opcode === IBV_WR_SEND ? SEND_KEYS : opcode === IBV_WR_RDMA_READ ? READ_KEYS : WRITE_KEYS;
  const given = check.options("options", options, keys);
  const to = given.to === undefined ? undefined : destinationArgument(given.to);
  const signal = check.signal(given.signal);
  const operation = prepare(queue, opcode, flagsOf(given), local, remote, given);
  const { request } = operation;
  if (given.immediate !== undefined) request.setImmediate(given.immediate);
  if (given.invalidate !== undefined) request.setInvalidate("invalidate", given.invalidate);
  if (given.srqNumber !== undefined) request.setSrqNumber(given.srqNumber);
  if (to !== undefined) request.setDestination(to.addressHandle, to.qpNumber, to.qkey);
  return queue.submit(operation, signal, null);
}

/** As {@link transfer}, on a queue pair whose every request has a destination. */
export function transferTo(
  queue: WorkQueue,
  opcode: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  options: TransferOptions = NO_OPTIONS,
): Promise<void> {
  try {
    const to = options?.to;
    if (typeof to !== "object" || to === null || !allPlainTo(options, to, opcode)) {
      return transferWithOptions(queue, opcode, local, remote, options);
    }
    // These are read first, since a getter could take the free operation.
    const { addressHandle, qpNumber, qkey } = to;
    const operation = preparePlain(queue, opcode, true, local, remote, options);
    operation.request.setDestination(addressHandle, qpNumber, qkey);
    return queue.submit(operation, undefined, null);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** A send, a write or a read. */
export function transfer(
  queue: WorkQueue,
  opcode: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  options: TransferOptions = NO_OPTIONS,
): Promise<void> {
  try {
    return allPlain(options, opcode)
      ? queue.submit(preparePlain(queue, opcode, false, local, remote, options), undefined, null)
      : transferWithOptions(queue, opcode, local, remote, options);
  } catch (error) {
    return Promise.reject(error);
  }
}

export function receive(queue: WorkQueue, local: LocalMemory, options: ReceiveOptions = NO_OPTIONS): Promise<Received> {
  try {
    const plain = allPlain(options, RECEIVE);
    const given = plain ? options : check.options("options", options, RECEIVE_KEYS);
    const signal = plain ? undefined : check.signal(given.signal);
    return queue.submit(preparePlain(queue, RECEIVE, false, local, null, given), signal, null);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** A fetch-and-add or a compare-and-swap, whose result lands in memory of the library's own. */
export function atomic(
  queue: WorkQueue,
  opcode: number,
  remote: RemoteRegion,
  first: number | bigint,
  replacement: number | bigint,
  options: AtomicOptions | undefined,
): Promise<bigint> {
  let slot;
  try {
    const given = check.options("options", options, ["remoteOffset", "fence", "srqNumber", "signal"]);
    const signal = check.signal(given.signal);
    if (!queue.ready) queue.owner.checkReady(queue);
    slot = takeScratch(queue.rules.domain!);
    const operation = peekOperation();
    const { request } = operation;
    request.shape(opcode, flagsOf(given), slot.region, remote);
    request.fill(operation.index, slot.offset, 8, given.remoteOffset ?? 0);
    request.setOperands(opcode === IBV_WR_ATOMIC_CMP_AND_SWP ? "expected" : "addend", first, replacement);
    if (given.srqNumber !== undefined) request.setSrqNumber(given.srqNumber);
    return queue.submit(operation, signal, slot);
  } catch (error) {
    slot?.cleanup();
    return Promise.reject(error);
  }
}

export function atomicWrite(
  queue: WorkQueue,
  remote: RemoteRegion,
  value: number | bigint,
  options: Omit<AtomicOptions, "srqNumber"> | undefined,
): Promise<void> {
  try {
    const given = check.options("options", options, ["remoteOffset", "fence", "signal"]);
    const signal = check.signal(given.signal);
    const operation = peekOperation();
    operation.request.atomicWrite(operation.index, flagsOf(given), remote, given.remoteOffset ?? 0, value);
    return queue.submit(operation, signal, null);
  } catch (error) {
    return Promise.reject(error);
  }
}

export function flush(queue: WorkQueue, remote: RemoteRegion, options: FlushOptions | undefined): Promise<void> {
  try {
    const given = check.options("options", options, ["remoteOffset", "length", "persistent", "fence", "signal"]);
    const signal = check.signal(given.signal);
    const persistent = check.flag("persistent", given.persistent);
    const operation = peekOperation();
    operation.request.flush(operation.index, flagsOf(given), remote, given.remoteOffset ?? 0, given.length, persistent);
    return queue.submit(operation, signal, null);
  } catch (error) {
    return Promise.reject(error);
  }
}

export function invalidate(
  queue: WorkQueue,
  remoteKey: number,
  options?: Omit<RequestOptions, "srqNumber">,
): Promise<void> {
  try {
    const given = check.options("options", options, ["fence", "signal"]);
    const signal = check.signal(given.signal);
    const operation = prepare(queue, ibv_wr_opcode.IBV_WR_LOCAL_INV, flagsOf(given), null, null, NO_OPTIONS);
    operation.request.setInvalidate("remoteKey", remoteKey);
    return queue.submit(operation, signal, null);
  } catch (error) {
    return Promise.reject(error);
  }
}
