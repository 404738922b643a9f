/** Runs a connection's reads, writes and atomics in their share of its send queue, in the order of the calls. */

import {
  type AtomicOptions,
  check,
  type LocalMemory,
  type MemoryRegion,
  type QueuePair,
  RdmaError,
  type ReadOptions,
  type RemoteAccess,
  type RemoteRegion,
  Waiters,
} from "./below.ts";
import { poll, queueTurn, touch } from "./device/engine.ts";
import { type DeviceLink, MAX_ONE_SIDED } from "./device/link.ts";
import { packetsOf } from "./packets.ts";

/** The codes with which an operation ends when the fault is the connection's and not its own. */
const STOPPED = new Set(["IBV_WC_WR_FLUSH_ERR", "IBV_WC_RETRY_EXC_ERR", "ENODEV", "EIO"]);

const TRANSFER_KEYS = ["offset", "length", "remoteOffset", "fence", "signal"] as const;
const ATOMIC_KEYS = ["remoteOffset", "fence", "signal"] as const;

const EXPOSE_KEYS = ["offset", "length", "remoteRead", "remoteWrite", "remoteAtomic"] as const;

/** What {@link Connection.expose} lets the peer do, and with which part of the region. */
export interface ExposeOptions extends RemoteAccess {
  /** Where the part starts in the region. 0 by default. */
  offset?: number;
  /** Its size in bytes. By default it reaches to the region's end. */
  length?: number;
}

interface Request {
  readonly kind: "read" | "write" | "atomic" | "bind";
  readonly signal: AbortSignal | undefined;
  post(qp: QueuePair): Promise<unknown>;
}

/** What the operations need of their connection. */
interface Session {
  readonly link: DeviceLink;
  readonly usable: boolean;
  refusal(call: string): unknown;
  onError(error: unknown): void;
  advance(): void;
  attempt(step: () => void): void;
}

export class OneSided {
  readonly #session: Session;
  readonly #line = new Waiters<unknown, Request>((on) => this.#queued = on);
  #queued = false;
  /** Those that the queue pair has dropped, and that wait for the connection to learn why. */
  readonly #stopped = new Waiters<void>(() => {});
  /** Writes that have completed, each with the number of the probe whose answer shows that the peer has it. */
  readonly #unconfirmed = new Waiters<void, number>(() => {});
  /** How many have a place in the send queue, and how many of those are writes. */
  #running = 0;
  #writing = 0;
  #failure: { reason: unknown } | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  get idle(): boolean {
    return this.#running === 0 && !this.#queued;
  }

  async transfer(
    kind: "read" | "write",
    local: LocalMemory,
    remote: RemoteRegion,
    options: Omit<ReadOptions, "srqNumber" | "to"> | undefined,
  ): Promise<void> {
    // The options are copied, since the operation may be posted later.
    const given = check.options("options", options, TRANSFER_KEYS);
    const { packetSize } = this.#session.link;
    const signal = this.#checkCall(kind, given.signal);
    const run = (local: LocalMemory, options: ReadOptions) =>
      this.#run({ kind, signal, post: (qp) => qp[kind](local, remote, options) });
    const packets = packetSize === undefined ? undefined : packetsOf(local, remote, given, packetSize);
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
    return await this.#run({ kind: "atomic", signal, post: (qp) => post(qp, given) }) as bigint;
  }

  /** A window of type 2 serves only the queue pair that bound it, and closes with that or with its region. */
  async expose(region: MemoryRegion, options: ExposeOptions): Promise<RemoteRegion> {
    const given = check.options("options", options, EXPOSE_KEYS);
    const signal = this.#checkCall("expose", undefined);
    const window = this.#session.link.pd.createMemoryWindow({ type: 2 });
    try {
      return await this.#run({ kind: "bind", signal, post: (qp) => qp.bind(window, region, given) }) as RemoteRegion;
    } catch (error) {
      window.close();
      throw error;
    }
  }

  #checkCall(call: string, signal: AbortSignal | undefined): AbortSignal | undefined {
    check.signal(signal);
    if (!this.#session.usable) throw this.#session.refusal(call);
    return signal;
  }

  #run(request: Request): Promise<unknown> {
    const { signal } = request;
    if (!this.#queued && this.#mayStart(request)) return this.#start(request);
    const result = this.#line.add(signal, request);
    this.admit();
    // One that is aborted in the line may have been holding up others.
    return signal ? result.finally(() => this.#moveOn()) : result;
  }

  /** On a link that garbles retries, an atomic behind an unacknowledged send or write can lose its old value. */
  #mustWaitForQuiet({ kind }: Request): boolean {
    const { link } = this.#session;
    return kind === "atomic" && link.packetSize !== undefined && !(this.#writing === 0 && link.quiet);
  }

  #mayStart(request: Request): boolean {
    return this.#running < MAX_ONE_SIDED && !this.#mustWaitForQuiet(request);
  }

  /** Starts those whose turn has come, and ends the writes that have been confirmed. */
  admit(): void {
    const { link } = this.#session;
    for (let next = this.#line.first; next && this.#mayStart(next.request); next = this.#line.first) {
      next.resolve(this.#start(next.request));
    }
    const next = this.#line.first;
    link.holdsSends = next !== undefined && this.#mustWaitForQuiet(next.request);
    const waiters = this.#unconfirmed;
    while (waiters.size > 0 && waiters.first!.request <= link.prober.answered) waiters.first!.resolve();
    if (waiters.size > 0) this.#session.attempt(() => link.probe());
  }

  #moveOn(): void {
    this.admit();
    this.#session.advance();
    touch(this.#session.link);
  }

  /** Never throws, so that an operation cannot end, and admit the next, while it is still first in the line. */
  async #post({ kind, signal, post }: Request): Promise<unknown> {
    const { link } = this.#session;
    // The wait for the operation can keep the event loop from turning, and messages must get through meanwhile.
    touch(link);
    queueTurn();
    const result = await post(link.qp);
    if (kind === "write" && link.prober.kind === "read") {
      if (this.#failure) throw this.#failure.reason;
      signal?.throwIfAborted();
      const confirmed = this.#unconfirmed.add(signal, link.prober.posted + 1);
      this.admit();
      await confirmed;
    }
    link.heard = true;
    return result;
  }

  async #start(request: Request): Promise<unknown> {
    this.#running++;
    if (request.kind === "write") this.#writing++;
    try {
      return await this.#post(request);
    } catch (error) {
      if (!(error instanceof RdmaError)) throw error;
      if (STOPPED.has(error.code)) {
        poll();
        this.#session.onError(error.code === "IBV_WC_WR_FLUSH_ERR" ? error.cause ?? error : error);
        if (!this.#failure) await this.#stopped.add(undefined);
      } else if (error.code !== "ERR_CLOSED") throw error;
      throw this.#failure ? this.#failure.reason : error;
    } finally {
      this.#running--;
      if (request.kind === "write") this.#writing--;
      this.#moveOn();
    }
  }

  /** Rejects those that wait for a place. The others end as the queue pair closes, when the device lets go of them. */
  fail(reason: unknown): void {
    this.#failure = { reason };
    this.#line.rejectAll(reason);
    this.#unconfirmed.rejectAll(reason);
    this.#stopped.rejectAll(reason);
  }
}
