/** Checks the memory that calls are given: the parts of a message, and the place for one to arrive. */

import { check, MemoryRegion, type Segment } from "./below.ts";
import { memoryOf, type RegionMemory } from "./device/buffers.ts";
import { type Span, spanOf } from "./protocol/memory.ts";

/** Bytes to send: any view or buffer, a region, or a segment of a region. */
export type MessagePart = ArrayBufferView | ArrayBufferLike | MemoryRegion | Segment;

/** Bytes in an ordinary `ArrayBuffer`: `Uint8Array<ArrayBuffer>`, in words that TypeScript before 5.7 takes too. */
export type OwnBytes = ReturnType<Uint8Array["slice"]>;

const PARTS = "a Uint8Array or another view, a buffer, a region or a segment of one";
const MESSAGES = `${PARTS}, or an array of these`;

/** A segment with its defaults filled in, once it is known to lie within an open region. */
export function checkSegment(name: string, segment: Segment): Required<Segment> & { region: MemoryRegion } {
  const { region, ...range } = check.options(name, segment, ["region", "offset", "length"]);
  if (!(region instanceof MemoryRegion)) throw check.wrongType(`the region of ${name}`, "a memory region", region);
  const size = region.bytes.length;
  const offset = check.integer("offset", range.offset ?? 0);
  const length = check.integer("length", range.length ?? Math.max(0, size - offset));
  check.within(offset, length, size, "offset", "the region");
  return { region, offset, length };
}

function isSegment(value: unknown): value is Segment {
  return typeof value === "object" && value !== null && "region" in value;
}

function spanOfRegion(name: string, value: MemoryRegion | Segment): Span & { memory: RegionMemory } {
  const { region, offset, length } = value instanceof MemoryRegion
    ? { region: value, offset: 0, length: value.bytes.length }
    : checkSegment(name, value);
  const memory = memoryOf(region);
  const bytes = length === memory.bytes.length ? memory.bytes : memory.bytes.subarray(offset, offset + length);
  return { bytes, length, memory, offset };
}

function spanOfPart(name: string, part: unknown, expected: string): Span {
  if (part instanceof Uint8Array) return spanOf(part);
  if (part instanceof MemoryRegion || isSegment(part)) return spanOfRegion(name, part);
  if (ArrayBuffer.isView(part)) return spanOf(new Uint8Array(part.buffer, part.byteOffset, part.byteLength));
  if (process.getBuiltinModule("node:util").types.isAnyArrayBuffer(part)) return spanOf(new Uint8Array(part));
  throw check.wrongType(name, expected, part);
}

/** The parts of a message that are not empty. */
export function partsOf(message: unknown): Span[] {
  if (Array.isArray(message)) {
    const parts = Array.from(message, (part, i) => spanOfPart(`part ${i} of the message`, part, PARTS));
    return parts.filter(({ length }) => length > 0);
  }
  const part = spanOfPart("message", message, MESSAGES);
  return part.length > 0 ? [part] : [];
}

export function destinationOf(into: unknown): Span | null {
  if (into === undefined) return null;
  if (into instanceof Uint8Array) return spanOf(into);
  if (!(into instanceof MemoryRegion || isSegment(into))) {
    throw check.wrongType("into", "a Uint8Array, a region or a segment of one", into);
  }
  const span = spanOfRegion("into", into);
  if (!span.memory.writable) throw new TypeError("into must be registered with localWrite");
  return span;
}
