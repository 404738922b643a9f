import { rdma_disconnect } from "../../ffi/cm/connection.ts";
import { rdma_migrate_id } from "../../ffi/cm/identifier.ts";
import { RdmaError } from "../../ffi/error.ts";
import { structAt } from "../../ffi/memory.ts";
import { rdma_cm_id } from "../../structs/cm.ts";
import { closedError, isExiting, life, Lifetime, type Resource, succeeded, Waiters } from "../support/mod.ts";
import { type Provider, providerOf, stopQueuePair } from "../verbs/internal.ts";
import type { QueuePair } from "../verbs/mod.ts";
import { formatAddress, type SocketAddress } from "./addresses/address.ts";
import { type CmRoute, readAddresses, readRoute } from "./addresses/route.ts";
import { Backlog } from "./backlog.ts";
import { BorrowedDevice, type DeviceUser } from "./borrowed-device.ts";
import { eventError } from "./errors.ts";
import { CmChannelCore, type CmEventTarget } from "./events/channel-core.ts";
import type { EventCopy } from "./events/event-copy.ts";
import { type CmEventType, EVENT_MESSAGES } from "./events/event-types.ts";
import { Readers } from "./events/readers.ts";
import { linger } from "./linger.ts";
import type { CmOptions } from "./options.ts";
import type { CmPeer } from "./parameters.ts";
import { carriesDatagrams, type CmPortSpace, type CmState, PORT_SPACES, wrongState } from "./state.ts";

/** A call that has started, and the event that completes it. */
export interface Step {
  readonly call: string;
  /** The peer, as a message shows it. */
  readonly peer: string;
  /** Whether the call has shown that something listens there. */
  readonly reached?: boolean;
  readonly during: CmState;
  readonly awaits: CmEventType;
  readonly after: CmState;
  /** Runs on that event, before anything else can happen. If it throws, the step fails. */
  finish?(copy: EventCopy): void;
}

const FAILURES = /_(ADDR_ERROR|ROUTE_ERROR|CONNECT_RESPONSE|CONNECT_ERROR|UNREACHABLE|REJECTED|DISCONNECTED)$/;

/** The states in which the peer may take the connection to be up. */
const PEER_IS_CONNECTED: readonly CmState[] = ["accepting", "connected", "disconnecting"];

/** The hidden half of a `CmIdentifier`: which step it is at, what waits on it, and what each event does to it. */
export class CmIdentifierCore implements CmEventTarget, DeviceUser {
  readonly lifetime: Lifetime;
  /** C's struct. Read it only while `lifetime` is open. */
  readonly id: rdma_cm_id;
  readonly portSpace: CmPortSpace;
  readonly datagrams: boolean;
  /** The channel that reports its events, and closes it. */
  channel: CmChannelCore;
  /** The channel that the kernel sends its events to. Only a listener's differs from `channel`. */
  source: CmChannelCore;
  state: CmState = "idle";
  /** Its public object. A request has none until it is taken. */
  owner: Resource | undefined;
  borrowedDevice: BorrowedDevice | undefined;
  localAddress: SocketAddress | undefined;
  remoteAddress: SocketAddress | undefined;
  devicePort: number | undefined;
  route: CmRoute | undefined;
  peer: CmPeer | undefined;
  queuePair: QueuePair | undefined;
  backlog: Backlog | undefined;
  /** The options that have been set. */
  readonly options: CmOptions = {};
  /** When it is bound to every address: what holds the port for IPv4. The twin's events come here. */
  twin: CmIdentifierCore | undefined;
  /** The handlers of each multicast group's events, by the context that its join gave. */
  readonly groups: Map<bigint, { host: string; receive(copy: EventCopy): void; end(cause: Error): void }> = new Map();
  /** Called once with the reason why it has ended, before its queue pair is stopped. It keeps no process alive. */
  onEnd: ((cause: Error) => void) | undefined;
  /** Called before its queue pair or its `rdma_cm_id` is destroyed, when another thread may be looking at them. */
  beforeDestroy: (() => void) | undefined;
  /** Whether its `rdma_cm_id` has gone to another thread, and so outlasts it. */
  givenAway = false;
  readonly readers: Readers = new Readers((waiting) => this.hold(waiting));
  readonly #step = new Waiters<void, Step>((waiting) => this.hold(waiting));
  readonly #disconnection = new Waiters<void>((waiting) => this.hold(waiting));
  #lookUps: AbortController | undefined;
  #cause: Error | undefined;
  #removal: Error | undefined;
  #holds = 0;
  #heldForListening = false;

