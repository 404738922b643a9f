import {
  check,
  closedError,
  type CmIdentifier,
  holdForListener,
  inner,
  inspectAs,
  madeByLibrary,
  Mailbox,
  publish,
  RdmaError,
  type SocketAddress,
  untilClosed,
  type WaitOptions,
} from "./below.ts";
import { Connection } from "./connection.ts";
import type { Domains } from "./domain.ts";
import { accept, checkMtu } from "./handshake.ts";
import type { ListenOptions } from "./listen.ts";
import type { Settings } from "./options.ts";
import { ConnectionRequest } from "./request.ts";
import { Session } from "./session.ts";
import type { WorkerLike } from "./threads/messages.ts";
import { ParentListener } from "./threads/parent.ts";
import { type Passage, Workers } from "./threads/workers.ts";
import { ownTurn, withDeadline } from "./timers.ts";
import { keepToThread } from "./visibility.ts";
import { decodeHello, encodeReason, encodeRefusal, type Hello, RefusalCause } from "./wire/handshake.ts";

/** What a listener does with requests. */
export interface Policy extends Pick<ListenOptions, "admit" | "onError"> {
  readonly maxConnections: number;
  readonly domains: Domains;
}

/** A request's share of the limit. It is given up once the connection has been freed and no longer waits for `accept`. */
interface Place {
  uses: number;
}

/** Accepts connections on one port. It keeps the process alive until it is closed, or {@link unref} is called. */
export class Listener {
  /** The address and port that it listens on. */
  readonly localAddress: SocketAddress;
  /** Where its requests come from. */
  readonly #id: CmIdentifier | ParentListener;
  readonly #settings: Settings;
  readonly #policy: Policy;
  readonly #ready = new Mailbox<{ connection: Connection; place: Place }>(() => {});
  /** What ends each handshake that is under way. */
  readonly #handshakes = new Set<AbortController>();
  #count = 0;
  #workers: Workers | undefined;

  /** @internal */
  constructor(
    key: typeof inner,
    id: CmIdentifier | ParentListener,
    address: SocketAddress,
    settings: Settings,
    policy: Policy,
  ) {
    madeByLibrary(key, "listen()");
    this.localAddress = address;
    this.#id = id;
    this.#settings = settings;
    this.#policy = policy;
    keepToThread(this, "a Listener");
    publish("listener:open", () => ({ listener: this }));
    this.#serve();
  }

  /** How many connections count against `maxConnections` now, those of its Workers included. */
  get connectionCount(): number {
    return this.#count + (this.#workers?.count ?? 0);
  }

  /** Whether it has been closed, or has lost its device. */
  get closed(): boolean {
    return this.#id.closed;
  }

  /**
   * Has a Worker take a share of the requests, through `listen({ from: parentPort })`. Call it as soon as the Worker is
   * made. From then on this listener accepts none itself: each goes to the Worker that has the fewest connections, or
   * waits for one. When a Worker ends, however that happens, its clients are disconnected and the port carries on.
   * @throws {RdmaError} `ERR_CLOSED` once the listener is closed.
   */
  addWorker(worker: WorkerLike): void {
    if (this.closed) throw closedError("addWorker", "the listener");
    const workers = this.#workers ?? new Workers({ localAddress: this.localAddress, settings: this.#settings });
    workers.add(worker);
    this.#workers = workers;
  }

