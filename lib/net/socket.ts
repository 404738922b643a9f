import type { Buffer } from "node:buffer";
import type { LookupAddress } from "node:dns";
import { type AddressInfo, isIP, type OnReadOpts } from "node:net";
import process from "node:process";
import { addAbortSignal, Duplex, type DuplexOptions } from "node:stream";
import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import { isConnection } from "../connections/internal.ts";
import type { Connection } from "../connections/mod.ts";
import { addressInfo, dial, lookUp } from "./dial.ts";
import { coded, wrongType } from "./errors.ts";
import { normalize, readDelay, readTarget, refuseHandles } from "./options.ts";
import type { NetConnectOpts, SocketConstructorOpts, Target, TcpSocketConnectOpts } from "./options.ts";
import { type Done, Wire } from "./wire.ts";

/** @internal How a server learns that one of its sockets has gone, whatever the program does with its listeners. */
export const onDestroy: WeakMap<Socket, () => void> = new WeakMap();

const closedError = () => coded("ERR_SOCKET_CLOSED", new Error("Socket is closed"));

/** Of the options of a stream, a socket takes only these. HTTP passes all of a request's. */
function streamOptions(options: DuplexOptions): DuplexOptions {
  const { allowHalfOpen, highWaterMark, readableHighWaterMark, writableHighWaterMark } = options;
  const marks = { highWaterMark, readableHighWaterMark, writableHighWaterMark };
  return { ...marks, allowHalfOpen: Boolean(allowHalfOpen), emitClose: false };
}

/**
 * A stream of bytes over an RDMA connection, with the methods and events of `net.Socket`: `lookup`, `connect`, `ready`,
 * `data`, `drain`, `end`, `timeout`, `error` and `close`. The `cause` of an error is the `RdmaError` behind it.
 */
export class Socket extends Duplex {
  /** Whether `connect` has been called and has not yet succeeded or failed. */
  connecting = false;
  /** What {@link setTimeout} was last given. */
  timeout: number | undefined;
  /** Each `address:port` that the host's name stood for. They are tried in this order. */
  autoSelectFamilyAttemptedAddresses: string[] = [];
  #wire: Wire | undefined;
  #connection: Connection | undefined;
  #local: AddressInfo | undefined;
  #remote: AddressInfo | undefined;
  /** Cancels the attempt to connect. */
  #attempt: AbortController | undefined;
  /** The write or the end that waits for the connection. */
  #early: { run: () => void; done: Done } | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Whether the stream asked for bytes before there was a connection. It does not ask twice. */
  #wanted = false;
  #referenced = true;
  #resets = false;
  #bytesRead = 0;
  #bytesSent = 0;

  /** Makes a socket that is not connected yet, or one around `options.connection`. */
  constructor(options?: SocketConstructorOpts) {
    const { connection, onread, signal } = options ?? {};
    refuseHandles(typeof options === "number" ? { fd: options } : { ...options });
    if (connection !== undefined && !isConnection(connection)) {
      throw wrongType("connection", "a Connection", connection);
    }
    super(streamOptions(options ?? {}));
    // One that has fired already must not destroy it before `connect`, which would bring it back.
    if (signal?.aborted) process.nextTick(addAbortSignal, signal, this);
    else if (signal) addAbortSignal(signal, this);
    if (onread) this.#readInto(onread);
    if (connection === undefined) return;
    this.#attach(connection);
    process.nextTick(() => this.isPaused() || this.read(0));
  }

  /** Its latest connection, also after a close. Use it for statistics and one-sided access, and not for messages. */
  get connection(): Connection | undefined {
    return this.#connection;
  }

  /** Whether it has no connection. */
  get pending(): boolean {
    return this.#wire === undefined;
  }

  /** Which directions are open. */
  get readyState(): "opening" | "open" | "readOnly" | "writeOnly" | "closed" {
    if (this.connecting) return "opening";
    return this.readable ? (this.writable ? "open" : "readOnly") : (this.writable ? "writeOnly" : "closed");
  }

  /** How many bytes have arrived. */
  get bytesRead(): number {
    return this.#bytesRead;
  }

  /** How many bytes have been written, those that still wait included. */
  get bytesWritten(): number {
    return this.#bytesSent + this.writableLength;
  }

  /** The old name of `writableLength`. */
  get bufferSize(): number {
    return this.writableLength;
  }

  /** This side's IP address. */
  get localAddress(): string | undefined {
    return this.#local?.address;
  }

  /** This side's port. */
  get localPort(): number | undefined {
    return this.#local?.port;
  }

  /** `"IPv4"` or `"IPv6"`. */
  get localFamily(): string | undefined {
    return this.#local?.family;
  }

