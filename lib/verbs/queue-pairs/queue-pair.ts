import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check, inner, inspectAs, madeByLibrary, Resource } from "../../support/mod.ts";
import type { Endpoint } from "../addressing/endpoint.ts";
import type { CompletionQueue } from "../completions/completion-queue.ts";
import type { Device } from "../devices/device.ts";
import { bind, type MemoryWindow } from "../memory/memory-window.ts";
import type { ProtectionDomain } from "../memory/protection-domain.ts";
import type { RegisteredMemory } from "../memory/registered-memory.ts";
import type { RemoteRegion } from "../memory/remote-region.ts";
import { ReceiveList } from "../requests/receive-list.ts";
import { SendList } from "../requests/send-list.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import type { AtomicOptions, FlushOptions, LocalMemory, ReadOptions, Received } from "../waiting/operation-options.ts";
import type {
  ReceiveOptions,
  RequestOptions,
  SendOptions,
  WindowBindOptions,
  WriteOptions,
} from "../waiting/operation-options.ts";
import { atomic, atomicWrite, flush, invalidate, receive, transfer, transferTo } from "../waiting/operations.ts";
import type { QueriedQueuePairAttributes, QueuePairAttributes } from "./attributes.ts";
import type { QueuePairCapacity, QueuePairState } from "./attributes.ts";
import { activate, connect, endpointOf, type QueuePairConnectOptions } from "./connect.ts";
import { modifyQueuePair, queryQueuePair } from "./modify.ts";
import { type MulticastGroup, setMembership } from "./multicast.ts";
import { createQueuePair, type QueuePairFactory, type QueuePairOptions, type Queues } from "./options.ts";
import type { QueuePairCore } from "./queue-pair-core.ts";
import type { SharedReceiveQueue } from "./shared-receive-queue.ts";
import type { QueuePairType } from "./types.ts";

const { IBV_WR_SEND, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ } = ibv_wr_opcode;

/**
 * A send queue and a receive queue: an `ibv_qp`.
 *
 * Work is posted either in lists, whose completions the program polls, or as awaited operations. Those are posted in
 * order, wait for room in the queue, and reject with a `TypeError` or `RangeError` for a bad argument, or with an
 * `RdmaError` whose code is the completion's status. Their memory is the device's until the promise settles.
 */
export class QueuePair extends Resource {
  /** @internal */
  declare readonly [inner]: QueuePairCore;
  /** The device that it belongs to. */
  readonly device: Device;
  /** Its protection domain. The receiving end of XRC has none. */
  readonly protectionDomain: ProtectionDomain | undefined;
  // Held here too, since with many queue pairs each object on the way to a queue is a cache miss.
  readonly #sends: WorkQueue;
  readonly #receives: WorkQueue;
  readonly #datagrams: boolean;
  readonly #queues: Queues;

  /** @internal */
  constructor(
    key: typeof inner,
    owner: ProtectionDomain | Device,
    from: QueuePairOptions | QueuePairCore,
    factory?: QueuePairFactory,
  ) {
    madeByLibrary(key, "pd.createQueuePair()");
    const pd = "device" in owner ? owner : undefined;
    const { core: qp, queues } = pd
      ? createQueuePair(pd[inner], from as QueuePairOptions, factory)
      : { core: from as QueuePairCore, queues: {} };
    super(qp.lifetime);
    this.#queues = queues;
    this[inner] = qp;
    this.#sends = qp.sends;
    this.#receives = qp.receives;
    this.#datagrams = qp.datagrams;
    this.device = pd?.device ?? owner as Device;
    this.protectionDomain = pd;
    const fail = (error: Error): void => qp.stop(error);
    qp.context.events.targets.set(qp.lifetime.handle, { resource: this, fail });
    qp.announce("create");
  }

  /** Its transport. */
  get type(): QueuePairType {
    return this[inner].type;
  }

  /** Its number, by which peers and completions name it. */
  get number(): number {
    return this[inner].number;
  }

