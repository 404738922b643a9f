/** Runs a connection's reads, writes and atomics in their share of its send queue, in the order of the calls. */

import { RdmaError } from "../../ffi/error.ts";
import { check, Waiters } from "../support/mod.ts";
import type { AtomicOptions, LocalMemory, QueuePair, ReadOptions, RemoteRegion } from "../verbs/mod.ts";
import { MAX_ONE_SIDED } from "./device-link.ts";
import { packetsOf } from "./packets.ts";
import type { Session } from "./session.ts";

/** The codes with which an operation ends when the fault is the connection's and not its own. */
const STOPPED = new Set(["IBV_WC_WR_FLUSH_ERR", "IBV_WC_RETRY_EXC_ERR", "ENODEV", "EIO"]);

const TRANSFER_KEYS = ["offset", "length", "remoteOffset", "fence", "signal"] as const;
const ATOMIC_KEYS = ["remoteOffset", "fence", "signal"] as const;

interface Request {
  readonly kind: "read" | "write" | "atomic";
  post(qp: QueuePair): Promise<unknown>;
}

export class OneSided {
  readonly #session: Session;
  readonly #line = new Waiters<unknown, Request>(() => {});
  /** Those that the queue pair has dropped, and that wait for the connection to learn why. */
  readonly #stopped = new Waiters<void>(() => {});
  /** How many have a place in the send queue, and how many of those are writes. */
  #running = 0;
  #writing = 0;
  #failure: { reason: unknown } | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  get idle(): boolean {
    return this.#running === 0 && this.#line.size === 0;
  }

  async transfer(
    kind: "read" | "write",
    local: LocalMemory,
    remote: RemoteRegion,
    options: Omit<ReadOptions, "srqNumber"> | undefined,
  ): Promise<void> {
    // The options are copied, since the operation may be posted later.
    const given = check.options("options", options, TRANSFER_KEYS);
    const { packetSize } = this.#session.link;
    const signal = this.#checkCall(kind, given.signal);
    const run = (local: LocalMemory, options: ReadOptions) =>
      this.#run({ kind, post: (qp) => qp[kind](local, remote, options) }, signal);
    const packets = packetSize === undefined ? undefined : packetsOf(kind, local, remote, given, packetSize);
    if (packets === undefined) return void await run(local, given);
    const results = await Promise.allSettled(
      packets.map(({ region, ...range }) => run(region, { ...given, ...range })),
    );
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  async atomic(
    call: string,
    options: Omit<AtomicOptions, "srqNumber"> | undefined,
    post: (qp: QueuePair, options: AtomicOptions) => Promise<bigint>,
  ): Promise<bigint> {
    const given = check.options("options", options, ATOMIC_KEYS);
    const signal = this.#checkCall(call, given.signal);
    return await this.#run({ kind: "atomic", post: (qp) => post(qp, given) }, signal) as bigint;
  }

  #checkCall(call: string, signal: AbortSignal | undefined): AbortSignal | undefined {
    check.signal(signal);
    if (!this.#session.usable) throw this.#session.refusal(call);
    return signal;
  }

  #run(request: Request, signal: AbortSignal | undefined): Promise<unknown> {
    if (this.#line.size === 0 && this.#mayStart(request)) return this.#start(request);
    this.#session.link.makeWay();
    return this.#line.add(signal, request).finally(() => this.#moveOn());
  }

  /** On a link that garbles retries, an atomic behind an unacknowledged send or write can lose its old value. */
  #mayStart({ kind }: Request): boolean {
    const { link } = this.#session;
    if (this.#running >= MAX_ONE_SIDED) return false;
    return kind !== "atomic" || link.packetSize === undefined || (this.#writing === 0 && link.acknowledged);
  }

  /** Starts those whose turn has come. */
  admit(): void {
    for (let next = this.#line.first; next && this.#mayStart(next.request); next = this.#line.first) {
      next.resolve(this.#start(next.request));
    }
  }

  #moveOn(): void {
    this.admit();
    if (this.idle && this.#session.windingDown) this.#session.advance();
  }

  /** Never throws, so that an operation cannot end, and admit the next, while it is still first in the line. */
  async #post(post: Request["post"]): Promise<unknown> {
    this.#session.link.makeWay();
    return await post(this.#session.link.qp);
  }

  async #start({ kind, post }: Request): Promise<unknown> {
    const session = this.#session;
    this.#running++;
    if (kind === "write") this.#writing++;
    try {
      const result = await this.#post(post);
      session.heard();
      return result;
    } catch (error) {
      if (!(error instanceof RdmaError)) throw error;
      if (STOPPED.has(error.code)) {
        session.link.poll();
        session.onError(error.code === "IBV_WC_WR_FLUSH_ERR" ? error.cause ?? error : error);
        if (!this.#failure) await this.#stopped.add(undefined);
      } else if (error.code !== "ERR_CLOSED") throw error;
      throw this.#failure ? this.#failure.reason : error;
    } finally {
      this.#running--;
      if (kind === "write") this.#writing--;
      this.#moveOn();
    }
  }

  /** Rejects those that wait for a place. The others end as the queue pair closes, when the device lets go of them. */
  fail(reason: unknown): void {
    this.#failure = { reason };
    this.#line.rejectAll(reason);
    this.#stopped.rejectAll(reason);
  }
}
