import { RdmaError } from "../../ffi/error.ts";
import { check, inner, inspectAs, madeByLibrary, Resource, untilClosed, type WaitOptions } from "../support/mod.ts";
import type { Device, ProtectionDomain, QueuePair } from "../verbs/mod.ts";
import type { SocketAddress } from "./addresses/address.ts";
import type { CmRoute } from "./addresses/route.ts";
import { channelOf, type CmChannel } from "./events/channel.ts";
import type { CmEventType } from "./events/event-types.ts";
import { accept, connect, reject } from "./handshake.ts";
import { CmIdentifierCore } from "./identifier-core.ts";
import { type CmListenOptions, listen } from "./listen.ts";
import { type CmJoinMulticastOptions, joinMulticast, type MulticastMembership } from "./multicast.ts";
import { applyOptions, checkOptions, type CmOptions, OPTION_NAMES } from "./options.ts";
import type { CmAcceptOptions, CmConnectOptions, CmPeer, CmRejectOptions } from "./parameters.ts";
import { type CmQueuePairOptions, createQueuePair } from "./queue-pair.ts";
import { bind, resolveAddress, resolveRoute } from "./resolve.ts";
import type { CmBindOptions, CmResolveAddressOptions, CmResolveRouteOptions } from "./resolve.ts";
import { type CmPortSpace, type CmState, PORT_SPACES } from "./state.ts";

/** Something that happened to an identifier. It has been acknowledged and acted on by the time that you see it. */
export interface CmEvent {
  /** What happened. */
  readonly type: CmEventType;
  /** What that means, in a sentence. */
  readonly message: string;
  /** Whom it happened to. For a connection request, that is the listener. */
  readonly identifier: CmIdentifier;
  /** 0, a negated errno value, or the transport's own reason for a rejection. */
  readonly status: number;
  /** What the peer sent with it, padded with zeros on InfiniBand and RoCE. Empty for most events. */
  readonly privateData: Uint8Array;
}

/** The options of {@link createCmIdentifier}. */
export interface CmIdentifierOptions extends CmOptions {
  /** `"tcp"`, the default, for connections, or `"udp"` for datagrams and multicast. */
  portSpace?: CmPortSpace;
  /** A channel that also gets its events, and closes it when it closes. */
  channel?: CmChannel;
}

const signalOf = (options: WaitOptions | undefined): AbortSignal | undefined =>
  check.signal(check.options("options", options, ["signal"]).signal);

/**
 * The connection manager's counterpart of a socket: an `rdma_cm_id`. It serves as one listener, one connection, or one
 * datagram endpoint. Closing it closes its queue pair and tells its peer.
 *
 * Each method throws `EINVAL` in a state where it makes no sense, `ERR_CLOSED` once closed, and `ENODEV` once the
 * device has been removed. C cannot cancel a resolution or a handshake, so aborting one closes the identifier.
 */
export class CmIdentifier extends Resource {
  /** @internal */
  declare readonly [inner]: CmIdentifierCore;

  /** @internal */
  constructor(key: typeof inner, core: CmIdentifierCore) {
    madeByLibrary(key, "createCmIdentifier()");
    super(core.lifetime);
    Object.defineProperty(this, inner, { value: core });
    core.owner = this;
  }

  /** Its port space. */
  get portSpace(): CmPortSpace {
    return this[inner].portSpace;
  }

  /** How far it has come. */
  get state(): CmState {
    return this[inner].state;
  }

  /** Its own address and port, once it is bound or has resolved an address. */
  get localAddress(): SocketAddress | undefined {
    return this[inner].localAddress;
  }

  /** The peer's address and port, once it has been resolved or has sent a request. */
  get remoteAddress(): SocketAddress | undefined {
    return this[inner].remoteAddress;
  }

  /** The path to the peer, once it is known. iWARP has none. */
  get route(): CmRoute | undefined {
    return this[inner].route;
  }

  /** What the peer sent with its request, or with its answer to {@link connect}. */
  get peer(): CmPeer | undefined {
    return this[inner].peer;
  }

  /**
   * The device that reaches the peer, borrowed from librdmacm. Every identifier on a device gives the same object, and
   * it outlasts them, so what you make from it can serve many connections. Closing it closes them all.
   * @throws {RdmaError} `EINVAL` until the identifier has resolved an address, or is bound to a particular one.
   */
  get device(): Device {
    return this[inner].borrowed("device").device;
  }

