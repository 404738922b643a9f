/** A listener's side of handing requests to Workers: it chooses one, and cleans up after one that has ended. */

import { breakRequest, check, type CmIdentifier, isFinished, offerRequest, takeRequest } from "../below.ts";
import { type Ticket, Waiters } from "../below.ts";
import { after } from "../timers.ts";
import { type FromWorker, GREETING, type Port, type ToWorker, type Welcome, type WorkerLike } from "./messages.ts";

/** Milliseconds for which a request waits for one Worker, before it is offered to another. */
const PATIENCE = 1000;

/** One `listen({ from })` of a Worker's. */
interface Taker {
  readonly port: Port<FromWorker, ToWorker>;
  /** What it has been offered, and may still have. */
  readonly tickets: Set<Ticket>;
  /** How many tickets it has been sent, and how many of them it has seen. */
  sent: number;
  seen: number;
  /** "late" from when it lets a request wait too long, until it next says anything. */
  state: "ready" | "late" | "closed";
}

/** A request that is on its way. `id` is there while this thread has it, and is for the caller to reject. */
export interface Passage {
  id: CmIdentifier | undefined;
}

function load({ tickets }: Taker): number {
  for (const ticket of tickets) if (isFinished(ticket)) tickets.delete(ticket);
  return tickets.size;
}

export class Workers {
  readonly #welcome: Welcome;
  readonly #added = new WeakSet<WorkerLike>();
  /** In the order in which they last got a request. */
  readonly #takers = new Set<Taker>();
  readonly #waiters = new Waiters<void>(() => {});
  /** The tickets whose requests the listener still counts as its own. */
  readonly #passing = new Set<Ticket>();
  #closed = false;

  constructor(welcome: Welcome) {
    this.#welcome = welcome;
  }

  /** How many requests and connections the Workers have. */
  get count(): number {
    const all = [...this.#takers].reduce((sum, taker) => sum + load(taker), 0);
    return all - [...this.#passing].filter((ticket) => !isFinished(ticket)).length;
  }

  add(worker: WorkerLike): void {
    if (typeof worker?.on !== "function" || typeof worker.threadId !== "number") {
      throw check.wrongType("worker", "a Worker of node:worker_threads", worker);
    }
    if (this.#added.has(worker)) return;
    this.#added.add(worker);
    const own: Taker[] = [];
    worker.on("message", (message) => {
      const port = (message as Record<string, Taker["port"]> | null)?.[GREETING];
      if (port) own.push(this.#greet(port));
    });
    worker.on("exit", () => own.splice(0).forEach((taker) => this.#bury(taker)));
  }

  #greet(port: Taker["port"]): Taker {
    const taker: Taker = { port, tickets: new Set(), sent: 0, seen: 0, state: "ready" };
    port.onmessage = ({ data }) => {
      if (data === "closed") this.#dismiss(taker);
      else if (taker.state !== "closed") taker.seen++, taker.state = "ready";
      this.#changed();
    };
    port.unref();
    port.postMessage({ welcome: this.#welcome });
    if (this.#closed) port.postMessage("closed");
    this.#takers.add(taker);
    this.#changed();
    return taker;
  }

  #dismiss(taker: Taker): void {
    taker.state = "closed";
    taker.port.close();
  }

  #bury(taker: Taker): void {
    this.#dismiss(taker);
    this.#takers.delete(taker);
    for (const ticket of taker.tickets) breakRequest(ticket);
    this.#changed();
  }

  #changed(): void {
    while (this.#waiters.size > 0) this.#waiters.first!.resolve();
  }

  #choose(): Taker | undefined {
    const ready = [...this.#takers].filter(({ state }) => state === "ready");
    const loads = ready.map(load);
    return ready[loads.indexOf(Math.min(...loads))];
  }

  /** Resolves once a Worker has the request. */
  async hand(passage: Passage, signal: AbortSignal): Promise<void> {
    while (passage.id) {
      signal.throwIfAborted();
      const taker = this.#choose();
      await (taker ? this.#offer(passage, taker, signal) : this.#waiters.add(signal));
    }
  }

  async #offer(passage: Passage, taker: Taker, signal: AbortSignal): Promise<void> {
    const ticket = offerRequest(passage.id!);
    const number = ++taker.sent;
    passage.id = undefined;
    taker.tickets.add(ticket);
    this.#passing.add(ticket);
    this.#takers.delete(taker);
    this.#takers.add(taker);
    const cancel = after(PATIENCE, () => {
      if (taker.state === "ready") taker.state = "late";
      this.#changed();
    });
    try {
      taker.port.postMessage({ ticket });
      while (taker.seen < number && taker.state === "ready") await this.#waiters.add(signal);
    } finally {
      cancel();
      this.#passing.delete(ticket);
      passage.id = takeRequest(ticket);
      if (passage.id) taker.tickets.delete(ticket);
    }
  }

  /** Closes the Workers' listeners. Their connections stay open, and are still broken if their Worker ends. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const { port, state } of this.#takers) if (state !== "closed") port.postMessage("closed");
  }
}