  async #serve(): Promise<void> {
    try {
      while (true) this.#answer(await this.#id.nextRequest());
    } catch (error) {
      this.#stop((error as RdmaError).code === "ERR_CLOSED" ? closedError("accept", "the listener") : error as Error);
    }
    publish("listener:close", () => ({ listener: this }));
  }

  async #report(error: unknown, remoteAddress: SocketAddress): Promise<void> {
    const { onError } = this.#policy;
    publish("listener:error", () => ({ listener: this, error, remoteAddress }));
    try {
      await onError?.(error, remoteAddress);
    } catch (thrown) {
      const { inspect } = process.getBuiltinModule("node:util");
      const subject = `the listener on port ${this.localAddress.port}`;
      process.emitWarning(`${subject} carries on, but its onError failed: ${inspect(thrown)}`, "RdmaWarning");
    }
  }

  #leave(place: Place): void {
    if (--place.uses === 0) this.#count--;
  }

  #refuse(id: CmIdentifier, cause: number, text: string): void {
    if (id.state !== "requested") return id.close();
    try {
      id.reject({ privateData: this.#settings.framing ? encodeRefusal({ cause, text }) : encodeReason(text) });
    } catch {
      id.close(); // The peer has given up.
    }
  }

  async #answer(id: CmIdentifier): Promise<void> {
    const { maxConnections } = this.#policy;
    const { timeout } = this.#settings;
    const remoteAddress = id.remoteAddress!;
    if (this.connectionCount >= maxConnections || this.closed) {
      const detail = this.closed
        ? "the listener has closed"
        : `the listener has its limit of ${maxConnections} connections`;
      this.#refuse(id, RefusalCause.full, detail);
      return this.#report(new RdmaError(detail, { code: "ERR_REJECTED", call: "accept" }), remoteAddress);
    }
    const place = { uses: 1 };
    const passage: Passage = { id };
    const controller = new AbortController();
    const expired = () => {
      const detail = `the connection was not established within the timeout of ${timeout} ms`;
      return new RdmaError(detail, { code: "ETIMEDOUT", call: "accept" });
    };
    this.#count++;
    this.#handshakes.add(controller);
    try {
      const connection = await withDeadline(
        timeout,
        controller.signal,
        expired,
        (signal) => this.#shake(passage, place, signal),
      );
      if (connection === undefined) return;
      if (this.closed) return connection.abort();
      place.uses++;
      this.#ready.put({ connection, place });
    } catch (error) {
      // What went wrong here is no business of the peer's, beyond its code.
      const code = error instanceof RdmaError ? ` (${error.code})` : "";
      const text = `the listener could not set up the connection${code}`;
      if (passage.id) this.#refuse(passage.id, RefusalCause.failure, text);
      if (!this.closed) this.#report(error, remoteAddress);
    } finally {
      this.#handshakes.delete(controller);
      this.#leave(place);
    }
  }

  /** Gives the client's hello, or rejects a request that cannot be worked with. */
  #examine(id: CmIdentifier): Hello | undefined {
    try {
      checkMtu(id);
      return this.#settings.framing ? decodeHello(id.peer!.privateData) : undefined;
    } catch (error) {
      this.#refuse(id, RefusalCause.protocol, (error as Error).message.replace(/^.*?the peer/, "the client"));
      throw error;
    }
  }

  /** Resolves with the connection, or with nothing if `admit` rejects it or a Worker takes it. */
  async #shake(passage: Passage, place: Place, signal: AbortSignal): Promise<Connection | undefined> {
    const id = passage.id!;
    const hello = this.#examine(id);
    const privateData = hello?.data ?? id.peer!.privateData;
    const { admit, domains } = this.#policy;
    if (admit) {
      const aborted = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
      aborted.catch(() => {});
      const verdict = await Promise.race([
        admit(new ConnectionRequest(inner, id.remoteAddress!, privateData)),
        aborted,
      ]);
      if (typeof verdict !== "boolean" && typeof verdict !== "string") {
        throw check.wrongType("the result of admit", "true, false or a reason", verdict);
      }
      if (verdict !== true) return void this.#refuse(id, RefusalCause.application, verdict || "");
    }

    if (this.#workers) return void await this.#workers.hand(passage, signal);
    await ownTurn();
    signal.throwIfAborted();
    const session = new Session(id, this.#settings, domains.on(id.device));
    place.uses++;
    try {
      await accept(session, hello, signal, () => this.#leave(place));
    } catch (error) {
      session.abort(error);
      throw error;
    }
    return new Connection(inner, session, privateData);
  }

  /**
   * Resolves with the next connection, which is yours to close.
   * @throws {RdmaError} `ERR_CLOSED` once the listener is closed, and `ENODEV` if its address's device is removed.
   */
  async accept(options?: WaitOptions): Promise<Connection> {
    const signal = check.signal(check.options("options", options, ["signal"]).signal);
    const { connection, place } = await this.#ready.take(signal);
    this.#leave(place);
    return connection;
  }

  /** Yields each connection, as {@link accept} gives it, until the listener is closed. */
  [Symbol.asyncIterator](): AsyncGenerator<Connection, void, void> {
    return untilClosed(() => this.accept());
  }

  #stop(error: Error): void {
    this.#ready.fail(error);
    for (const controller of this.#handshakes) controller.abort(error);
    for (const { connection, place } of this.#ready.items.splice(0)) {
      connection.abort();
      this.#leave(place);
    }
    this.#workers?.close();
    this.#id.close();
    this.#policy.domains.close();
  }

  /** Stops listening, in its Workers too, and aborts the connections that have not been accepted. The others stay open. */
  close(): void {
    this.#stop(closedError("accept", "the listener"));
  }

  /** Lets the process exit while it listens, even if an `accept` is waiting. */
  unref(): this {
    return this.#hold(false);
  }

  /** Undoes {@link unref}. */
  ref(): this {
    return this.#hold(true);
  }

  #hold(on: boolean): this {
    if (!(this.#id instanceof ParentListener)) holdForListener(this.#id, on);
    else if (!this.closed) this.#id.port[on ? "ref" : "unref"]();
    return this;
  }

  /** Closes it at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Closes it at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }
}

inspectAs(Listener, "localAddress", "connectionCount");
