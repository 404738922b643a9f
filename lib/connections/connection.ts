import {
  type Access,
  type AllocateOptions,
  type AtomicOptions,
  check,
  type Device,
  inner,
  inspectAs,
  type LocalMemory,
  madeByLibrary,
  type MemoryRegion,
  type ReadOptions,
  type RemoteRegion,
  type Segment,
  type SocketAddress,
  type WaitOptions,
} from "./below.ts";
import { connectionError } from "./errors.ts";
import { Messages } from "./iterator.ts";
import type { ExposeOptions } from "./one-sided.ts";
import { DEFAULT_TIMEOUT } from "./options.ts";
import { Reader } from "./protocol/inbox.ts";
import { destinationOf, type MessagePart, type OwnBytes, partsOf } from "./segments.ts";
import type { Session } from "./session.ts";
import { type ConnectionStats, statsOf } from "./stats.ts";
import { type Progress, readableOf, writableOf } from "./streams.ts";
import { withDeadline } from "./timers.ts";
import { keepToThread, publishLife } from "./visibility.ts";

/** The options of {@link Connection.close}. */
export interface CloseOptions extends WaitOptions {
  /** Milliseconds that delivering may take before the connection is aborted. 30,000 by default, and 0 for no limit. */
  timeout?: number;
}

const RECEIVE_KEYS = ["into", "signal"] as const;
const SENT = Promise.resolve();

/** The longest message that a stream sends, so that the peer's reader gets a large chunk a piece at a time. */
const STREAM_PIECE = 64 * 1024;

function signalOf(options: WaitOptions | undefined): AbortSignal | undefined {
  return options === undefined ? undefined : check.signal(check.options("options", options, ["signal"]).signal);
}

/**
 * A reliable, ordered connection to one peer, from {@link connect} or a {@link Listener}. It carries messages, a stream
 * of bytes, and reads, writes and atomics on memory that the peer has registered.
 *
 * Once it has broken, every call rejects with the same {@link RdmaError}: `ECONNRESET` if the peer went away,
 * `ETIMEDOUT` if it fell silent, `EPROTO` if it broke the wire format, `ENODEV` if the device was removed, and
 * `ECONNABORTED` if a request failed. After {@link close} they reject with `ERR_CLOSED`.
 */
export class Connection {
  readonly #session: Session;
  /** This side's address and port. */
  readonly localAddress: SocketAddress;
  /** The peer's address and port. */
  readonly remoteAddress: SocketAddress;
  /** The peer's `privateData`. With `framing: false`, InfiniBand and RoCE pad it with zeros. */
  readonly privateData: OwnBytes;
  readonly #progress: Progress = { begun: false, writing: false };
  #readable: ReadableStream<OwnBytes> | undefined;
  #writable: WritableStream<Uint8Array> | undefined;

  /** @internal */
  constructor(key: typeof inner, session: Session, privateData: Uint8Array) {
    madeByLibrary(key, "connect(), or accept() on a listener");
    this.#session = session;
    this.localAddress = session.id.localAddress!;
    this.remoteAddress = session.id.remoteAddress!;
    this.privateData = privateData as OwnBytes;
    // The peer may have a descriptor of shared memory already.
    if (Object.keys(this.shared).length > 0) session.link.prober.avoidEmptyReads();
    keepToThread(this, "a Connection");
    publishLife(this, session);
  }

  /** The listener's `shared` memory, under the same names. Other connections have the same regions: do not close them. */
  get shared(): Readonly<Record<string, MemoryRegion>> {
    return this.#session.memory.shared;
  }

