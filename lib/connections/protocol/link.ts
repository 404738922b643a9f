/** What a protocol needs from the device, and what it offers the session. Nothing in this folder calls C. */

import type { Inbox } from "./inbox.ts";
import type { Memory, OwnMemory } from "./memory.ts";
import type { Outbox } from "./outbox.ts";

/** The most sends that a protocol may have posted. */
export const MAX_SENDS = 32;
/** The most receives that it may have posted into its own buffers. Those for an offer come on top. */
export const MAX_RECEIVES = 32;

/** An ordered, reliable carrier of SENDs. Sends complete in the order of their posting, and so do receives. */
export interface Link {
  /** The longest SEND that it can be trusted with. */
  readonly maxSend: number;
  /** The longest frame that {@link sendShort} takes, and where that is written. All links of a thread share the place. */
  readonly maxShort: number;
  readonly short: { readonly bytes: Uint8Array; readonly view: DataView };
  /** How many sends have been posted so far. A send's number is this count just after its posting. */
  readonly posted: number;
  /** How many have completed, so that their memory is free. */
  readonly completed: number;
  /** How many the peer's device is known to have. */
  readonly delivered: number;
  /** How many more may be posted now. */
  readonly sendRoom: number;
  /** Registers `length` bytes, or throws. */
  allocate(length: number): OwnMemory;
  /** The same for memory that can be done without: it gives undefined when pinned memory is scarce. */
  allocateSpare(length: number): OwnMemory | undefined;
  /** Whether the device can use this memory of the program's on this link. */
  canUse(memory: Memory): boolean;
  postReceive(memory: Memory, offset: number, length: number): void;
  postSend(memory: Memory, offset: number, length: number): void;
  /** Hands the device the receives that have been posted, and then the sends. */
  commit(): void;
  /** Has the device copy and send the first `length` bytes of {@link short}. All else must have been committed. */
  sendShort(length: number): void;
}

/** Turns messages into SENDs and back. After a method has thrown, the protocol must not be used again. */
export interface Protocol {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  /** The longest message that may be sent. */
  readonly sendLimit: number;
  /** The number of the last send whose delivery something depends on. */
  readonly lastVital: number;
  /** Whether the peer's device has every message, and the end if there is one. */
  readonly delivered: boolean;
  /** Whether this side has called {@link end}. */
  readonly ended: boolean;
  /** Whether the peer has said that it is closing. */
  readonly peerClosed: boolean;
  /** Whether that left messages of this side's unsent. */
  readonly turnedAway: boolean;
  /** Whether this side has said that it is closing, and the peer's device has that. */
  readonly finished: boolean;
  /** Whether the completion of a send may leave something to flush. */
  readonly awaitsSends: boolean;
  /** Whether {@link trim} has anything to look at. */
  readonly needsTrimming: boolean;
  /** Posts a message at once if it can go whole and nothing is ahead of it. If not, it must go through the outbox. */
  trySend(bytes: Uint8Array): boolean;
  /** The oldest receive has completed with `length` bytes. */
  received(length: number): void;
  /** Posts all that can be posted now. */
  flush(): void;
  /** Tells the peer, after the messages that are queued, that there will be no more. */
  end(): void;
  /** Tells the peer, after the messages that are queued, that this side is closing. */
  close(): void;
  /** Call this every second, and then flush, to give back memory that is no longer needed. */
  trim(): void;
}
