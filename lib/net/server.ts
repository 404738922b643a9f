import { EventEmitter } from "node:events";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { type Connection, listen, type Listener } from "../connections/mod.ts";
import { check } from "../support/mod.ts";
import { addressInfo, isBlocked } from "./dial.ts";
import { coded, codeOf, systemError, wrongType } from "./errors.ts";
import { type ListenOptions, normalize, readListenOptions, readRdmaOptions, type ServerOpts } from "./options.ts";
import { onDestroy, Socket } from "./socket.ts";

/** What keeps this side from accepting, as running out of descriptors does over TCP. Other failures are a client's. */
const SHORTAGES = new Set(["ENOMEM", "EMFILE", "ENFILE"]);

/**
 * Accepts RDMA connections as {@link Socket}s, with the methods and events of `net.Server`: `listening`, `connection`,
 * `drop`, `error` and `close`.
 */
export class Server extends EventEmitter {
  /** With this many connections open, a new one is closed at once, and `drop` is emitted. No limit by default. */
  declare maxConnections: number;
  readonly #options: ServerOpts;
  #listener: Listener | undefined;
  /** Is there from `listen` until `close`, which aborts it. */
  #run: AbortController | undefined;
  /** Whether `close` is to be emitted when the last socket has gone. */
  #draining = false;
  #sockets = 0;
  #referenced = true;
  #warned = false;

  /** Makes a server that is not listening yet. `listener` is called on each `connection`. */
  constructor(listener?: (socket: Socket) => void);
  /** The same, with options. */
  constructor(options?: ServerOpts, listener?: (socket: Socket) => void);
  constructor(first?: ServerOpts | ((socket: Socket) => void), second?: (socket: Socket) => void) {
    super();
    const [options, listener] = typeof first === "function" ? [{}, first] : [first ?? {}, second];
    if (typeof options !== "object") throw wrongType("options", "an object", options);
    this.#options = { ...options, rdma: readRdmaOptions((options as ServerOpts).rdma) };
    if (listener) this.on("connection", listener);
  }

  /** Whether it is accepting connections. */
  get listening(): boolean {
    return this.#listener !== undefined;
  }

  /** Its address, family and port from `listening` until {@link close}, and otherwise null. */
  address(): AddressInfo | null {
    return this.#listener ? addressInfo(this.#listener.localAddress) : null;
  }

  /** Begins to listen, and then emits `listening` or `error`. */
  listen(options: ListenOptions, listener?: () => void): this;
  /** Listens on a port of `host`. */
  listen(port?: number, host?: string, backlog?: number, listener?: () => void): this;
  /** Listens on a port of `host`, or of every RDMA address. */
  listen(port?: number, hostOrBacklog?: string | number, listener?: () => void): this;
  /** Listens on a port of every RDMA address. A Unix path is refused. */
  listen(port?: number | string, listener?: () => void): this;
  /** Listens on a free port of every RDMA address. */
  listen(listener: () => void): this;
  listen(...args: unknown[]): this {
    const { options, callback } = normalize(args);
    if (this.#run) throw coded("ERR_SERVER_ALREADY_LISTEN", new Error("listen has been called twice without a close"));
    const { host, port, ipv6Only, signal: closer } = readListenOptions(options);
    if (callback) this.once("listening", callback);
    const { signal } = this.#run = new AbortController();
    this.#draining = false;
    if (closer?.aborted) process.nextTick(() => this.close());
    else closer?.addEventListener("abort", () => this.close(), { signal });
    listen({
      ...this.#options.rdma,
      ...(ipv6Only && (host ?? "::") === "::" ? { family: 6 } : { host }),
      port,
      maxConnections: check.MAX_I32,
      onError: (error) => this.#warn(error),
      signal,
    }).then(
      (listener) => process.nextTick(() => signal.aborted ? listener.close() : this.#serve(listener, signal)),
      (error) => this.#fail(systemError(error, "listen", { address: host ?? "::", port }), signal),
    );
    return this;
  }

  #serve(listener: Listener, signal: AbortSignal): void {
    this.#listener = listener;
    if (!this.#referenced) listener.unref();
    (async () => {
      for await (const connection of listener) process.nextTick(() => this.#accept(connection, signal));
    })().catch((error) => this.#fail(systemError(error, "accept"), signal));
    this.emit("listening");
  }

  #fail(error: Error, signal: AbortSignal): void {
    process.nextTick(() => {
      if (signal.aborted) return;
      this.#stop();
      this.emit("error", error);
    });
  }

  /** An `error` would end most programs, although the server carries on. Silence would hide why clients are refused. */
  #warn(error: unknown): void {
    if (this.#warned || !SHORTAGES.has(codeOf(error)!)) return;
    this.#warned = true;
    process.emitWarning(`an RDMA server is refusing connections: ${(error as Error).message}`, { code: codeOf(error) });
  }

  #accept(connection: Connection, signal: AbortSignal): void {
    if (signal.aborted) return connection.abort();
    const { allowHalfOpen, highWaterMark, pauseOnConnect, blockList } = this.#options;
    const options = { allowHalfOpen, highWaterMark, connection };
    const socket = new Socket(options);
    if (this.#sockets >= (this.maxConnections ?? Infinity)) {
      const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket;
      socket.destroy();
      return void this.emit("drop", { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
    }
    if (isBlocked(blockList, socket.remoteAddress!)) return void socket.destroy();
    if (pauseOnConnect) socket.pause();
    else socket.read(0);
    this.#sockets++;
    onDestroy.set(socket, () => (this.#sockets--, this.#closeIfDrained()));
    this.emit("connection", Object.assign(socket, { server: this }));
  }

  #stop(): void {
    this.#run?.abort();
    this.#listener?.close();
    this.#run = this.#listener = undefined;
  }

  #closeIfDrained(): void {
    if (!this.#draining || this.#sockets > 0) return;
    this.#draining = false;
    process.nextTick(() => this.emit("close"));
  }

  /** Stops accepting, and emits `close` once every socket has closed. `callback` gets an error if it was not running. */
  close(callback?: (error?: Error) => void): this {
    const error = this.#run ? [] : [coded("ERR_SERVER_NOT_RUNNING", new Error("Server is not running."))];
    if (typeof callback === "function") this.once("close", () => callback.apply(this, error as [Error?]));
    this.#stop();
    this.#draining = true;
    this.#closeIfDrained();
    return this;
  }

  /** Calls back with the number of open sockets. */
  getConnections(callback: (error: Error | null, count: number) => void): this {
    process.nextTick(callback, null, this.#sockets);
    return this;
  }

  /** Undoes {@link unref}. */
  ref(): this {
    this.#referenced = true;
    this.#listener?.ref();
    return this;
  }

  /** Lets the process exit while the server is only waiting for connections. */
  unref(): this {
    this.#referenced = false;
    this.#listener?.unref();
    return this;
  }

  /** Closes it at the end of an `await using` block, and waits for its sockets. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#run) await new Promise((resolve) => this.close(resolve));
  }
}

/** Makes a {@link Server}. `listener` is called on each `connection`. */
export function createServer(listener?: (socket: Socket) => void): Server;
/** The same, with options. */
export function createServer(options?: ServerOpts, listener?: (socket: Socket) => void): Server;
export function createServer(first?: unknown, listener?: (socket: Socket) => void): Server {
  return new Server(first as ServerOpts, listener);
}
