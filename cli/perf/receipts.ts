/**
 * What a stream needs on iWARP, whose sends and writes complete once the local TCP has their bytes, and where a send
 * that finds no receive ends the connection.
 *
 * A run ends with a read, which completes only after all that went before it has arrived. And a receiver counts the
 * batches of receives that it has replaced, and writes that count into the sender's memory. The count is one byte, so
 * it is never seen half written.
 */
import {
  type MemoryRegion,
  type ProtectionDomain,
  type QueuePair,
  type RemoteRegion,
  SendFlags,
  SendList,
} from "rdma-ffi";
import type { Measurement } from "./plan.ts";

/** The id of a write of the count. No other request has it: they have the number that they account for. */
export const COUNT_WRITTEN = 1 << 20;

/** The room that a send queue needs for the read, and for one write of the count. */
export const RECEIPT_REQUESTS = 2;

/** The region holds each value of a byte to write from, a byte for reads to land in, and each queue pair's count. */
const [LANDING, COUNTS] = [256, 257];

export function allocateReceipts(pd: ProtectionDomain, { pairs }: Measurement): MemoryRegion {
  const region = pd.allocate(COUNTS + pairs, { remoteRead: true, remoteWrite: true, readTarget: true });
  for (let value = 0; value < LANDING; value++) region.bytes[value] = value;
  return region;
}

const batchOf = (receiveDepth: number) => Math.ceil(receiveDepth / 4);

/** Refuses a list so long that the receiver might never make room for it. */
export function checkRoom({ operation, postList, receiveDepth }: Measurement): void {
  const most = receiveDepth - batchOf(receiveDepth) + 1;
  if (operation !== "send" || postList <= most) return;
  throw new Error(`on iWARP, an --rx-depth of ${receiveDepth} allows a --post_list of at most ${most}`);
}

export class Receipts {
  readonly #region: MemoryRegion;
  readonly #remote: RemoteRegion;

  constructor(region: MemoryRegion, remote: RemoteRegion) {
    this.#region = region;
    this.#remote = remote;
  }

  /** The side that connected must be the first to send. This does so. */
  async greet(qp: QueuePair, signal: AbortSignal): Promise<void> {
    await qp.read(this.#region, this.#remote, { offset: LANDING, length: 1, signal });
  }

  /** Adds the read that ends a run. */
  appendRead(list: SendList, id: number): void {
    list.read(id, this.#region, LANDING, 1, this.#remote, 0, SendFlags.signaled);
  }

  /** The flow control of queue pair number `index`. */
  window(qp: QueuePair, index: number, receiveDepth: number): Window {
    return new Window(qp, this.#region, this.#remote, COUNTS + index, receiveDepth);
  }
}

/** Keeps one queue pair's sends within the peer's receives, and tells the peer of its own. */
export class Window {
  readonly #qp: QueuePair;
  readonly #region: MemoryRegion;
  readonly #remote: RemoteRegion;
  readonly #at: number;
  readonly #batch: number;
  readonly #write = new SendList(1);
  #room: number;
  #heard = 0;
  #replaced = 0;
  #told = 0;
  #writing = false;

  constructor(qp: QueuePair, region: MemoryRegion, remote: RemoteRegion, at: number, receiveDepth: number) {
    this.#qp = qp;
    this.#region = region;
    this.#remote = remote;
    this.#at = at;
    this.#batch = batchOf(receiveDepth);
    this.#room = receiveDepth;
  }

  /** Takes room for `count` sends, if the peer has it. */
  take(count: number): boolean {
    if (this.#room < count) {
      const heard = Atomics.load(this.#region.bytes, this.#at);
      this.#room += (heard - this.#heard & 0xff) * this.#batch;
      this.#heard = heard;
      if (this.#room < count) return false;
    }
    this.#room -= count;
    return true;
  }

  /** Call it after replacing a receive. */
  replaced(): void {
    this.#replaced++;
    this.#tell();
  }

  /** Call it when a request whose id is `COUNT_WRITTEN` completes. */
  written(): void {
    this.#writing = false;
    this.#tell();
  }

  #tell(): void {
    const batches = Math.floor(this.#replaced / this.#batch);
    if (this.#writing || batches === this.#told) return;
    this.#told = batches;
    this.#writing = true;
    this.#write.clear();
    this.#write.write(COUNT_WRITTEN, this.#region, batches & 0xff, 1, this.#remote, this.#at, SendFlags.signaled);
    this.#qp.postSend(this.#write);
  }
}
