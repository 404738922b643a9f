/** What a protocol needs from the device, and what it offers the session. Nothing in this folder calls C. */

import type { Inbox } from "./inbox.ts";
import type { Outbox } from "./outbox.ts";
import type { Pool, Slot } from "./pool.ts";

/** The most sends and receives that a protocol may have posted. */
export const MAX_SENDS = 32;
export const MAX_RECEIVES = 32;

/** An ordered, reliable carrier of frames. Sends complete in the order of their posting, and so do receives. */
export interface Link {
  /** The longest frame that it can be trusted with. */
  readonly maxFrame: number;
  /** Registers `count` buffers of `size` bytes, or throws. */
  createPool(count: number, size: number): Pool;
  /** The same for memory that can be done without: it gives undefined when pinned memory is scarce. */
  createSparePool(count: number, size: number): Pool | undefined;
  postReceive(slot: Slot): void;
  /** Sends the first `length` bytes of `slot`, or an empty frame. */
  postSend(slot: Slot | null, length: number): void;
  /** Hands the device the receives that have been posted, and then, now or very soon, the sends. */
  commit(): void;
}

/** Turns messages into frames and back. After a method has thrown, the protocol must not be used again. */
export interface Protocol {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  /** The longest message that may be sent. */
  readonly sendLimit: number;
  /** Whether the peer's device has acknowledged every message, and the end if there is one. */
  readonly delivered: boolean;
  /** Whether the peer has said that it is closing. */
  readonly peerClosed: boolean;
  /** Whether that left messages of this side's unsent. */
  readonly turnedAway: boolean;
  /** Whether this side has said that it is closing, and that has been acknowledged. */
  readonly finished: boolean;
  /** Whether nothing waits for a send to complete, and the peer marks as solicited the frames that end its bursts. */
  readonly awaitsOnlyPeer: boolean;
  /** The oldest receive has completed with `length` bytes. */
  received(length: number): void;
  /** The oldest send has completed. */
  sent(): void;
  /** Posts all that can be posted now. */
  flush(): void;
  /** Tells the peer, after the messages that are queued, that there will be no more. */
  end(): void;
  /** Tells the peer, after the messages that are queued, that this side is closing. */
  close(): void;
  /** Call this every second, to give back memory that is no longer needed. If it returns true, poll and flush. */
  trim(): boolean;
}
