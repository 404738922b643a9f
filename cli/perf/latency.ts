/** Latency: one operation at a time, with the clock read once for each. */
import { CompletionList, type CompletionQueue, type QueuePair, ReceiveList, SendFlags, SendList } from "rdma-ffi";
import type { Link } from "./link.ts";
import { IDLE, type Initiator, type Responder, SPINS, spinWhileBusy } from "./loop.ts";
import type { Measurement } from "./plan.ts";
import { type LatencyFigures, latencyFigures } from "./statistics.ts";

const [SENT, RECEIVED] = [0, 1];

/** One side's part in a round trip. */
export class Exchange {
  /** How many messages have arrived, or for reads and atomics, completed. */
  received = 0;
  readonly #qp: QueuePair;
  readonly #cq: CompletionQueue;
  readonly #request = new SendList(1);
  readonly #receive = new ReceiveList(1);
  readonly #done = new CompletionList(16);
  readonly #bytes: Uint8Array;
  readonly #sendDepth: number;
  readonly #hasSpareReceive: boolean;
  readonly #isWrite: boolean;
  readonly #isSend: boolean;
  /** A write ends in its number, which the peer watches its memory for. */
  readonly #outgoingMark: number;
  readonly #incomingMark: number;
  #posted = 0;
  #sent = 0;
  #unreplaced = 0;

  constructor(link: Link, { operation, size, sendDepth, receiveDepth }: Measurement) {
    this.#qp = link.pairs[0];
    this.#cq = link.cq;
    this.#bytes = link.region.bytes;
    this.#sendDepth = sendDepth;
    this.#hasSpareReceive = receiveDepth > 1;
    this.#isWrite = operation === "write";
    this.#isSend = operation === "send";
    this.#outgoingMark = size - 1;
    this.#incomingMark = link.incoming + size - 1;
    link.append(this.#request, SENT, 0, SendFlags.signaled);
    this.#receive.receive(RECEIVED, link.region, link.incoming, size);
    if (this.#isSend) { for (let i = 0; i < receiveDepth; i++) this.#qp.postReceive(this.#receive); }
  }

  post(): void {
    while (this.#posted - this.#sent === this.#sendDepth) this.#poll();
    this.#posted++;
    if (this.#isWrite) this.#bytes[this.#outgoingMark] = this.#posted;
    if (!this.#hasSpareReceive) this.#replaceReceives();
    this.#qp.postSend(this.#request);
    // Replacing the receive now keeps it out of the way of the round trip.
    this.#replaceReceives();
  }

  #replaceReceives(): void {
    for (; this.#unreplaced > 0; this.#unreplaced--) this.#qp.postReceive(this.#receive);
  }

  /** Looks once whether message `number` has arrived. */
  hasArrived(number: number): boolean {
    if (!this.#isWrite || this.#sent < this.#posted) this.#poll();
    // An ordinary read could be hoisted out of the loop, since no JavaScript writes here.
    if (this.#isWrite && Atomics.load(this.#bytes, this.#incomingMark) === (number & 0xff)) this.received = number;
    return this.received >= number;
  }

  #poll(): void {
    const done = this.#done;
    for (let i = 0, count = this.#cq.poll(done); i < count; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      if (done.id(i) === RECEIVED) {
        this.received++;
        this.#unreplaced++;
      } else {
        this.#sent++;
        if (!this.#isSend && !this.#isWrite) this.received++;
      }
    }
  }
}

/** Answers each message with one of the same kind. */
export class Echo implements Responder {
  received = 0;
  readonly #exchange: Exchange;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
  }

  readonly #answer = (): boolean => {
    if (!this.#exchange.hasArrived(this.received + 1)) return false;
    this.#exchange.post();
    this.received++;
    return true;
  };

  serve(): void {
    spinWhileBusy(this.#answer);
  }
}

/** Keeps the times of a run of round trips. */
export abstract class Stopwatch implements Initiator {
  completed = 0;
  protected iterations = 0;
  readonly #samples: Float32Array;
  readonly #legs: number;
  #total = 0.5;

  constructor({ iterations, operation }: Measurement) {
    // Filled, so that the run meets no page faults.
    this.#samples = new Float32Array(Number.isFinite(iterations) ? iterations : 0).fill(1);
    this.#legs = operation === "read" || operation === "atomic" ? 1 : 2;
  }

  abstract run(until: number): boolean | Promise<boolean>;

  start(iterations: number): void {
    this.iterations = iterations;
    this.completed = this.#total = 0;
  }

  stop(): void {
    this.iterations = this.completed + 1;
  }

  protected record(milliseconds: number): void {
    if (this.completed < this.#samples.length) this.#samples[this.completed] = milliseconds;
    this.#total += milliseconds;
    this.completed++;
  }

  figures(): LatencyFigures {
    return latencyFigures(this.completed, this.#total, this.#samples, this.#legs);
  }
}

export class RoundTrips extends Stopwatch {
  readonly #exchange: Exchange;
  #posted = 0;
  #waiting = false;
  #began = 0.5;

  constructor(exchange: Exchange, measurement: Measurement) {
    super(measurement);
    this.#exchange = exchange;
  }

  run(until: number): boolean {
    if (!this.#waiting) this.#began = performance.now();
    while (this.#roundTrip() && this.completed < this.iterations && this.#began < until);
    return this.completed >= this.iterations;
  }

  /** Returns false if the answer is long in coming. The next call then goes on waiting for it. */
  #roundTrip(): boolean {
    const exchange = this.#exchange;
    if (!this.#waiting) {
      exchange.post();
      this.#posted++;
    }
    for (let spins = 1; !exchange.hasArrived(this.#posted); spins++) {
      this.#waiting = spins % SPINS === 0 && performance.now() - this.#began > IDLE;
      if (this.#waiting) return false;
    }
    const now = performance.now();
    this.record(now - this.#began);
    this.#began = now;
    this.#waiting = false;
    return true;
  }
}