  /** What the device granted, which may be more than was asked for. */
  get capacity(): Readonly<QueuePairCapacity> {
    return this[inner].capacity;
  }

  /** Where its sends complete. */
  get sendCq(): CompletionQueue | undefined {
    return this.#queues.sendCq;
  }

  /** Where its receives complete. */
  get recvCq(): CompletionQueue | undefined {
    return this.#queues.recvCq;
  }

  /** The shared receive queue that it uses, if any. */
  get srq(): SharedReceiveQueue | undefined {
    return this.#queues.srq;
  }

  /** Its state now, from `ibv_query_qp`. Where the provider cannot say, the last state that it is known to have reached. */
  get state(): QueuePairState {
    return this[inner].queryState();
  }

  /** What the peer passes to `connect`, or to `createAddressHandle`. It survives JSON. */
  get endpoint(): Endpoint {
    return endpointOf(this[inner]);
  }

  /**
   * Makes it ready to send to the peer's `endpoint`, through `ibv_modify_qp`. The peer must do likewise. On RoCE the
   * kernel looks for the peer's link address meanwhile, which blocks for up to a second if nothing answers.
   * @throws {RdmaError} if the two ports share no address family, the peer is unreachable, or it is connected already.
   */
  connect(endpoint: Endpoint, options?: QueuePairConnectOptions): void {
    connect(this[inner], endpoint, options);
  }

  /**
   * Makes a UD or SRD queue pair ready to send and receive, through `ibv_modify_qp`. On SRD, a send that finds no
   * receive is tried again `rnrRetryCount` times. The default of 7 is without end.
   * @throws {RdmaError} `EISCONN` if it is active already.
   */
  activate(options?: { partitionKeyIndex?: number; rnrRetryCount?: number }): void {
    activate(this[inner], options);
  }

  /**
   * Changes its state, its attributes or both, through `ibv_modify_qp`. Moving to `"error"` flushes its work, and
   * moving to `"reset"` discards it; either way awaited operations reject.
   * @throws {RdmaError} `EINVAL`, naming the transition and the attributes that are missing or not allowed.
   */
  modify(attributes: QueuePairAttributes): void {
    modifyQueuePair(this[inner], attributes);
  }

  /** Its state and attributes now, from `ibv_query_qp`. */
  query(): QueriedQueuePairAttributes {
    return queryQueuePair(this[inner]);
  }

  /**
   * Has a UD queue pair receive a group's datagrams, through `ibv_attach_mcast`. The network must also be told to
   * deliver them, which joining through RDMA CM does.
   * @throws {RdmaError} if `group` is no multicast group, or the device has no room.
   */
  attachMulticast(group: MulticastGroup): void {
    setMembership(this[inner], group, true);
  }

  /** Undoes {@link attachMulticast}, through `ibv_detach_mcast`. Closing does it too. */
  detachMulticast(group: MulticastGroup): void {
    setMembership(this[inner], group, false);
  }

  /**
   * Posts a list with one call of the provider's `post_send`, and no allocation.
   * @throws {TypeError | RangeError} naming a request that this queue pair cannot carry. Nothing is then posted.
   * @throws {RdmaError} `ENOMEM` if the queue is full, with the `index` of the first request that was not posted.
   */
  postSend(list: SendList): void {
    const queue = this.#sends;
    const chain = list?.[inner];
    if (chain?.stamp !== queue.gate.stamp || chain.linked !== chain.count || queue.head !== null) {
      if (!(list instanceof SendList)) throw check.wrongType("list", "a SendList", list);
      if (!queue.prepare(chain)) return;
    }
    const result = queue.post(queue.pointer, chain.pointer, queue.bad);
    if (result !== 0) throw queue.refusal(result, chain);
  }