  /** Its traffic so far, what waits, and what it pins. It can be called after the connection has ended too. */
  stats(): ConnectionStats {
    return statsOf(this.#session);
  }

  /** The device that it runs on, borrowed from librdmacm. */
  get device(): Device {
    return this.#session.device;
  }

  /** The longest message that can be sent, in bytes: the lower of the two sides' `maxMessageSize`. */
  get maxMessageSize(): number {
    return this.#session.protocol.sendLimit;
  }

  /** Whether it has been closed by either side, or has broken. Messages that came before that may still be unread. */
  get closed(): boolean {
    return !this.#session.usable;
  }

  /**
   * Sends one message, with `ibv_post_send`. An array is sent as one message of all its parts. It resolves once the
   * message is with the device and its memory may be changed again, which takes longer while the peer is not reading.
   * Messages arrive in the order of the calls. From a region of this connection, 64 KiB or more can go with no copy.
   *
   * A send that rejects has delivered nothing. One that is aborted after its first byte has gone resolves instead.
   * @throws {RangeError} if it is longer than {@link maxMessageSize}.
   * @throws {RdmaError} `EPIPE` after {@link end}, or if the peer has closed.
   */
  send(message: MessagePart | readonly MessagePart[], options?: WaitOptions): Promise<void> {
    try {
      const signal = signalOf(options);
      if (message instanceof Uint8Array && this.#session.trySend(message)) return SENT;
      return this.#session.send(partsOf(message), signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Resolves with the next message, which is yours to keep, or with null once the peer has ended or closed. If the
   * connection breaks, the messages that had arrived whole come first, and then the error. Aborting loses no message.
   */
  receive(options?: WaitOptions & { into?: undefined }): Promise<OwnBytes | null>;
  /**
   * With `into`, the message goes there, and it resolves with a view of the part that was filled. Leave that memory
   * alone until the call has settled.
   * @throws {RangeError} if the message does not fit `into`. The next call gets the same message.
   */
  receive(options?: WaitOptions & { into?: Uint8Array | MemoryRegion | Segment }): Promise<Uint8Array | null>;
  receive(options?: WaitOptions & { into?: Uint8Array | MemoryRegion | Segment }): Promise<Uint8Array | null> {
    try {
      if (options === undefined) {
        const message = this.#session.tryReceive(false);
        return message ? Promise.resolve(message) : this.#session.receive(new Reader(false, null), undefined);
      }
      const { into, signal } = check.options("options", options, RECEIVE_KEYS);
      return this.#session.receive(new Reader(false, destinationOf(into)), check.signal(signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Like {@link receive}, but where it can, gives a view of the buffer that the device wrote to, with no copy. The view
   * is of a `SharedArrayBuffer`, and holds the message only until the next `receive` or `borrow`.
   */
  borrow(options?: WaitOptions): Promise<Uint8Array | null> {
    try {
      return this.#session.receive(new Reader(true, null), signalOf(options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Yields each message until the peer ends or either side closes. Leaving the loop leaves the connection open. */
  [Symbol.asyncIterator](): AsyncGenerator<OwnBytes, void, void> {
    return new Messages(this.#session) as AsyncGenerator<OwnBytes, void, void>;
  }

  /**
   * What the peer sends, as a stream of bytes. It ends when the peer ends or closes, and fails if the connection breaks.
   * Cancelling it closes the connection.
   */
  get readable(): ReadableStream<OwnBytes> {
    return this.#readable ??= readableOf(this);
  }

  /** A stream of bytes to the peer. Closing it calls {@link end}, and aborting it calls {@link abort}. */
  get writable(): WritableStream<Uint8Array> {
    const { framing, receiveSize } = this.#session.settings;
    const pieceSize = Math.max(1, Math.min(framing ? STREAM_PIECE : receiveSize, this.maxMessageSize));
    return this.#writable ??= writableOf(this, pieceSize, this.#progress);
  }

  /**
   * Makes `length` bytes of registered memory, as {@link ProtectionDomain.allocate} does. With remote access, this
   * peer and no other can reach it through `region.remote`. The region lasts until it, or this side, is closed.
   * @throws {RdmaError} `ENOMEM` if the memlock limit does not allow it.
   * @throws {TypeError} for remote access, if the listener has `shared` memory and isolates its clients. Use {@link expose}.
   */
  allocate(length: number, options?: AllocateOptions): MemoryRegion {
    return this.#session.domain("allocate").allocate(length, options);
  }

  /**
   * Registers memory of your own, as {@link ProtectionDomain.register} does, and is otherwise like {@link allocate}.
   * The same bytes may be registered with many connections, and are pinned for each. A listener's `shared` pins them once.
   */
  register(bytes: ArrayBufferView | ArrayBufferLike, access?: Access): MemoryRegion {
    return this.#session.domain("register").register(bytes, access);
  }

  /**
   * Opens a region that has `bindWindows` to this peer and no other, until the region or the connection closes. It is
   * for the connections of a listener with `shared` memory. It binds a memory window, as {@link QueuePair.bind} does.
   * @throws {RdmaError} `EOPNOTSUPP` if the device has no memory windows of type 2.
   */
  expose(region: MemoryRegion, options: ExposeOptions): Promise<RemoteRegion> {
    return this.#session.oneSided.expose(region, options);
  }

  /**
   * Reads the peer's memory into `target`, as {@link QueuePair.read} does. The peer's program takes no part. If the peer
   * refuses one of these four operations, or one is aborted once the device has it, the connection breaks.
   */
  read(target: LocalMemory, remote: RemoteRegion, options?: Omit<ReadOptions, "srqNumber" | "to">): Promise<void> {
    return this.#session.oneSided.transfer("read", target, remote, options);
  }

  /** Writes `source` to the peer's memory, as {@link QueuePair.write} does. It is there once this resolves. */
  write(source: LocalMemory, remote: RemoteRegion, options?: Omit<ReadOptions, "srqNumber" | "to">): Promise<void> {
    return this.#session.oneSided.transfer("write", source, remote, options);
  }

  /** Adds to a 64-bit value in the peer's memory, and resolves with the old one, as {@link QueuePair.fetchAdd} does. */
  fetchAdd(remote: RemoteRegion, addend: number | bigint, options?: Omit<AtomicOptions, "srqNumber">): Promise<bigint> {
    return this.#session.oneSided.atomic("fetchAdd", options, (qp, given) => qp.fetchAdd(remote, addend, given));
  }

  /**
   * Replaces a 64-bit value in the peer's memory if it equals `expected`, and resolves with the old one, as
   * {@link QueuePair.compareSwap} does.
   */
  compareSwap(
    remote: RemoteRegion,
    expected: number | bigint,
    replacement: number | bigint,
    options?: Omit<AtomicOptions, "srqNumber">,
  ): Promise<bigint> {
    const { oneSided } = this.#session;
    return oneSided.atomic("compareSwap", options, (qp, given) => qp.compareSwap(remote, expected, replacement, given));
  }

  /**
   * Half-closes: the peer's `receive` gives null after the messages that were sent, and the peer can still send. It
   * resolves once the peer's device has them all, or the peer has closed. A connection that both sides have ended frees
   * itself. With `framing: false` the peer cannot be told, and learns of the end from {@link close}.
   */
  async end(options?: WaitOptions): Promise<void> {
    await this.#session.end(signalOf(options));
  }

  /**
   * Delivers what was sent, waits for reads, writes and atomics, tells the peer, and frees everything, with
   * `rdma_disconnect`. Unread messages are dropped. Closing again does nothing. A timeout or a signal aborts it. If
   * {@link writable} is in use and has not been closed, the peer gets `ECONNRESET` in place of a clean end.
   * @throws {RdmaError} if the connection broke with messages still to deliver, or the peer closed while sends were
   * still waiting. It is freed all the same.
   */
  async close(options?: CloseOptions): Promise<void> {
    const { signal, timeout = DEFAULT_TIMEOUT } = check.options("options", options, ["signal", "timeout"]);
    // A signal that has fired already must still end the connection, so it is not thrown from here.
    if (!signal?.aborted) check.signal(signal);
    const midStream = this.#progress.writing || (this.#progress.begun && this.#writable!.locked);
    const expired = () => connectionError("ETIMEDOUT", `the peer did not take what was left within ${timeout} ms`);
    await withDeadline(
      check.duration("timeout", timeout),
      signal,
      expired,
      (limit) => this.#session.close(limit, midStream),
    );
  }

  /** Breaks the connection at once. Pending calls reject with `reason`, and the peer's with `ECONNRESET`. */
  abort(reason: unknown = connectionError("ECONNABORTED", "this side has aborted the connection")): void {
    this.#session.abort(reason);
  }

  /** Lets the process exit while a `receive` waits. Other calls, and messages still to deliver, keep it alive. */
  unref(): this {
    this.#session.setReferenced(false);
    return this;
  }

  /** Undoes {@link unref}. */
  ref(): this {
    this.#session.setReferenced(true);
    return this;
  }

  /** @internal */
  get [inner](): Session {
    return this.#session;
  }

  /** Closes it at the end of an `await using` block. A failure that another call has reported is not thrown again. */
  async [Symbol.asyncDispose](): Promise<void> {
    const { reported } = this.#session;
    try {
      await this.close();
    } catch (error) {
      if (!reported) throw error;
    }
  }

  /** Begins to close it at the end of a `using` block. Nobody hears whether that succeeds, so prefer `await using`. */
  [Symbol.dispose](): void {
    this.close().catch(() => {});
  }
}

inspectAs(Connection, "localAddress", "remoteAddress", "maxMessageSize");
