/** What awaited operations take and give. */

import type { Destination } from "../addressing/address-handle.ts";
import type { DatagramSender } from "../addressing/senders.ts";
import type { RemoteAccess } from "../memory/access.ts";
import type { RegisteredMemory } from "../memory/registered-memory.ts";

/** A part of a region. */
export interface RegionRange {
  /** Where it starts, in bytes. 0 by default. */
  offset?: number;
  /** How long it is, in bytes. By default it runs to the region's end. */
  length?: number;
}

/** One piece of a scattered or gathered message. */
export interface Segment extends RegionRange {
  /** The region that it lies in. */
  region: RegisteredMemory;
}

/** The local side of an operation: a region, several segments in order, or `null` for no bytes. */
export type LocalMemory = RegisteredMemory | readonly Segment[] | null;

/** What every awaited operation takes. */
export interface OperationOptions {
  /**
   * Ends the operation, which then rejects with the signal's reason. A device cannot give back one request, so once it
   * has this one, aborting stops the queue pair, or closes the shared receive queue, and rejects after that.
   */
  signal?: AbortSignal;
}

/** What every request of a send queue takes. */
export interface RequestOptions extends OperationOptions {
  /** Starts only after earlier reads and atomics have completed. */
  fence?: boolean;
  /** The shared receive queue that it goes to, which an XRC queue pair needs. */
  srqNumber?: number;
}

/** The options of an awaited send. */
export interface SendOptions extends RegionRange, RequestOptions {
  /** 32 bits that arrive in the receiver's completion, in host order. */
  immediate?: number;
  /** The key of a memory window to invalidate at the receiver. */
  invalidate?: number;
  /** Wakes a receiver that waits for solicited completions only. */
  solicited?: boolean;
  /** Where it goes, which a UD or SRD queue pair needs. */
  to?: Destination;
}

/** The options of an awaited read. */
export interface ReadOptions extends RegionRange, RequestOptions {
  /** Where it starts in the remote region, in bytes. 0 by default. */
  remoteOffset?: number;
  /** Whose memory it is, which an SRD queue pair needs. */
  to?: Destination;
}

/** The options of an awaited write. */
export interface WriteOptions extends ReadOptions {
  /** 32 bits that arrive in the peer's completion, in host order. The write then uses up a receive. */
  immediate?: number;
  /** With `immediate`: wakes a peer that waits for solicited completions only. */
  solicited?: boolean;
}

/** The options of an awaited atomic operation. */
export interface AtomicOptions extends RequestOptions {
  /** Where the 64-bit value is in the remote region, in bytes. Its address must be a multiple of 8. 0 by default. */
  remoteOffset?: number;
}

/** The options of an awaited flush. */
export interface FlushOptions extends OperationOptions {
  /** Where the range starts in the remote region, in bytes. 0 by default. */
  remoteOffset?: number;
  /** How long it is, in bytes. By default it runs to the region's end. */
  length?: number;
  /** Waits until the writes would survive a loss of power. The region must have `remotePersist`. */
  persistent?: boolean;
  /** Starts only after earlier reads and atomics have completed. */
  fence?: boolean;
}

/** The options of an awaited receive. */
export interface ReceiveOptions extends RegionRange, OperationOptions {}

/** The part of a region that a window opens, and what peers may do in it. */
export interface WindowBindOptions extends RegionRange, RemoteAccess, OperationOptions {}

/** What an awaited receive got. */
export interface Received {
  /** The message, as a view of the receive's memory: of several segments, the part that is in the first. */
  readonly bytes: Uint8Array;
  /** The length of the whole message, or of the peer's write. A datagram's header is not counted. */
  readonly byteLength: number;
  /** `"receive-write"` if a write with immediate data used the receive up, and left `bytes` empty. */
  readonly opcode: "receive" | "receive-write";
  /** The immediate data, in host order, if there was any. */
  readonly immediate: number | undefined;
  /** The key that the sender invalidated, if it did. */
  readonly invalidatedKey: number | undefined;
  /** The number of the local queue pair that it came through. */
  readonly qpNumber: number;
  /** Who sent it, if it is a datagram. */
  readonly sender: DatagramSender | undefined;
}