  /**
   * Posts a list with one call of the provider's `post_recv`. It may come before `connect`, and throws as
   * {@link postSend} does.
   */
  postReceive(list: ReceiveList): void {
    const queue = this.#receives;
    const chain = list?.[inner];
    if (chain?.stamp !== queue.gate.stamp || chain.linked !== chain.count || queue.head !== null) {
      if (!(list instanceof ReceiveList)) throw check.wrongType("list", "a ReceiveList", list);
      if (!queue.prepare(chain)) return;
    }
    const result = queue.post(queue.pointer, chain.pointer, queue.bad);
    if (result !== 0) throw queue.refusal(result, chain);
  }

  /** Sends `source` as one message. */
  send(source: LocalMemory, options?: SendOptions): Promise<void> {
    if (this.#datagrams) return transferTo(this.#sends, IBV_WR_SEND, source, null, options);
    return transfer(this.#sends, IBV_WR_SEND, source, null, options);
  }

  /** Receives one message into `target`. It may come before `connect`. A UD datagram needs 40 bytes more than its payload. */
  receive(target: LocalMemory, options?: ReceiveOptions): Promise<Received> {
    return receive(this.#receives, target, options);
  }

  /** Writes `source` into the peer's memory. */
  write(source: LocalMemory, remote: RemoteRegion, options?: WriteOptions): Promise<void> {
    if (this.#datagrams) return transferTo(this.#sends, IBV_WR_RDMA_WRITE, source, remote, options);
    return transfer(this.#sends, IBV_WR_RDMA_WRITE, source, remote, options);
  }

  /** Fills `target` from the peer's memory. */
  read(target: LocalMemory, remote: RemoteRegion, options?: ReadOptions): Promise<void> {
    if (this.#datagrams) return transferTo(this.#sends, IBV_WR_RDMA_READ, target, remote, options);
    return transfer(this.#sends, IBV_WR_RDMA_READ, target, remote, options);
  }

  /** Adds `addend` to a 64-bit value in the peer's memory, and resolves with the old value. */
  fetchAdd(remote: RemoteRegion, addend: number | bigint, options?: AtomicOptions): Promise<bigint> {
    return atomic(this.#sends, ibv_wr_opcode.IBV_WR_ATOMIC_FETCH_AND_ADD, remote, addend, 0, options);
  }

  /** Replaces a 64-bit value in the peer's memory if it equals `expected`, and resolves with the old value. */
  compareSwap(
    remote: RemoteRegion,
    expected: number | bigint,
    replacement: number | bigint,
    options?: AtomicOptions,
  ): Promise<bigint> {
    return atomic(this.#sends, ibv_wr_opcode.IBV_WR_ATOMIC_CMP_AND_SWP, remote, expected, replacement, options);
  }

  /**
   * Stores a 64-bit value in the peer's memory, so that no reader sees a part of it. The region needs `remoteWrite`, the
   * device `atomicWrite`, and this must be an RC queue pair made with `builders: true`.
   */
  atomicWrite(remote: RemoteRegion, value: number | bigint, options?: Omit<AtomicOptions, "srqNumber">): Promise<void> {
    return atomicWrite(this.#sends, remote, value, options);
  }

  /**
   * Resolves once every reader on the peer sees this queue pair's earlier writes to `remote`. The region needs
   * `remoteFlush`, the device `flush`, and this must be an RC queue pair made with `builders: true`.
   */
  flush(remote: RemoteRegion, options?: FlushOptions): Promise<void> {
    return flush(this.#sends, remote, options);
  }

  /**
   * Binds `window` to part of `region`, and resolves with what a peer needs to use it. The window's earlier key stops
   * working. A `null` region unbinds a window of type 1.
   */
  async bind(
    window: MemoryWindow,
    region: RegisteredMemory | null,
    options?: WindowBindOptions,
  ): Promise<RemoteRegion> {
    return await bind(this.#sends, window, region, options);
  }

  /** Invalidates `remoteKey`, the key of a local memory window of type 2. */
  invalidate(remoteKey: number, options?: Omit<RequestOptions, "srqNumber">): Promise<void> {
    return invalidate(this.#sends, remoteKey, options);
  }
}

inspectAs(QueuePair, "type", "number", "state", "capacity", "device");
