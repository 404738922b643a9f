import { RdmaError } from "../../../ffi/error.ts";
import { structAt } from "../../../ffi/memory.ts";
import { contextOp } from "../../../ffi/verbs/dispatch.ts";
import { ibv_destroy_qp, ibv_detach_mcast, ibv_modify_qp, ibv_query_qp } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_qp_attr_mask, ibv_qp_state } from "../../../structs/enums/queues.ts";
import { ibv_qp, ibv_qp_attr, ibv_qp_init_attr } from "../../../structs/verbs.ts";
import { check, closedError, destroyed, Lifetime, publish } from "../../support/mod.ts";
import { HEADER_LENGTH } from "../addressing/datagram.ts";
import type { Placement } from "../addressing/endpoint.ts";
import type { CompletionQueueCore, CompletionQueueUser } from "../completions/completion-queue-core.ts";
import { flushedError } from "../completions/completion-status.ts";
import type { DeviceCore, KnownQueuePair } from "../devices/device-core.ts";
import type { PortAttributes } from "../devices/port.ts";
import { portTrouble, silenceAdvice } from "../devices/silence.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import { Builders } from "../requests/builders.ts";
import { bindPost } from "../requests/posting.ts";
import { type Limits, NO_RULES } from "../requests/rules.ts";
import { SendSlots } from "../requests/send-slots.ts";
import { SrdPoster } from "../requests/srd-poster.ts";
import { type QueueOwner, WorkQueue } from "../requests/work-queue.ts";
import { RECEIVE } from "../requests/work-request.ts";
import { QUEUE_PAIR_STATES, type QueuePairCapacity, type QueuePairState } from "./attributes.ts";
import { sweep } from "./leftovers.ts";
import { initialAttributes, modifyQueuePair } from "./modify.ts";
import type { SharedReceiveQueueCore } from "./shared-receive-queue-core.ts";
import { isDatagram, opcodesOf, type QueuePairType } from "./types.ts";

/** A C queue pair that has just been made, and what it was made from. An XRC receiver has no domain and no queues. */
export interface QueuePairCoreInit {
  readonly context: DeviceCore;
  readonly domain?: ProtectionDomainCore;
  readonly handle: bigint;
  readonly type: QueuePairType;
  readonly placement: Placement;
  readonly capacity: QueuePairCapacity;
  /** The depths that the program asked for. */
  readonly asked?: { sendDepth: number; receiveDepth: number };
  readonly sendCq?: CompletionQueueCore;
  readonly recvCq?: CompletionQueueCore;
  readonly srq?: SharedReceiveQueueCore;
  readonly qkey?: number;
  /** The Q_Key of a datagram whose destination names none. */
  readonly defaultQkey?: number;
  readonly signalAll?: boolean;
  /** A bit for each `ibv_wr_opcode` that its builders were granted, if it posts through them. */
  readonly builderOpcodes?: number;
  /** Something more that it must close before. */
  readonly parent?: Lifetime;
  /** Destroys it, in place of `ibv_destroy_qp`. */
  readonly destroy?: (handle: bigint) => void;
}

/** The hidden half of a `QueuePair`: its two work queues, whether they can take work, and why they stopped. */
export class QueuePairCore implements QueueOwner, CompletionQueueUser, KnownQueuePair {
  readonly lifetime: Lifetime;
  readonly context: DeviceCore;
  readonly domain: ProtectionDomainCore | undefined;
  readonly number: number;
  readonly type: QueuePairType;
  readonly datagrams: boolean;
  readonly headerLength: number;
  readonly placement: Placement;
  declare readonly sends: WorkQueue;
  declare readonly receives: WorkQueue;
  readonly queues: WorkQueue[];
  readonly groups: Map<string, [gid: Uint8Array, lid: number]> = new Map();
  port: number;
  capacity: Readonly<QueuePairCapacity>;
  asked: { sendDepth: number; receiveDepth: number };
  qkey: number | undefined;
  /** The last state that it is known to have reached. */
  tracked: QueuePairState = "reset";
  stopped = false;
  /** The first thing that went wrong since it was last made ready. */
  failure: Error | undefined;
  /** Called with the cause when it stops. */
  onFailure: ((cause: Error) => void) | undefined;
  readonly #init: QueuePairCoreInit;
  readonly #overrides = new Map<WorkQueue, Partial<Limits>>();
  /** Whether its state has been changed by other means than `modify`. */
  #movedOutside = false;
  #investigated = false;