  /** The peer's IP address. */
  get remoteAddress(): string | undefined {
    return this.#remote?.address;
  }

  /** The peer's port. */
  get remotePort(): number | undefined {
    return this.#remote?.port;
  }

  /** `"IPv4"` or `"IPv6"`. */
  get remoteFamily(): string | undefined {
    return this.#remote?.family;
  }

  /** This side's address, family and port, or an empty object while it has no connection. */
  address(): AddressInfo | Record<string, never> {
    return { ...this.#local } as AddressInfo;
  }

  /** Connects, and then emits `connect` or `error`. A socket that has closed can connect again. */
  connect(options: TcpSocketConnectOpts, listener?: () => void): this;
  /** Connects to a port of `host`. */
  connect(port: number, host?: string, listener?: () => void): this;
  /** Connects to a port of this machine. A Unix path is refused. */
  connect(port: number | string, listener?: () => void): this;
  connect(...args: unknown[]): this {
    const { options, callback } = normalize(args);
    const target = readTarget(options);
    if (this.connecting || this.#wire) {
      const code = this.connecting ? "EALREADY" : "EISCONN";
      return this.destroy(Object.assign(coded(code, new Error(`connect ${code}`)), { syscall: "connect" }));
    }
    if (this.destroyed) (this as unknown as { _undestroy(): void })._undestroy();
    if (callback) this.once("connect", callback);
    this.connecting = true;
    this.#remote = undefined;
    this.#bytesRead = this.#bytesSent = 0;
    this.#timer?.refresh();
    const { signal } = this.#attempt = new AbortController();
    if (isIP(target.host)) this.#dial(target, [target.host], signal);
    else lookUp(target, (error, found) => process.nextTick(() => this.#lookedUp(target, error, found, signal)));
    return this;
  }

  #lookedUp(target: Target, error: Error | null, found: LookupAddress[], signal: AbortSignal): void {
    if (signal.aborted) return;
    if (error) {
      this.emit("lookup", error, undefined, undefined, target.host);
      return void this.destroy(error);
    }
    for (const { address, family } of found) this.emit("lookup", null, address, family, target.host);
    this.autoSelectFamilyAttemptedAddresses = found.map(({ address }) => `${address}:${target.port}`);
    if (!signal.aborted) this.#dial(target, found.map(({ address }) => address), signal);
  }

  #dial(target: Target, addresses: string[], signal: AbortSignal): void {
    dial(target, addresses, signal).then(
      (connection) =>
        process.nextTick(() => signal.aborted ? connection[Symbol.dispose]() : this.#connected(connection)),
      (error) => process.nextTick(() => signal.aborted || this.destroy(error)),
    );
  }

  #connected(connection: Connection): void {
    const early = this.#early;
    this.#early = this.#attempt = undefined;
    this.connecting = false;
    this.#attach(connection);
    this.#timer?.refresh();
    early?.run();
    this.emit("connect");
    this.emit("ready");
    if (!this.isPaused() || this.#wanted) this._read();
  }

  #attach(connection: Connection): void {
    this.#connection = connection;
    this.#local = addressInfo(connection.localAddress);
    this.#remote = addressInfo(connection.remoteAddress);
    if (!this.#referenced) connection.unref();
    this.#wire = new Wire(connection, {
      onData: (bytes) => this.#onData(bytes),
      onError: (error) => this.destroy(error),
      onProgress: () => this.#timer?.refresh(),
    });
  }