  /** The number of the device's port that it uses, once it has a device. */
  get devicePort(): number | undefined {
    return this[inner].devicePort;
  }

  /**
   * librdmacm's default protection domain, which every identifier on the device shares. A peer can reach any region
   * of its queue pair's domain whose key it knows, so make a domain of your own to keep peers apart.
   * @throws {RdmaError} `EINVAL` until the identifier has a device.
   */
  get protectionDomain(): ProtectionDomain {
    return this[inner].borrowed("protectionDomain").domain;
  }

  /** The queue pair from {@link createQueuePair}, until that is closed. */
  get queuePair(): QueuePair | undefined {
    return this[inner].queuePair;
  }

  /**
   * Sets options, with `rdma_set_option`.
   * @throws {RdmaError} `EINVAL` if it is too late for one of them.
   */
  setOptions(options: CmOptions): void {
    applyOptions(this[inner], checkOptions(check.options("options", options, OPTION_NAMES)));
  }

  /**
   * Takes a local address and port, with `rdma_bind_addr`. After a failure it can try again.
   * @throws {RdmaError} `EADDRINUSE`; `EADDRNOTAVAIL` if no RDMA device has the address; `ENOTFOUND` for a name.
   */
  bind(options?: CmBindOptions): Promise<void> {
    return bind(this[inner], options);
  }

  /**
   * Starts to take requests on the address that it is bound to, with `rdma_listen`. That keeps the process alive.
   * @throws {RdmaError} `EADDRINUSE` if another identifier shares the address, or on iWARP if a TCP socket has the port.
   */
  listen(options?: CmListenOptions): void {
    listen(this[inner], options);
  }

  /**
   * Waits for a peer's request, and resolves with a new identifier for it. Answer with its {@link accept} or
   * {@link reject}. It is yours to close, and outlasts the listener.
   */
  async nextRequest(options?: WaitOptions): Promise<CmIdentifier> {
    const signal = signalOf(options);
    this[inner].use("rdma_get_cm_event", ["listening"]);
    return new CmIdentifier(inner, await this[inner].backlog!.take(signal));
  }

  /** Yields each request, as {@link nextRequest} gives it, until the listener closes. */
  requests(options?: WaitOptions): AsyncGenerator<CmIdentifier, void, void> {
    const signal = signalOf(options);
    this[inner].use("rdma_get_cm_event", ["listening"]);
    return untilClosed(() => this.nextRequest({ signal }));
  }

  /**
   * Finds the device that reaches a peer, with `rdma_resolve_addr`. A name is looked up off the event loop, and the
   * first of its addresses that resolves is used.
   * @throws {RdmaError} `EHOSTUNREACH`; `EADDRNOTAVAIL` if no RDMA device leads there; `ENOTFOUND` for a name.
   */
  resolveAddress(options: CmResolveAddressOptions): Promise<void> {
    return resolveAddress(this[inner], options);
  }

  /**
   * Finds a path to the resolved address, with `rdma_resolve_route`.
   * @throws {RdmaError} `EHOSTUNREACH` if there is none.
   */
  async resolveRoute(options?: CmResolveRouteOptions): Promise<void> {
    await resolveRoute(this[inner], options);
  }

  /**
   * Gives it a queue pair, with `rdma_create_qp`: RC for connections, and UD for datagrams. It takes receives at once,
   * and the manager moves it through its states. Closing it disconnects.
   * @throws {RdmaError} `EINVAL` if the identifier has one already, or has no device yet.
   */
  createQueuePair(options: CmQueuePairOptions): QueuePair {
    return createQueuePair(this[inner], options);
  }

  /**
   * Connects along the resolved route, with `rdma_connect`, and resolves with the peer's answer. For datagrams it makes
   * no connection, and the answer has the peer's `destination`. The kernel waits over a minute for a silent peer.
   * @throws {CmError} `ECONNREFUSED` if nothing listens, `ERR_REJECTED` if the peer rejects, `EHOSTUNREACH` if it does
   * not answer.
   * @throws {RangeError} if `privateData` is longer than the transport carries.
   */
  connect(options?: CmConnectOptions): Promise<CmPeer> {
    return connect(this[inner], options);
  }

