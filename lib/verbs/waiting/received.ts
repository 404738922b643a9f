/** Makes the result of an awaited receive. */

import { numberedSender, routedSender } from "../addressing/datagram.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import { byteLengthOf, immediateOf, invalidatedKeyOf, opcodeOf, qpNumberOf } from "../completions/completion-list.ts";
import type { KnownQueuePair } from "../devices/device-core.ts";
import type { Received } from "./operation-options.ts";
import type { Operation } from "./operation-pool.ts";

const NO_BYTES = new Uint8Array(0);

/** `length` bytes, from `start` in the first segment of the operation's memory. */
function view({ request, buffer }: Operation, start: number, length: number): Uint8Array {
  const memory = request.memory!;
  // A buffer that was detached meanwhile has no length, and refuses to be viewed.
  if (buffer === null || (memory.detachable === true && buffer.byteLength === 0)) return NO_BYTES;
  return new Uint8Array(buffer, memory.byteOffset + request.offset + start, length);
}

/** What `operation` got, by its successful completion at `index`. That came through `pair`, unless it has closed. */
export function received(
  operation: Operation,
  entries: CompletionListCore,
  index: number,
  pair: KnownQueuePair | undefined,
): Received {
  const { words } = entries;
  const total = byteLengthOf(words, index);
  const opcode = opcodeOf(words, index) === "receive-write" ? "receive-write" : "receive";
  const landed = opcode === "receive" ? Math.min(total, operation.request.firstLength) : 0;
  const header = pair === undefined ? 0 : pair.headerLength;
  const skipped = Math.min(header, landed);
  return {
    bytes: view(operation, skipped, landed - skipped),
    byteLength: total - header,
    opcode,
    immediate: immediateOf(words, index),
    invalidatedKey: invalidatedKeyOf(entries, index),
    qpNumber: qpNumberOf(words, index),
    sender: pair === undefined || pair.datagrams === false
      ? undefined
      : numberedSender(entries, index) ?? routedSender(entries, index, view(operation, 0, landed)),
  };
}
