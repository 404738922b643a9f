import {
  check,
  closedError,
  type CmIdentifier,
  createCmIdentifier,
  Mailbox,
  RdmaError,
  type SocketAddress,
  untilClosed,
  type WaitOptions,
} from "./below.ts";
import { Connection } from "./connection.ts";
import { accept, checkMtu } from "./handshake.ts";
import { CONNECTION_KEYS, type ConnectionOptions, readSettings, type Settings } from "./options.ts";
import { Session } from "./session.ts";
import { ownTurn, withDeadline } from "./timers.ts";
import { decodeHello, encodeReason, encodeRefusal, type Hello, RefusalCause } from "./wire/handshake.ts";

/** A peer that asks to connect. */
export interface ConnectionRequest {
  /** Its address and port. */
  readonly remoteAddress: SocketAddress;
  /** Its `privateData`. With `framing: false`, InfiniBand and RoCE pad it with zeros. */
  readonly privateData: Uint8Array;
}

/** The options of {@link listen}. Those of a connection apply to each that it accepts. */
export interface ListenOptions extends ConnectionOptions, WaitOptions {
  /** The address to listen on, or a name for it. By default it is every address of every RDMA device. */
  host?: string;
  /** The port. With 0, the default, the system picks one, and the listener's `localAddress` has it. */
  port?: number;
  /** Which of a name's addresses to use, or with no `host`, which family's. Either by default. */
  family?: 4 | 6;
  /** The most connections at once, those being made or waiting to be accepted included. 1,024 by default. */
  maxConnections?: number;
  /**
   * Decides on a request before any memory is spent on it. `true` lets it in. `false` rejects it, and so does a string,
   * whose first 142 bytes the peer gets as the reason.
   */
  admit?: (request: ConnectionRequest) => boolean | string | Promise<boolean | string>;
  /** Is told why a request did not become a connection, unless `admit` rejected it. The listener carries on. */
  onError?: (error: unknown, remoteAddress: SocketAddress) => void;
}

const KEYS = [...CONNECTION_KEYS, "host", "port", "family", "maxConnections", "admit", "onError", "signal"] as const;

type Policy = Pick<ListenOptions, "admit" | "onError"> & { maxConnections: number };

/** A request's share of the limit. It is given up once the connection has been freed and no longer waits for `accept`. */
interface Place {
  uses: number;
}

/** Accepts connections on one port. It keeps the process alive until it is closed. */
export class Listener {
  /** The address and port that it listens on. */
  readonly localAddress: SocketAddress;
  readonly #id: CmIdentifier;
  readonly #settings: Settings;
  readonly #policy: Policy;
  readonly #ready = new Mailbox<{ connection: Connection; place: Place }>(() => {});
  /** What ends each handshake that is under way. */
  readonly #handshakes = new Set<AbortController>();
  #count = 0;

  /** @internal */
  constructor(id: CmIdentifier, settings: Settings, policy: Policy) {
    this.localAddress = id.localAddress!;
    this.#id = id;
    this.#settings = settings;
    this.#policy = policy;
    this.#serve();
  }

  /** How many connections count against `maxConnections` now. */
  get connectionCount(): number {
    return this.#count;
  }

  /** Whether it has been closed, or has lost its device. */
  get closed(): boolean {
    return this.#id.closed;
  }

  async #serve(): Promise<void> {
    try {
      while (true) this.#answer(await this.#id.nextRequest());
    } catch (error) {
      this.#stop((error as RdmaError).code === "ERR_CLOSED" ? closedError("accept", "the listener") : error as Error);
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
    const { maxConnections, onError } = this.#policy;
    const { timeout } = this.#settings;
    const remoteAddress = id.remoteAddress!;
    if (this.#count >= maxConnections || this.closed) {
      const detail = this.closed
        ? "the listener has closed"
        : `the listener has its limit of ${maxConnections} connections`;
      this.#refuse(id, RefusalCause.full, detail);
      return onError?.(new RdmaError(detail, { code: "ERR_REJECTED", call: "accept" }), remoteAddress);
    }
    const place = { uses: 1 };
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
        (signal) => this.#shake(id, place, signal),
      );
      if (connection === undefined) return;
      if (this.closed) return connection.abort();
      place.uses++;
      this.#ready.put({ connection, place });
    } catch (error) {
      // What went wrong here is no business of the peer's, beyond its code.
      const code = error instanceof RdmaError ? ` (${error.code})` : "";
      this.#refuse(id, RefusalCause.failure, `the listener could not set up the connection${code}`);
      if (!this.closed) onError?.(error, remoteAddress);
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

  /** Resolves with the connection, or with nothing if `admit` rejects it. */
  async #shake(id: CmIdentifier, place: Place, signal: AbortSignal): Promise<Connection | undefined> {
    const hello = this.#examine(id);
    const privateData = hello?.data ?? id.peer!.privateData;
    const { admit } = this.#policy;
    if (admit) {
      const aborted = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
      aborted.catch(() => {});
      const verdict = await Promise.race([admit({ remoteAddress: id.remoteAddress!, privateData }), aborted]);
      if (typeof verdict !== "boolean" && typeof verdict !== "string") {
        throw check.wrongType("the result of admit", "true, false or a reason", verdict);
      }
      if (verdict !== true) return void this.#refuse(id, RefusalCause.application, verdict || "");
    }

    await ownTurn();
    signal.throwIfAborted();
    const session = new Session(id, this.#settings);
    place.uses++;
    try {
      await accept(session, hello, signal, () => this.#leave(place));
    } catch (error) {
      session.abort(error);
      throw error;
    }
    return new Connection(session, privateData);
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
    this.#id.close();
  }

  /** Stops listening, and aborts the connections that have not been accepted. The others stay open. */
  close(): void {
    this.#stop(closedError("accept", "the listener"));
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

/**
 * Listens for connections. Calls `rdma_bind_addr` and `rdma_listen`. Its `signal` ends only this call.
 * @throws {RdmaError} `EADDRINUSE` if the port is taken; `EADDRNOTAVAIL` if no RDMA device has the address; `ENODEV` if
 * there is no device at all.
 */
export async function listen(options?: ListenOptions): Promise<Listener> {
  const given = check.options("options", options, KEYS);
  const { host, port, family, admit, onError } = given;
  const settings = readSettings(given, "acceptance");
  const maxConnections = check.integer("maxConnections", given.maxConnections ?? 1024, 1, check.MAX_I32);
  for (const [name, value] of Object.entries({ admit, onError })) {
    if (value !== undefined && typeof value !== "function") throw check.wrongType(name, "a function", value);
  }
  const signal = check.signal(given.signal);

  const id = createCmIdentifier({ typeOfService: settings.typeOfService });
  try {
    await id.bind({ host, port, family, signal });
    id.listen();
  } catch (error) {
    id.close();
    throw error;
  }
  return new Listener(id, settings, { maxConnections, admit, onError });
}
