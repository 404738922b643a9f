/** Fills in a free operation's request with the memory that a program gave. */

import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check } from "../../support/mod.ts";
import type { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import type { RemoteRegion } from "../memory/remote-region.ts";
import { memoryArgument } from "../requests/request-arguments.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import { formOf, RECEIVE } from "../requests/work-request.ts";
import type { LocalMemory, Segment, WriteOptions } from "./operation-options.ts";
import { type Operation, peekOperation, receivePool, sendPool } from "./operation-pool.ts";

const { IBV_SEND_SIGNALED, IBV_SEND_INLINE } = ibv_send_flags;
const { IBV_WR_SEND, IBV_WR_RDMA_WRITE } = ibv_wr_opcode;

type Range = Pick<WriteOptions, "offset" | "length" | "remoteOffset">;

function freeOperation(opcode: number): Operation {
  return peekOperation(opcode === RECEIVE ? receivePool : sendPool);
}

function rest(length: number, offset: unknown): number {
  return typeof offset === "number" && offset < length ? length - offset : 0;
}

function inlineFlag(queue: WorkQueue, opcode: number, memory: RegisteredMemoryCore, length: unknown): number {
  return (opcode === IBV_WR_RDMA_WRITE || opcode === IBV_WR_SEND) && memory.inlinable === true &&
      typeof length === "number" && length > 0 && length <= queue.rules.limits.autoInline
    ? IBV_SEND_INLINE
    : 0;
}

/** A free operation with its shape and its memory filled in. */
export function prepare(
  queue: WorkQueue,
  opcode: number,
  flags: number,
  local: LocalMemory,
  remote: RemoteRegion | null,
  { offset = 0, length, remoteOffset = 0 }: Range,
): Operation {
  if (Array.isArray(local)) {
    if (offset !== 0 || length !== undefined) throw new TypeError("offset and length go in each segment of an array");
    return prepareSegments(queue, opcode, flags, local, remote, remoteOffset);
  }
  const memory = local === null ? null : memoryArgument(queue.call, "region", local);
  if (length === undefined) length = memory === null ? 0 : rest(memory.length, offset);
  if (memory !== null) flags |= inlineFlag(queue, opcode, memory, length);
  const operation = freeOperation(opcode);
  operation.request.shape(opcode, flags, local, remote);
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
  const operation = freeOperation(opcode);
  operation.request.shape(opcode, flags, first?.region ?? null, remote);
  operation.request.fill(operation.index, first?.offset ?? 0, first?.length ?? 0, remoteOffset);
  for (const { region, offset, length } of others) operation.request.gather(region, offset, length);
  return operation;
}

/**
 * As {@link prepare}, with no flags and with any immediate data. It is quick when the free operation differs only in
 * its range from what `queue` last took from it. If it is `addressed`, the caller must then give it its destination.
 */
export function preparePlain(
  queue: WorkQueue,
  opcode: number,
  addressed: boolean,
  local: LocalMemory,
  remote: RemoteRegion | null,
  { offset = 0, length, remoteOffset = 0, immediate }: Range & Pick<WriteOptions, "immediate">,
): Operation {
  let operation = freeOperation(opcode);
  const { request } = operation;
  const { memory } = request;
  const count = length === undefined && memory !== null ? rest(memory.length, offset) : length;
  // Closing the region would have changed the stamp.
  if (
    memory !== null && request.verdict.stamp === queue.rules.stamp &&
    request.moves(formOf(opcode, addressed, immediate !== undefined), local, remote) &&
    request.flags === (IBV_SEND_SIGNALED | inlineFlag(queue, opcode, memory, count))
  ) request.fill(operation.index, offset, count!, remoteOffset);
  else operation = prepare(queue, opcode, IBV_SEND_SIGNALED, local, remote, { offset, length, remoteOffset });
  if (immediate !== undefined) operation.request.setImmediate(immediate);
  return operation;
}
