import { RdmaError } from "../../../ffi/error.ts";
import { ibv_modify_qp, ibv_query_qp } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_qp_attr_mask, ibv_qp_state } from "../../../structs/enums/queues.ts";
import { ibv_qp_attr, ibv_qp_init_attr } from "../../../structs/verbs.ts";
import { flushedError } from "../completion-status.ts";
import { queryPort } from "../port.ts";
import { QUEUE_PAIR_STATES, type QueuePairState } from "../queue-pair-attributes.ts";
import type { Lifetime } from "../support/lifetime.ts";
import type { Context } from "./context.ts";
import type { Operation } from "./operation.ts";
import type { PollerUser } from "./poller.ts";
import type { QueueOwner, WorkQueue } from "./work-queue.ts";

/** The state of a queue pair: whether its work queues can take work, and why they stopped. */
export class Pair implements QueueOwner, PollerUser {
  readonly lifetime: Lifetime;
  readonly context: Context;
  readonly datagrams: boolean;
  port: number;
  /** Its send queue and its receive queue. */
  readonly queues: WorkQueue[] = [];
  /** The first thing that went wrong since it was last made ready. */
  failure: Error | undefined;
  /** Hears the cause when it stops. */
  onFailure: ((cause: Error) => void) | undefined;
  /** Moves it out of the reset state, so that receives can be posted before it is connected. */
  initialize: (() => void) | undefined;
  /** The last state that it is known to have reached, and whether it has been moved by other means than `modify`. */
  tracked: QueuePairState = "reset";
  movedOutside = false;
  #investigated = false;
  #stopped = false;

  constructor(lifetime: Lifetime, context: Context, port: number, datagrams: boolean) {
    this.lifetime = lifetime;
    this.context = context;
    this.port = port;
    this.datagrams = datagrams;
  }

  /** The state that the provider reports, or undefined if it cannot say. */
  #reportedState(): QueuePairState | undefined {
    const attributes = ibv_qp_attr.create();
    const { handle } = this.lifetime;
    if (ibv_query_qp(handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE, ibv_qp_init_attr.create()) !== 0) {
      return this.context.removed() ? "error" : undefined;
    }
    const state = QUEUE_PAIR_STATES[attributes.qp_state];
    // A driver that leaves the state out of its answer seems to say "reset", where only `modify` could have put it.
    return state === "reset" && this.movedOutside ? undefined : state;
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
    const state = this.#stopped ? "error" : this.queryState();
    if (sends ? state !== "reset" && state !== "init" && state !== "rtr" : state !== "reset") return state;
    if (!sends && this.initialize) return this.initialize(), "init";
    const needs = sends ? "must be ready to send" : "must have left the reset state";
    const remedy = this.datagrams ? "activate()" : "connect()";
    throw new RdmaError(`the queue pair ${needs}, and its state is "${state}". Call ${remedy} or modify() first`, {
      code: "ENOTCONN",
      call,
    });
  }

  checkReady(queue: WorkQueue): void {
    const state = this.checkStarted(queue);
    queue.checkPolled();
    if (state === "error" || (state === "sqe" && queue.sends) || this.#stopped) {
      this.investigate();
      throw flushedError(queue.call, this.failure);
    }
    queue.ready = true;
  }

  stop(cause: Error): void {
    const first = !this.#stopped;
    const { lifetime } = this;
    this.#stopped = true;
    this.tracked = "error";
    // A queue pair that has stopped already is moved there again, which flushes what was posted since.
    const attributes = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_ERR });
    const stuck = lifetime.open && ibv_modify_qp(lifetime.handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE) !== 0;
    this.failure ??= stuck ? this.context.explain(cause) : cause;
    // An iWARP queue pair that is closing cannot be moved, and what it has completed must not be reported as flushed.
    if (stuck) { for (const queue of this.queues) queue.collect(); }
    for (const queue of this.queues) queue.cancelAll(flushedError(queue.call, this.failure), stuck);
    if (first) this.onFailure?.(cause);
  }

  withdraw(operation: Operation, cause: Error): void {
    const queue = operation.queue!;
    if (!operation.posted) return queue.cancel(operation, cause);
    queue.collect();
    if (operation.posted && !this.#stopped) this.stop(cause);
  }

  abort(cause: Error): void {
    this.stop(cause);
    for (const queue of this.queues) queue.cancelAll(cause, true);
  }

  /** Hears of a failed completion. It may be an old one, so the queue pair's state decides what it means. */
  noteFailure(error: Error): void {
    if (this.failure || !this.lifetime.open) return;
    const state = this.#reportedState() ?? "error";
    if (state === "error") this.stop(error);
    else if (state === "sqe") {
      this.failure = error;
      this.tracked = state;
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
    for (const end = performance.now() + 1; performance.now() < end;) for (const queue of this.queues) queue.drain();
  }

  /** Hears that it has been moved to a working state. */
  recovered(): void {
    this.failure = undefined;
    this.#investigated = this.#stopped = false;
    for (const queue of this.queues) queue.restart();
  }

  /** Hears that it has been moved to the reset state, which drops its requests without completing them. */
  reset(cause: Error): void {
    for (const queue of this.queues) queue.discard(flushedError(queue.call, this.failure ?? cause));
    this.movedOutside = false;
    this.recovered();
  }

  /** What to add to an error if the local port is the reason that nothing gets through. */
  portTrouble(): string | undefined {
    try {
      const { state } = queryPort(this.context, this.port);
      return state === "active" ? undefined : `. Port ${this.port} of ${this.context.name} is ${state}`;
    } catch {
      return undefined;
    }
  }
}