  /**
   * Accepts this request, with `rdma_accept`, and resolves once the connection is established. Post receives first.
   * @throws {RdmaError} `ECONNRESET` if the peer has given up, and `EHOSTUNREACH` if it does not answer.
   * @throws {RangeError} if `privateData` is longer than the transport carries.
   */
  accept(options?: CmAcceptOptions): Promise<void> {
    return accept(this[inner], options);
  }

  /**
   * Rejects this request, with `rdma_reject`, and closes the identifier.
   * @throws {RangeError} if `privateData` is longer than the transport carries.
   */
  reject(options?: CmRejectOptions): void {
    reject(this[inner], options);
  }

  /**
   * Ends the connection, with `rdma_disconnect`, and resolves once the peer has answered or the kernel has given up on
   * it. Work that is still pending on either side is flushed, so await your sends first. Calling it again is harmless.
   */
  async disconnect(options?: WaitOptions): Promise<void> {
    const signal = signalOf(options);
    const core = this.#connection("rdma_disconnect");
    if (core.state === "connected") core.disconnect();
    await core.untilDisconnected(signal);
  }

  /**
   * Waits until the connection has been ended, by either side. A peer whose process dies is heard of; one whose host
   * dies is not, until a send to it fails.
   */
  async disconnected(options?: WaitOptions): Promise<void> {
    const signal = signalOf(options);
    await this.#connection("rdma_get_cm_event").untilDisconnected(signal);
  }

  #connection(call: string): CmIdentifierCore {
    this[inner].use(call, ["connected", "disconnecting", "disconnected"]);
    if (!this[inner].datagrams) return this[inner];
    throw new RdmaError("a datagram identifier has no connection to end; close it", { code: "EINVAL", call });
  }

  /**
   * Joins a multicast group and attaches the queue pair to it, with `rdma_join_multicast`. The identifier is one for
   * datagrams that has a device and a queue pair. Aborting leaves the group, and the identifier stays open.
   * @throws {RdmaError} `EADDRINUSE` if it has joined that group already; `EOPNOTSUPP` for IPv6 on RoCE v2.
   */
  joinMulticast(options: CmJoinMulticastOptions): Promise<MulticastMembership> {
    return joinMulticast(this[inner], options);
  }

  /**
   * Yields its events from this call on, until it closes. Nothing needs them read: this is for logging, and for
   * `RDMA_CM_EVENT_ADDR_CHANGE` and `RDMA_CM_EVENT_TIMEWAIT_EXIT`. Of more than 1,024 unread the oldest is dropped.
   */
  events(options?: WaitOptions): AsyncGenerator<CmEvent, void, void> {
    const signal = signalOf(options);
    this[inner].use("rdma_get_cm_event");
    return this[inner].readers.subscribe(signal);
  }

  /**
   * Moves it to another channel, or with none out of the one that it is in, with `rdma_migrate_id`. Pending waits carry
   * on. A listener takes along the requests that have not been taken, read or not.
   */
  migrate(channel?: CmChannel): void {
    const call = "rdma_migrate_id";
    this[inner].use(call);
    const target = channelOf(call, channel);
    try {
      this[inner].migrate(target);
    } finally {
      target.closeIfUnused();
    }
  }
}

inspectAs(CmIdentifier, "portSpace", "state", "localAddress", "remoteAddress");

/**
 * Makes an identifier, with `rdma_create_id`.
 * @throws {RdmaError} `ENODEV` if there is no RDMA device, and `ELIBACC` if librdmacm is not installed.
 */
export function createCmIdentifier(options?: CmIdentifierOptions): CmIdentifier {
  const given = check.options("options", options, ["portSpace", "channel", ...OPTION_NAMES]);
  const portSpace = check.choice("portSpace", given.portSpace ?? "tcp", Object.keys(PORT_SPACES) as CmPortSpace[]);
  const settings = checkOptions(given);
  const core = CmIdentifierCore.create(channelOf("rdma_create_id", given.channel), portSpace);
  try {
    applyOptions(core, settings);
  } catch (error) {
    core.lifetime.close();
    throw error;
  }
  return new CmIdentifier(inner, core);
}
