/**
 * What a listener and its Workers say to each other. A Worker posts its parent one message, `{ "rdma-ffi": port }`, and
 * all the rest goes through that port.
 */

import type { SocketAddress, Ticket } from "../below.ts";
import type { Settings } from "../options.ts";

export const GREETING = "rdma-ffi";

/** A `Worker` of `node:worker_threads`. */
export interface WorkerLike {
  /** The listener waits for `"message"` and `"exit"`. */
  on(event: string, listener: (value: unknown) => void): unknown;
  /** The number of its thread. */
  readonly threadId: number;
}

/** The `parentPort` of `node:worker_threads`. */
export interface ParentPortLike {
  /** It is called once, with a `MessagePort`. */
  postMessage(message: unknown, transfer: never[]): void;
}

/** The first that a Worker hears. */
export interface Welcome {
  readonly localAddress: SocketAddress;
  readonly settings: Settings;
}

export type ToWorker = { welcome: Welcome } | { ticket: Ticket } | "closed";

/** A Worker says "seen" of each ticket, whether or not it was in time to take it. */
export type FromWorker = "seen" | "closed";

/** One end of the channel, as far as every runtime has it. */
export interface Port<In, Out> {
  onmessage: (event: { data: In }) => void;
  postMessage(message: Out): void;
  ref(): void;
  unref(): void;
  close(): void;
}
