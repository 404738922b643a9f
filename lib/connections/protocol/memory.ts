/** Registered memory, as protocols see it. */

export interface Memory {
  /** The view to copy through. It is valid only while this object is held, so the program never gets it. */
  readonly bytes: Uint8Array;
  /** A view of the same bytes that is safe to hand to the program. */
  readonly lendable: Uint8Array;
  readonly address: number;
  readonly key: number;
}

/** Memory that a connection has registered for itself. */
export interface OwnMemory extends Memory {
  readonly view: DataView;
  /** Deregisters it. The bytes stay readable. */
  close(): void;
}

/** Bytes of the program's: a part of a message to send, or the place for one to arrive. */
export interface Span {
  readonly bytes: Uint8Array;
  /** The length that `bytes` had when it was given. A buffer that is transferred or shrunk falls short of it. */
  readonly length: number;
  /** The region that the bytes lie in, if they were given as one, and where. */
  readonly memory: Memory | null;
  readonly offset: number;
}

export function spanOf(bytes: Uint8Array): Span {
  return { bytes, length: bytes.length, memory: null, offset: 0 };
}

/** Below this size, clearing an array costs less than making a `Buffer`. */
const WORTH_NOT_CLEARING = 16 * 1024;

/** An array with a buffer of its own. The caller must fill all of it before the program sees it. */
export function uninitialized(length: number): Uint8Array {
  if (length < WORTH_NOT_CLEARING) return new Uint8Array(length);
  return new Uint8Array(process.getBuiltinModule("node:buffer").Buffer.allocUnsafeSlow(length).buffer, 0, length);
}
