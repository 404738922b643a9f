import { Errno } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import { ibv_create_cq, ibv_destroy_cq, ibv_resize_cq } from "../../../ffi/verbs/completion-queue.ts";
import { ibv_modify_cq } from "../../../ffi/verbs/tuning.ts";
import { ibv_cq_attr_mask } from "../../../structs/enums/tuning.ts";
import { ibv_modify_cq_attr } from "../../../structs/moderation.ts";
import { ibv_cq } from "../../../structs/verbs.ts";
import {
  check,
  closedError,
  created,
  destroyed,
  inner,
  inspectAs,
  life,
  Lifetime,
  madeByLibrary,
  memlockAdvice,
  Resource,
  resourceArgument,
  sameOwner,
  succeeded,
  untilClosed,
} from "../../support/mod.ts";
import type { WaitOptions } from "../../support/mod.ts";
import type { Device } from "../devices/device.ts";
import type { CompletionChannel } from "./completion-channel.ts";
import { type Completion, CompletionList } from "./completion-list.ts";
import { CompletionQueueCore, type CompletionQueueFactory } from "./completion-queue-core.ts";
import { timestampFactory } from "./timestamps.ts";

/** How to make a completion queue. */
export interface CompletionQueueOptions {
  /** How many completions it holds: at least the depths of all the work queues that use it. 256 by default. */
  depth?: number;
  /** The channel that hears of its completions. */
  channel?: CompletionChannel;
  /** The interrupt vector that its events use. 0 by default. */
  vector?: number;
  /** Milliseconds for which a wait polls before it arms the queue and sleeps. 0.05 by default. */
  spin?: number;
  /** Records when each request completed, through `ibv_create_cq_ex`. Polling is then slower. */
  timestamps?: boolean;
}

/** The options of a wait for completions. */
export interface CompletionWaitOptions extends WaitOptions {
  /** Sleeps through new completions until one is a solicited message or a failure. Any that are there already count. */
  solicitedOnly?: boolean;
}

/** Checks a list that `cq` did not fill last. One that it did fill needs no check. */
function adopt(list: CompletionList, cq: CompletionQueueCore): void {
  if (!(list instanceof CompletionList)) throw check.wrongType("list", "a CompletionList", list);
  list[inner].count = 0;
  list[inner].source = cq;
}

/** Where the device reports finished work: an `ibv_cq`. Closing it closes the queue pairs that use it. */
export class CompletionQueue extends Resource {
  /** @internal */
  declare readonly [inner]: CompletionQueueCore;
  /** The device that it belongs to. */
  readonly device: Device;
  readonly #hasChannel: boolean;

  /** @internal */
  constructor(
    key: typeof inner,
    device: Device,
    options: CompletionQueueOptions | undefined,
    factory?: CompletionQueueFactory,
  ) {
    madeByLibrary(key, "device.createCompletionQueue()");
    const call = "ibv_create_cq";
    const given = check.options("options", options, ["depth", "channel", "vector", "spin", "timestamps"]);
    const context = device[inner];
    const { maxCqDepth } = context.limits;
    const depth = check.integer("depth", given.depth ?? Math.min(256, maxCqDepth), 1, maxCqDepth);
    const vector = check.integer("vector", given.vector ?? 0, 0, Math.max(0, context.completionVectors - 1));
    const spin = check.duration("spin", given.spin ?? 0.05);
    const timestamps = check.flag("timestamps", given.timestamps);
    const own = given.channel === undefined
      ? undefined
      : resourceArgument(call, "channel", given.channel, "completion channel")[inner];
    if (own) sameOwner("channel", own.context, context, "device");
    context.lifetime.use(call);
    const channel = own ?? context.channel;

    factory ??= timestamps ? timestampFactory(context.handle) : undefined;
    let handle = factory?.create(depth, channel.lifetime.handle, vector) ??
      ibv_create_cq(context.handle, depth, null, channel.lifetime.handle, vector);
    // No query says whether a device has completion events. One that has none refuses the channel.
    const hasEvents = handle !== 0n || own !== undefined || errno() !== Errno.EOPNOTSUPP;
    if (!hasEvents) handle = ibv_create_cq(context.handle, depth, null, null, vector);
    created(call, handle, {
      ...memlockAdvice(`a completion queue of depth ${depth}`),
      ...own && { EOPNOTSUPP: `${context.name} has no completion events. Leave channel out: wait() works without` },
    });
    const lifetime = new Lifetime("completion queue", handle, [context.lifetime, channel.lifetime], () => {
      cq.fail(closedError("ibv_poll_cq", "the completion queue"));
      context.waitable.delete(cq);
      context.events.targets.delete(handle);
      channel.listeners.delete(handle);
      if (own) own.ready.items = own.ready.items.filter((queue) => queue !== this);
      destroyed("ibv_destroy_cq", ibv_destroy_cq(handle));
    });
    super(lifetime);
    const reader = timestamps ? factory!.reader(handle) : undefined;
    const cq = this[inner] = new CompletionQueueCore({ lifetime, context, channel, spin, hasEvents, reader });
    this.device = device;
    this.#hasChannel = own !== undefined;
    context.waitable.add(cq);
    context.events.targets.set(handle, { resource: this, fail: (error) => cq.fail(error) });
    channel.listeners.set(handle, () => {
      cq.notified();
      if (own && !own.ready.items.includes(this)) own.ready.put(this);
    });
  }

