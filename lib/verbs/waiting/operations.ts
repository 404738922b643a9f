/** Turns the arguments of an awaited operation into a request. Each function rejects, and never throws. */

import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check } from "../../support/mod.ts";
import type { Destination } from "../addressing/address-handle.ts";
import { readDatagram } from "../addressing/datagram.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import { byteLengthOf, immediateOf, invalidatedKeyOf, opcodeOf, qpNumberOf } from "../completions/completion-list.ts";
import type { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import type { RemoteRegion } from "../memory/remote-region.ts";
import { takeScratch } from "../memory/scratch.ts";
import { checkDestination, destinationArgument, memoryArgument } from "../requests/request-arguments.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import { RECEIVE } from "../requests/work-request.ts";
import type { AtomicOptions, FlushOptions, LocalMemory, Received, ReceiveOptions } from "./operation-options.ts";
import type { RequestOptions, Segment, SendOptions, WriteOptions } from "./operation-options.ts";
import { type Operation, peekOperation } from "./operation-pool.ts";

const { IBV_SEND_SIGNALED, IBV_SEND_FENCE, IBV_SEND_SOLICITED, IBV_SEND_INLINE } = ibv_send_flags;
const { IBV_WR_SEND, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ, IBV_WR_ATOMIC_CMP_AND_SWP } = ibv_wr_opcode;

type TransferOptions = SendOptions & WriteOptions;
type Keys = readonly (keyof TransferOptions)[];

const RECEIVE_KEYS = ["offset", "length", "signal"] as const;
const READ_KEYS: Keys = [...RECEIVE_KEYS, "remoteOffset", "to", "fence", "srqNumber"];
const WRITE_KEYS: Keys = [...READ_KEYS, "immediate", "solicited"];
const SEND_KEYS: Keys = [...RECEIVE_KEYS, "immediate", "invalidate", "solicited", "to", "fence", "srqNumber"];
const NO_OPTIONS: TransferOptions = Object.freeze({});
const NO_BYTES = new Uint8Array(0);

/** Whether `options` gives a range and nothing else, which is the case that has to be fast. */
function onlyRange(options: TransferOptions, remote: boolean): boolean {
  if (typeof options !== "object" || options === null) return false;
  for (const key in options) {
    if (key !== "offset" && key !== "length" && (key !== "remoteOffset" || !remote)) return false;
  }
  return !Array.isArray(options);
}

/** The same, for a range and a destination. */
function onlyAddressed(options: TransferOptions, remote: boolean): boolean {
  for (const key in options) {
    if (key !== "to" && key !== "offset" && key !== "length" && (key !== "remoteOffset" || !remote)) return false;
  }
  return !Array.isArray(options);
}

function rest(length: number, offset: unknown): number {
  return typeof offset === "number" && offset < length ? length - offset : 0;
}

function inlineFlag(queue: WorkQueue, opcode: number, memory: RegisteredMemoryCore | null, length: unknown): number {
  const sendsData = opcode === IBV_WR_RDMA_WRITE || opcode === IBV_WR_SEND;
  const fits = typeof length === "number" && length > 0 && length <= queue.rules.limits.autoInline;
  return sendsData && fits && memory !== null && memory.inlinable ? IBV_SEND_INLINE : 0;
}

/** A free operation with its shape and its memory filled in. */
function prepare(
  queue: WorkQueue,
  opcode: number,
  flags: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  { offset = 0, length, remoteOffset = 0 }: TransferOptions,
): Operation {
  if (Array.isArray(local)) {
    if (offset !== 0 || length !== undefined) throw new TypeError("offset and length go in each segment of an array");
    return prepareSegments(queue, opcode, flags, local, remote, remoteOffset);
  }
  const memory = local === null ? null : memoryArgument(queue.call, "region", local);
  if (length === undefined) length = memory === null ? 0 : rest(memory.length, offset);
  const operation = peekOperation();
  operation.request.shape(opcode, flags | inlineFlag(queue, opcode, memory, length), local, remote);
  operation.request.fill(operation.index, offset, length, remoteOffset);
  return operation;
}

function prepareSegments(
  queue: WorkQueue,
  opcode: number,
  flags: number,
  segments: readonly Segment[],
  remote: RemoteRegion | null,
  remoteOffset: number,
): Operation {
  check.integer("the number of segments", segments.length, 0, 1024);
  const [first, ...others] = Array.from(segments, (segment, i) => {
    const { region, offset = 0, length } = check.options(`segment ${i}`, segment, ["region", "offset", "length"]);
    const memory = memoryArgument(queue.call, `the region of segment ${i}`, region);
    return { region, offset, length: length ?? rest(memory.length, offset) };
  });
  const operation = peekOperation();
  operation.request.shape(opcode, flags, first?.region ?? null, remote);
  operation.request.fill(operation.index, first?.offset ?? 0, first?.length ?? 0, remoteOffset);
  for (const { region, offset, length } of others) operation.request.gather(region, offset, length);
  return operation;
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
  if (to !== undefined) request.setDestination(to);
  return queue.submit(operation, signal, null);
}

/** The way of {@link transferTo} when the free operation last had another shape or destination. */
function transferAnew(
  queue: WorkQueue,
  opcode: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  range: TransferOptions,
  to: Destination,
): Promise<void> {
  const operation = prepare(queue, opcode, IBV_SEND_SIGNALED, local, remote, range);
  operation.request.keepDestination(to);
  return queue.submit(operation, undefined, null);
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
    if (to === undefined || !onlyAddressed(options, opcode !== IBV_WR_SEND)) {
      return transferWithOptions(queue, opcode, local, remote, options);
    }
    checkDestination(to);
    // These are read first, since a getter could take the free operation.
    const { addressHandle, qpNumber, qkey } = to;
    const { offset = 0, length: given, remoteOffset = 0 } = options;
    const operation = peekOperation();
    const { request } = operation;
    const { memory } = request;
    if (memory !== null && request.goesTo(opcode, local, remote, addressHandle, qpNumber, qkey)) {
      const length = given === undefined ? rest(memory.length, offset) : given;
      if (memory.lifetime.open && request.flags === (IBV_SEND_SIGNALED | inlineFlag(queue, opcode, memory, length))) {
        request.fill(operation.index, offset, length, remoteOffset);
        return queue.submit(operation, undefined, null);
      }
    }
    return transferAnew(queue, opcode, local, remote, { offset, length: given, remoteOffset }, {
      addressHandle,
      qpNumber,
      qkey,
    });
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
    return onlyRange(options, opcode !== IBV_WR_SEND)
      ? queue.submit(prepare(queue, opcode, IBV_SEND_SIGNALED, local, remote, options), undefined, null)
      : transferWithOptions(queue, opcode, local, remote, options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** What a receive needs to make its result. */
class Landing {
  readonly bytes: Uint8Array;
  readonly offset: number;
  readonly length: number;

  constructor({ request }: Operation) {
    this.bytes = request.memory?.bytes ?? NO_BYTES;
    this.offset = request.offset;
    this.length = request.firstLength;
  }

  finish(entries: CompletionListCore, index: number): Received {
    const { words } = entries;
    const opcode = opcodeOf(words, index) === "receive-write" ? "receive-write" : "receive";
    const total = byteLengthOf(words, index);
    const landed = opcode === "receive" ? Math.min(total, this.length) : 0;
    // A buffer that was detached meanwhile has no length, and refuses to be viewed.
    const bytes = this.bytes.length === 0 ? NO_BYTES : this.bytes.subarray(this.offset, this.offset + landed);
    const pair = entries.pair(index);
    const datagram = pair?.datagrams ? readDatagram(entries, index, bytes) : undefined;
    return {
      bytes: datagram ? datagram.bytes : bytes,
      byteLength: datagram ? total - pair!.headerLength : total,
      opcode,
      immediate: immediateOf(words, index),
      invalidatedKey: invalidatedKeyOf(entries, index),
      qpNumber: qpNumberOf(words, index),
      sender: datagram?.sender,
    };
  }
}

export function receive(queue: WorkQueue, local: LocalMemory, options: ReceiveOptions = NO_OPTIONS): Promise<Received> {
  try {
    const plain = onlyRange(options, false);
    const given = plain ? options : check.options("options", options, RECEIVE_KEYS);
    const signal = plain ? undefined : check.signal(given.signal);
    const operation = prepare(queue, RECEIVE, 0, local, null, given);
    return queue.submit(operation, signal, new Landing(operation));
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