  constructor(init: QueuePairCoreInit) {
    const { context, domain, handle, type, placement, sendCq, recvCq, srq, builderOpcodes } = this.#init = init;
    const parents = [context, domain, sendCq, recvCq, srq].map((core) => core?.lifetime);
    this.lifetime = new Lifetime("queue pair", handle, [...parents, init.parent], () => this.#release());
    this.lifetime.closesFirst = true;
    this.context = context;
    this.domain = domain;
    this.number = structAt(ibv_qp, handle).qp_num;
    this.type = type;
    this.datagrams = isDatagram(type);
    this.headerLength = type === "ud" ? HEADER_LENGTH : 0;
    this.placement = placement;
    this.port = placement.port.port;
    this.capacity = Object.freeze(init.capacity);
    this.asked = init.asked ?? init.capacity;
    this.qkey = init.qkey;
    this.queues = [this.sends, this.receives] = (["post_send", "post_recv"] as const).map((slot) => {
      const sends = slot === "post_send";
      const post = bindPost(contextOp(context.handle, slot), sends && context.provider.hidesFullQueue);
      return new WorkQueue({ owner: this, pair: this, call: `ibv_${slot}`, post, rules: NO_RULES, sends });
    });
    this.sends.signalsAll = init.signalAll ?? false;
    this.setLimits(placement.port);
    if (!sendCq || !recvCq) return;
    this.sends.attach(sendCq);
    this.receives.attach(recvCq);
    srq?.attach(recvCq);
    sendCq.users.add(this);
    recvCq.users.add(this);
    context.queuePairs.set(this.number, this);
    this.#sweep();
    if (type === "srd") this.sends.usePoster(new SrdPoster(handle, this.sends.post));
    if (builderOpcodes === undefined) return;
    const builders = new Builders(handle, new SendSlots(this.number, this.sends.depth));
    this.sends.useBuilders(builders, builders);
    this.limit(this.sends, {
      lackingBuilders: opcodesOf(type) & (~builderOpcodes | builders.emptySlots()),
      placements: type === "rc" ? builderOpcodes & ~opcodesOf(type) : undefined,
    });
  }

  /** Tells its work queues what they accept, which depends on its capacity and on its port. */
  setLimits(port: PortAttributes): void {
    const { type, srq, signalAll, context: { provider, srd } } = this.#init;
    const { sendDepth, receiveDepth, maxSendSegments, maxReceiveSegments, maxInline } = this.capacity;
    const what = `${type === "uc" || type === "ud" ? "a" : "an"} ${type} queue pair`;
    this.sends.setDepth(sendDepth, this.asked.sendDepth);
    this.#setRules(this.sends, {
      what,
      opcodes: opcodesOf(type),
      addressing: this.datagrams ? "datagram" : type === "xrc-send" ? "xrc" : "none",
      maxSegments: maxSendSegments,
      maxInline,
      autoInline: maxInline,
      qkey: this.datagrams ? this.#init.defaultQkey : undefined,
      maxLength: type === "ud" ? port.mtu : Math.min(port.maxMessageSize || Infinity, check.MAX_I32),
      fitsMtu: type === "ud",
      maxRdmaLength: srd && Math.min(Math.max(srd.maxReadLength, srd.maxWriteLength), check.MAX_I32),
      needsSignals: provider.needsSignals && !signalAll,
    });
    this.receives.setDepth(receiveDepth, this.asked.receiveDepth);
    this.#setRules(this.receives, {
      what: srq ? `${what} that uses a shared receive queue` : what,
      opcodes: receiveDepth > 0 ? 1 << RECEIVE : 0,
      addressing: "none",
      maxSegments: maxReceiveSegments,
      maxInline: 0,
      autoInline: 0,
      maxLength: provider.maxReceiveLength,
      minLength: this.headerLength,
    });
  }

  #release(): void {
    const { handle, sendCq, recvCq, srq, destroy } = this.#init;
    const { context } = this;
    for (const [gid, lid] of this.groups.values()) ibv_detach_mcast(handle, gid, lid);
    for (const queue of this.queues) queue.shut();
    if (context.provider.needsDraining) {
      // Draining would report these as flushed.
      for (const queue of this.queues) queue.cancelAll(closedError(queue.call, "the queue pair"), true);
    }
    this.drainIfNeeded();
    srq?.queue.collect();
    try {
      if (destroy) destroy(handle);
      else destroyed("ibv_destroy_qp", ibv_destroy_qp(handle));
    } finally {
      for (const queue of this.queues) queue.close();
      if (recvCq) srq?.detach(recvCq);
      sendCq?.users.delete(this);
      recvCq?.users.delete(this);
      if (context.queuePairs.get(this.number) === this) context.queuePairs.delete(this.number);
      this.#sweep();
      this.announce("close");
      context.events.targets.delete(handle);
    }
  }

  #sweep(): void {
    for (const cq of new Set([this.#init.sendCq, this.#init.recvCq])) if (cq) sweep(cq, this.number);
  }

  /** Publishes an event on `node:diagnostics_channel`, once it has its public object. */
  announce(event: "create" | "state" | "error" | "close", details?: object): void {
    const queuePair = this.context.events.targets.get(this.lifetime.handle)?.resource;
    if (queuePair) publish(`queue-pair:${event}`, () => ({ queuePair, ...details }));
  }

  track(state: QueuePairState): void {
    if (state !== this.tracked) this.announce("state", { state });
    this.tracked = state;
  }

  /** Records a change that was made without `modify`, as RDMA CM makes them. Not every provider can be asked. */
  moved(state: QueuePairState, initiatorDepth?: number): void {
    this.track(state);
    this.#movedOutside = true;
    if (initiatorDepth !== undefined) this.setInitiatorDepth(initiatorDepth);
  }

  setInitiatorDepth(depth: number): void {
    if (this.lifetime.open) this.limit(this.sends, { noReads: depth === 0 });
  }

  /** Changes some of what one of its work queues accepts, whatever its port and capacity become. */
  limit(queue: WorkQueue, changed: Partial<Limits>): void {
    this.#overrides.set(queue, { ...this.#overrides.get(queue), ...changed });
    this.#setRules(queue, queue.rules.limits);
  }

  #setRules(queue: WorkQueue, usual: Limits): void {
    const limits = { ...usual, ...this.#overrides.get(queue) };
    queue.setRules(this.domain?.rulesFor(limits) ?? { ...NO_RULES, limits });
  }

  /** The state that the provider reports, or undefined if it cannot say. */
  #reportedState(): QueuePairState | undefined {
    const attributes = ibv_qp_attr.create();
    const { handle } = this.lifetime;
    if (ibv_query_qp(handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE, ibv_qp_init_attr.create()) !== 0) {
      return this.context.removed() ? "error" : undefined;
    }
    // A driver that leaves the state out of its answer says anything. Only `modify` could have taken it backwards.
    const furthest = Math.min(QUEUE_PAIR_STATES.indexOf(this.tracked), ibv_qp_state.IBV_QPS_RTS);
    return this.#movedOutside && attributes.qp_state < furthest ? undefined : QUEUE_PAIR_STATES[attributes.qp_state];
  }

  /** The provider's word for its state, or else the last state that it is known to have reached. */
  queryState(): QueuePairState {
    this.lifetime.use("ibv_query_qp");
    return this.#reportedState() ?? this.tracked;
  }

  /** Returns the state, once it is one in which `queue` takes requests. */
  checkStarted(queue: WorkQueue): QueuePairState {
    const { call, sends } = queue;
    this.lifetime.use(call);
    if (queue.depth === 0) {
      throw new TypeError(`${queue.rules.limits.what} has no ${sends ? "send" : "receive"} queue of its own`);
    }
    // After a disconnection, an iWARP queue pair can say "init" again.
    const state = this.stopped ? "error" : this.queryState();
    if (sends ? state !== "reset" && state !== "init" && state !== "rtr" : state !== "reset") return state;
    // Receives may be posted before it is connected, but not in the reset state.
    if (!sends) return modifyQueuePair(this, initialAttributes(this)), "init";
    const remedy = this.datagrams ? "activate()" : "connect()";
    throw new RdmaError(
      `the queue pair must be ready to send, and its state is "${state}". Call ${remedy} or modify() first`,
      {
        code: "ENOTCONN",
        call,
      },
    );
  }

  checkReady(queue: WorkQueue): void {
    const state = this.checkStarted(queue);
    queue.checkPolled();
    if (state === "error" || (state === "sqe" && queue.sends) || this.stopped) {
      this.investigate();
      throw flushedError(queue.call, this.failure);
    }
    queue.ready = true;
  }

  stop(cause: Error): void {
    const first = !this.stopped;
    const { lifetime } = this;
    this.stopped = true;
    this.track("error");
    // A queue pair that has stopped already is moved there again, which flushes what was posted since.
    const attributes = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_ERR });
    const stuck = lifetime.open && ibv_modify_qp(lifetime.handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE) !== 0;
    this.failure ??= stuck ? this.context.explain(cause) : cause;
    // An iWARP queue pair that is closing cannot be moved, and what it has completed must not be reported as flushed.
    if (stuck) { for (const queue of this.queues) queue.collect(); }
    for (const queue of this.queues) queue.cancelAll(flushedError(queue.call, this.failure), stuck);
    if (!first) return;
    this.announce("error", { error: this.failure });
    this.onFailure?.(cause);
  }

  abort(cause: Error): void {
    this.stop(cause);
    for (const queue of this.queues) queue.cancelAll(cause, true);
  }

  /** Called for a failed completion. That may be an old one, so the queue pair's state decides what it means. */
  noteFailure(error: Error): void {
    if (this.failure || !this.lifetime.open) return;
    const state = this.#reportedState() ?? "error";
    if (state === "error") this.stop(error);
    else if (state === "sqe") {
      this.failure = error;
      this.track(state);
      this.queues[0].cancelAll(flushedError(this.queues[0].call, error), false);
    }
  }

  investigate(): void {
    if (this.failure || this.#investigated || !this.lifetime.open || (this.#reportedState() ?? "error") !== "error") {
      return;
    }
    this.#investigated = true;
    for (const queue of this.queues) queue.drain();
    this.context.events.drain();
    const detail = "the queue pair is in the error state" + (this.portTrouble() ??
      ". If this side did not put it there, the peer disconnected, or sent a request that broke a region's " +
        `protection or did not fit${
          this.context.provider.stopsOnUnsentPacket ? ", or this host could not send a packet" : ""
        }`);
    if (!this.failure) this.stop(new RdmaError(detail, { code: "IBV_QPS_ERR", call: "ibv_query_qp" }));
  }

  /** Where the provider `needsDraining`: has the device flush its requests, and polls for a millisecond to take them. */
  drainIfNeeded(): void {
    if (!this.context.provider.needsDraining || this.tracked === "reset") return;
    const attributes = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_ERR });
    ibv_modify_qp(this.lifetime.handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE);
    // The last poll starts after the time is up, however long the thread was held up before it.
    for (let end = performance.now() + 1, last = false; !last;) {
      last = performance.now() >= end;
      for (const queue of this.queues) queue.drain();
    }
  }

  /** Called after `modify` has brought the queue pair to a working state. */
  recovered(): void {
    this.failure = undefined;
    this.#investigated = this.stopped = false;
    for (const queue of this.queues) queue.restart();
  }

  /** Called after `modify` has moved it to the reset state, which drops its requests without completing them. */
  reset(cause: Error): void {
    for (const queue of this.queues) queue.discard(flushedError(queue.call, this.failure ?? cause));
    this.#movedOutside = false;
    this.recovered();
  }

  /** What to add to an error if the local port is the reason that nothing gets through. */
  portTrouble(): string | undefined {
    return portTrouble(this.context, this.port);
  }

  /** What else to add when the peer does not answer. */
  silenceAdvice(): string {
    const attributes = ibv_qp_attr.create();
    const { open, handle } = this.lifetime;
    if (!open || ibv_query_qp(handle, attributes, ibv_qp_attr_mask.IBV_QP_AV, ibv_qp_init_attr.create()) !== 0) {
      return "";
    }
    const { is_global, grh } = attributes.ah_attr;
    return silenceAdvice(
      this.context,
      this.port,
      is_global ? { gidIndex: grh.sgid_index, destination: grh.dgid.raw } : undefined,
    );
  }
}