  /** How many completions it holds, which may be more than was asked for. */
  get depth(): number {
    return structAt(ibv_cq, this.handle).cqe;
  }

  /**
   * Moves the oldest completions into `list`, as many as fit, and returns how many. It never waits or allocates. Calls
   * the provider's `poll_cq`. Completions of awaited operations go to their promises, and do not appear.
   * @throws {RdmaError} if the queue is closed or has overrun.
   */
  poll(list: CompletionList): number {
    const cq = this[inner];
    const entries = list?.[inner];
    if (entries?.source !== cq) adopt(list, cq);
    if (cq.direct === false) return cq.pollSorted(entries);
    const count = cq.poll(cq.pointer, entries.capacity, entries.pointer);
    if (count >= 0) return entries.count = count;
    entries.count = 0;
    if (cq.droppedOne(count)) return cq.pollSorted(entries);
    throw cq.broke();
  }

  /**
   * Like {@link poll}, but waits until there is at least one completion, without blocking the event loop.
   * @throws {RdmaError} if the queue closes or overruns, or the device fails.
   */
  wait(list: CompletionList, options?: CompletionWaitOptions): Promise<number> {
    try {
      if (!(list instanceof CompletionList)) throw check.wrongType("list", "a CompletionList", list);
      const { signal, solicitedOnly } = check.options("options", options, ["signal", "solicitedOnly"]);
      return this[inner].wait(list[inner], check.flag("solicitedOnly", solicitedOnly), check.signal(signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Yields each completion as it comes, failed ones too, and ends when the queue closes. Leaving the loop loses none.
   * @throws {RdmaError} if the queue overruns, or the device fails.
   */
  completions(options?: WaitOptions): AsyncGenerator<Completion, void, void> {
    const { signal } = check.options("options", options, ["signal"]);
    this[life].use("ibv_poll_cq");
    const list = new CompletionList(1);
    return untilClosed(() => this.wait(list, { signal }).then(() => list.at(0)));
  }

  /**
   * Asks for the queue's channel to report its next new completion. Calls the provider's `req_notify_cq`.
   * @throws {TypeError} if the queue was made without a `channel`.
   */
  requestNotification(options?: { solicitedOnly?: boolean }): void {
    const solicitedOnly = check.flag(
      "solicitedOnly",
      check.options("options", options, ["solicitedOnly"]).solicitedOnly,
    );
    this[life].use("ibv_req_notify_cq");
    if (!this.#hasChannel) throw new TypeError("the completion queue was made without a channel; use wait() instead");
    this[inner].arm(solicitedOnly);
  }

  /**
   * Has the device hold back a completion event until there are `count` completions, or `microseconds` have passed since
   * the first, through `ibv_modify_cq`. A sleeping wait then wakes less often, and later. Two zeroes turn this off.
   * @throws {RdmaError} `EOPNOTSUPP` if the device cannot.
   */
  moderate(options: { count: number; microseconds: number }): void {
    const call = "ibv_modify_cq";
    const given = check.options("options", options, ["count", "microseconds"]);
    this[life].use(call);
    const { maxModerationCount: most, maxModerationMicroseconds: longest } = this.device.query();
    const cq_count = check.integer("count", given.count, 0, most || check.MAX_U16);
    const cq_period = check.integer("microseconds", given.microseconds, 0, longest || check.MAX_U16);
    if (cq_count > 1 && cq_period === 0) {
      throw new RangeError(
        "microseconds must not be 0 when count is above 1, or a wait might never see the last completions",
      );
    }
    const attr_mask = ibv_cq_attr_mask.IBV_CQ_ATTR_MODERATE;
    succeeded(
      call,
      ibv_modify_cq(this.handle, ibv_modify_cq_attr.create({ attr_mask, moderate: { cq_count, cq_period } })),
      {
        EOPNOTSUPP: `${this.device.name} cannot moderate completion events`,
        EINVAL: `the device refused a count of ${cq_count} with ${cq_period} microseconds; try smaller values`,
      },
    );
  }

  /**
   * Changes the depth, and keeps the completions that it holds. Calls `ibv_resize_cq`.
   * @throws {RdmaError} if it holds more than that, or the device cannot resize.
   */
  resize(depth: number): void {
    check.integer("depth", depth, 1, this[inner].context.limits.maxCqDepth);
    succeeded("ibv_resize_cq", ibv_resize_cq(this[life].use("ibv_resize_cq"), depth), {
      ...memlockAdvice(`a completion queue of depth ${depth}`),
      EINVAL: `the queue holds more than ${depth} completions; poll it first`,
    });
  }
}

inspectAs(CompletionQueue, "depth", "device");