  #onData(bytes: Buffer | null): void {
    this.#timer?.refresh();
    if (bytes === null) {
      this.push(null);
      // This brings `end` to a program that never reads.
      return void this.read(0);
    }
    this.#bytesRead += bytes.length;
    if (this.push(bytes)) this.#wire?.read();
  }

  #readInto({ buffer, callback }: OnReadOpts): void {
    this.on("data", (bytes: Buffer) => {
      for (let at = 0; at < bytes.length && !this.destroyed;) {
        const into = typeof buffer === "function" ? buffer() : buffer;
        const count = bytes.copy(into, 0, at);
        at += count;
        if (callback.call(this, count, into) === false) this.pause();
        if (this.isPaused()) return void (at < bytes.length && this.unshift(bytes.subarray(at)));
      }
    });
  }

  /** @internal */
  override _read(): void {
    this.#wanted = this.#wire === undefined;
    this.#wire?.read();
  }

  /** Writes as any stream does. Once the peer's end has ended this side too, it fails with `EPIPE`. */
  override write(chunk: Uint8Array | string, done?: (error?: Error | null) => void): boolean;
  /** Writes a string in `encoding`. */
  override write(chunk: Uint8Array | string, encoding?: BufferEncoding, done?: (error?: Error | null) => void): boolean;
  override write(chunk: Uint8Array | string, encoding?: BufferEncoding | Done, done?: Done): boolean {
    if (!this.writableEnded || !this.readableEnded || this.allowHalfOpen) {
      return super.write(chunk, encoding as BufferEncoding, done);
    }
    const error = coded("EPIPE", new Error("This socket has been ended by the other party"));
    const callback = typeof encoding === "function" ? encoding : done;
    if (callback) process.nextTick(callback, error);
    this.destroy(error);
    return false;
  }

  /** @internal */
  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    if (!this.#wire?.tryWrite(chunk)) return this.#write([chunk], done);
    this.#timer?.refresh();
    this.#bytesSent += chunk.length;
    done();
  }

  /** @internal */
  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    this.#write(chunks.map(({ chunk }) => chunk), done);
  }

  #write(chunks: Buffer[], done: Done): void {
    if (this.connecting) return void (this.#early = { run: () => this.#write(chunks, done), done });
    if (this.#wire === undefined) return done(closedError());
    this.#timer?.refresh();
    this.#wire.write(chunks, (error) => {
      this.#timer?.refresh();
      if (!error) this.#bytesSent += chunks.reduce((sum, { length }) => sum + length, 0);
      done(error);
    });
  }

  /** @internal */
  override _final(done: Done): void {
    if (this.connecting) this.#early = { run: () => this._final(done), done };
    else if (this.#wire) this.#wire.end(done);
    else done();
  }

  /** @internal */
  override _destroy(error: Error | null, done: Done): void {
    const early = this.#early;
    this.#attempt?.abort();
    clearTimeout(this.#timer);
    if (this.#resets) this.#wire?.reset();
    else this.#wire?.close();
    this.#wire =
      this.#local =
      this.#attempt =
      this.#early =
      this.#timer =
        undefined;
    this.connecting = this.#resets = this.#wanted = false;
    done(error);
    onDestroy.get(this)?.();
    onDestroy.delete(this);
    if (early) {
      const closed = new Error("Socket closed before the connection was established");
      process.nextTick(early.done, coded("ERR_SOCKET_CLOSED_BEFORE_CONNECTION", closed));
    }
    setImmediate(() => this.emit("close", Boolean(error)));
  }

  /** Ends this side, and destroys the socket once all that was written has gone. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once("finish", () => this.destroy());
  }

  /** Destroys the socket so that the peer gets `ECONNRESET`. */
  resetAndDestroy(): this {
    if (this.connecting) return this.once("connect", () => this.resetAndDestroy());
    this.#resets = this.#wire !== undefined;
    return this.destroy(this.#resets ? undefined : closedError());
  }

  /** Emits `timeout` after `timeout` milliseconds with no traffic, or never if that is 0. The socket stays open. */
  setTimeout(timeout: number, callback?: () => void): this {
    if (this.destroyed) return this;
    const delay = readDelay(timeout);
    if (callback !== undefined && typeof callback !== "function") throw wrongType("callback", "a function", callback);
    this.timeout = timeout;
    clearTimeout(this.#timer);
    this.#timer = delay === 0 ? undefined : setTimeout(() => this.emit("timeout"), delay).unref();
    if (callback) delay === 0 ? this.off("timeout", callback) : this.once("timeout", callback);
    return this;
  }

  /** Changes nothing, since no write is ever held back to be joined with the next. `cork` does that. */
  setNoDelay(_noDelay?: boolean): this {
    return this;
  }

  /** Changes nothing, since a silent peer is always probed. One that has vanished is noticed in `rdma.peerTimeout`. */
  setKeepAlive(_enable?: boolean, _initialDelay?: number): this {
    return this;
  }

  /** Undoes {@link unref}. */
  ref(): this {
    this.#referenced = true;
    this.connection?.ref();
    return this;
  }

  /** Lets the process exit while the socket is only waiting for bytes. */
  unref(): this {
    this.#referenced = false;
    this.connection?.unref();
    return this;
  }
}

/** Makes a {@link Socket} and connects it. `listener` is called on `connect`. */
export function connect(options: NetConnectOpts, listener?: () => void): Socket;
/** Connects to a port of `host`. */
export function connect(port: number, host?: string, listener?: () => void): Socket;
/** Connects to a port of this machine. A Unix path is refused. */
export function connect(port: number | string, listener?: () => void): Socket;
export function connect(...args: unknown[]): Socket {
  const { options, callback } = normalize(args);
  const socket = new Socket({ ...options, connection: undefined });
  if (options.timeout) socket.setTimeout(options.timeout as number);
  return socket.connect(options as unknown as TcpSocketConnectOpts, callback);
}