  static create(channel: CmChannelCore, portSpace: CmPortSpace): CmIdentifierCore {
    return new CmIdentifierCore(channel, channel.createId(PORT_SPACES[portSpace]), portSpace);
  }

  constructor(channel: CmChannelCore, handle: bigint, portSpace: CmPortSpace) {
    this.lifetime = new Lifetime("CM identifier", handle, [channel.lifetime], () => this.#release());
    this.id = structAt(rdma_cm_id, handle);
    this.portSpace = portSpace;
    this.datagrams = carriesDatagrams(portSpace);
    this.channel = this.source = channel;
    channel.add(handle, this);
  }

  /** The peer, as a message shows it. */
  get peerName(): string {
    return this.remoteAddress ? formatAddress(this.remoteAddress) : "the peer";
  }

  /** How its device behaves, once it has one. */
  get provider(): Provider {
    return providerOf(this.borrowedDevice!.device);
  }

  /** The C pointer, if it is open and, with `states`, in one of them. */
  use(call: string, states?: readonly CmState[]): bigint {
    if (this.#removal) throw this.#removal;
    const handle = this.lifetime.use(call);
    if (states && !states.includes(this.state)) throw wrongState(call, this.state, states, this.#cause);
    return handle;
  }

  /** Its device. Throws if it has none yet. */
  borrowed(call: string): BorrowedDevice {
    this.use(call);
    if (this.borrowedDevice) return this.borrowedDevice;
    const detail = "the identifier has no device yet. It gets one from resolveAddress(), or from bind() with a host; " +
      "a listener on every address has none, but each of its requests does";
    throw new RdmaError(detail, { code: "EINVAL", call });
  }

  hold(on: boolean): void {
    this.#holds += on ? 1 : -1;
    this.source.hold(on ? 1 : -1);
  }

  holdForListening(on: boolean): void {
    if (on !== this.#heldForListening) this.hold(this.#heldForListening = on);
  }

  /** Copies what C has learnt of its addresses and route, and borrows its device once it has one. */
  refresh(): void {
    const { local, localAddress, remoteAddress } = readAddresses(this.lifetime.handle);
    this.localAddress = localAddress;
    this.remoteAddress = remoteAddress;
    this.route = readRoute(this.id);
    if (this.borrowedDevice || this.id.verbs === 0n) return;
    this.devicePort = this.id.port_num;
    this.borrowedDevice = BorrowedDevice.join(this, this.id, local);
    this.lifetime.dependOn(this.borrowedDevice.device[life]);
  }

  /** A signal for work that goes on outside C, which fires with `signal` and when the identifier ends. */
  interruption(signal: AbortSignal | undefined): AbortSignal {
    const own = (this.#lookUps ??= new AbortController()).signal;
    return signal ? AbortSignal.any([signal, own]) : own;
  }

  /** Waits for a step that has been started. C cannot cancel one, so aborting closes the identifier. */
  async follow(step: Step, signal: AbortSignal | undefined): Promise<void> {
    this.state = step.during;
    try {
      await this.#step.add(signal, step);
    } catch (error) {
      if (signal?.aborted && error === signal.reason) this.lifetime.close();
      throw error;
    }
  }

  receive(copy: EventCopy): void {
    const { type, event } = copy;
    if (type === undefined) return;
    if (type === "RDMA_CM_EVENT_DEVICE_REMOVAL") {
      return this.borrowedDevice ? this.borrowedDevice.remove() : this.#publish(type);
    }
    const step = this.#step.first;
    if (type === step?.request.awaits) this.#complete(step.request, copy);
    this.#publish(type, copy);
    if (type === "RDMA_CM_EVENT_CONNECT_REQUEST") this.backlog!.admit(copy);
    else if (type.includes("MULTICAST")) this.groups.get(event.param.ud.private_data)?.receive(copy);
    else if (!FAILURES.test(type)) return;
    else if (step) this.fail(eventError(this, step.request, copy));
    else if (this.state === "connected" || this.state === "disconnecting") this.#disconnected();
  }

  #complete(step: Step, copy: EventCopy): void {
    try {
      step.finish?.(copy);
      this.refresh();
    } catch (error) {
      return this.fail(error as Error);
    }
    this.state = step.after;
    this.#step.first?.resolve();
  }

  #publish(type: CmEventType, copy?: EventCopy): void {
    if (!this.owner) return;
    const event = Object.freeze({
      type,
      message: EVENT_MESSAGES[type],
      identifier: this.owner,
      status: copy?.event.status ?? 0,
      privateData: copy?.privateData ?? new Uint8Array(0),
    });
    this.readers.put(event);
    this.channel.readers.put(event);
  }

  /** Ends a handshake that cannot go on. */
  fail(cause: Error): void {
    this.state = "failed";
    this.end(cause);
    // A datagram queue pair serves other peers too.
    if (!this.datagrams) this.#stopQueuePair(cause);
  }

  #stopQueuePair(cause: Error): void {
    if (this.queuePair && !this.queuePair.closed) stopQueuePair(this.queuePair, cause);
  }

  /** Starts to disconnect. */
  disconnect(): void {
    const call = "rdma_disconnect";
    this.state = "disconnecting";
    const started = rdma_disconnect(this.lifetime.handle) === 0;
    const cause = new RdmaError(`this side disconnected from ${this.peerName}`, { code: "ENOTCONN", call });
    this.#announce(cause);
    this.#stopQueuePair(cause);
    // The kernel refuses only if it has no connection left to end, and then no event need come.
    if (!started && this.lifetime.open) this.#disconnected();
  }

  #disconnected(): void {
    const byPeer = this.state === "connected";
    this.state = "disconnected";
    while (this.#disconnection.first) this.#disconnection.first.resolve();
    if (!byPeer) return;
    // The peer waits for this answer.
    rdma_disconnect(this.lifetime.handle);
    const cause = new RdmaError(`${this.peerName} disconnected`, { code: "ECONNRESET", call: "rdma_get_cm_event" });
    this.#announce(cause);
    this.#stopQueuePair(cause);
  }

  untilDisconnected(signal: AbortSignal | undefined): Promise<void> {
    if (this.state === "disconnected") return Promise.resolve();
    this.use("rdma_get_cm_event");
    return this.#disconnection.add(signal);
  }

  #announce(cause: Error): void {
    if (this.#cause) return;
    this.#cause = cause;
    this.onEnd?.(cause);
  }

  /** Rejects every wait but those for events. */
  end(cause: Error): void {
    this.#step.rejectAll(cause);
    this.#disconnection.rejectAll(cause);
    this.#lookUps?.abort(cause);
    this.backlog?.end(cause);
    for (const group of [...this.groups.values()]) group.end(cause);
    this.#announce(cause);
  }

  removed(cause: Error): void {
    this.#removal = cause;
    this.state = "failed";
    this.#publish("RDMA_CM_EVENT_DEVICE_REMOVAL");
    this.end(cause);
  }

  listen(limit: number): void {
    this.state = "listening";
    this.backlog = new Backlog(this, limit, (id) => new CmIdentifierCore(this.source, id, this.portSpace));
    this.holdForListening(true);
  }

  /**
   * Puts a listener-to-be in the shared channel for good, as far as the kernel knows. Migrating a listener would move
   * its unread requests' events and leave their identifiers behind, where librdmacm cannot find them.
   */
  useSharedChannel(): void {
    this.#move(this.channel, CmChannelCore.shared());
  }

  migrate(channel: CmChannelCore): void {
    this.#move(channel, this.backlog ? this.source : channel);
    for (const request of this.backlog?.waiting ?? []) request.migrate(channel);
  }

  #move(channel: CmChannelCore, source: CmChannelCore): void {
    const { lifetime, source: old } = this;
    if (source !== old) succeeded("rdma_migrate_id", rdma_migrate_id(lifetime.handle, source.lifetime.handle));
    for (const parent of [this.channel, old]) lifetime.leave(parent.lifetime);
    for (const parent of [channel, source]) lifetime.dependOn(parent.lifetime);
    this.channel = channel;
    this.source = source;
    if (source === old) return;
    source.add(lifetime.handle, this);
    source.hold(this.#holds);
    source.watchAnew();
    old.hold(-this.#holds);
    old.remove(lifetime.handle);
  }

  #release(): void {
    const cause = closedError(this.#step.first?.request.call ?? "rdma_get_cm_event", "the CM identifier");
    const { handle } = this.lifetime;
    const owesWord = !this.datagrams && PEER_IS_CONNECTED.includes(this.state) && !isExiting();
    let lingers = false;
    this.beforeDestroy?.();
    this.holdForListening(false);
    this.state = "closed";
    try {
      this.end(cause);
      this.readers.end(cause);
      this.backlog?.close();
      this.borrowedDevice?.leave(this);
      if (!owesWord || !this.borrowedDevice?.anchor.open) return;
      // Its own channel may be closing, and so may its queue pair, which librdmacm must not touch again.
      this.useSharedChannel();
      this.id.qp = 0n;
      lingers = true;
      linger(this.source, handle, this.localAddress?.port, this.borrowedDevice.anchor);
    } finally {
      if (this.givenAway) this.source.remove(handle);
      else if (!lingers) this.source.destroyId(handle);
    }
  }
}
