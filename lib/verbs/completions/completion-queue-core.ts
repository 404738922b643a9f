import { RdmaError } from "../../../ffi/error.ts";
import { Errno } from "../../../ffi/libc.ts";
import { backend, bindFast, type Bound, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { contextOp } from "../../../ffi/verbs/dispatch.ts";
import { ibv_wc_status } from "../../../structs/enums/requests.ts";
import { ibv_wc } from "../../../structs/verbs.ts";
import { type Lifetime, succeeded, Waiters } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { CountedQueues, type SendSlots } from "../requests/send-slots.ts";
import { IDLE, WAITING, type WorkQueue } from "../requests/work-queue.ts";
import { AWAITED } from "../requests/work-request.ts";
import { operationAt } from "../waiting/operation-pool.ts";
import { activate, flushAll, runDeferred } from "../waiting/scheduler.ts";
import type { CompletionChannelCore } from "./completion-channel-core.ts";
import { CompletionListCore, KeptCompletions } from "./completion-list-core.ts";

const WORDS = ibv_wc.size >> 2;
const ID = ibv_wc.offsetOf("wr_id") >> 2;
const STATUS = ibv_wc.offsetOf("status") >> 2;

const POLL = { parameters: ["native", "i32", "native"], result: "i32" } as const;
const NOTIFY = { parameters: ["native", "i32"], result: "i32" } as const;
const [UNARMED, ARMED_SOLICITED, ARMED] = [0, 1, 2];
const JUST_WOKEN = -1;

/** Milliseconds of spinning after which the device's events are watched, as they are during a sleep. */
const LONG_SPIN = 1;

/** A queue without events sleeps for this share of the time that it has been idle, from 1 ms up to the longest nap. */
const NAP_SHARE = 1 / 8;
const LONGEST_NAP = 8;

/** Fills `entries` by other means than `ibv_poll_cq`, and returns how many, or a negative number on failure. */
export type Reader = (entries: CompletionListCore) => number;

/** Makes the C queue by other means than `ibv_create_cq`. */
export interface CompletionQueueFactory {
  /** Returns its address, or throws. */
  create(depth: number, channel: bigint, vector: number): bigint;
  /** How it is polled when it has timestamps. */
  reader(handle: bigint): Reader;
}

/** A queue pair or shared receive queue whose work completes on a completion queue. */
export interface CompletionQueueUser {
  /** Stops it and rejects its operations, whose completions will never be seen. */
  abort(cause: Error): void;
}

/** What a `CompletionQueueCore` is made from. */
export interface CompletionQueueCoreInit {
  lifetime: Lifetime;
  context: DeviceCore;
  channel: CompletionChannelCore;
  spin: number;
  /** Whether the device can raise events for it. If not, it must never be armed. */
  hasEvents: boolean;
  /** With a reader, entries come with timestamps. */
  reader?: Reader;
}

// Polling for awaited operations uses this array and then empties it. Ending an operation can make another queue be
// polled meanwhile, so there is one for each depth of nesting.
const scratch: CompletionListCore[] = [];
const nesting = { depth: 0 };

/** The hidden half of a `CompletionQueue`. It polls for the program, for its waits, and for awaited operations. */
export class CompletionQueueCore {
  /** Whether a poll can go straight to the provider, because all that it can find is the program's. */
  direct: boolean;
  declare readonly poll: Bound<typeof POLL>;
  readonly pointer: NativePointer;
  readonly lifetime: Lifetime;
  readonly context: DeviceCore;
  readonly timestamps: boolean;
  readonly users: Set<CompletionQueueUser> = new Set();
  active = false;
  failure: Error | undefined;
  private readonly reader: Reader | undefined;
  /** Its send queues whose completions carry tickets, if it has any. */
  private counted: CountedQueues | null = null;
  private readonly notify: Bound<typeof NOTIFY>;
  private readonly channel: CompletionChannelCore;
  private readonly spin: number;
  private readonly kept: KeptCompletions;
  private readonly waiters = new Waiters<number, { entries: CompletionListCore; solicitedOnly: boolean }>((on) =>
    this.hold(on ? 1 : -1)
  );
  /** Where a provider `failsSilently`: the receive queues to ask, before a sleep, whether they have stopped. */
  private readonly unsure = new Set<WorkQueue>();
  /** How many work queues have awaited operations in the device, or waiting for it. */
  private claims = 0;
  /** How many work queues need it to be polled, plus one while any `wait` is pending. */
  private holds = 0;
  private armed = UNARMED;
  private asleep = false;
  private readonly hasEvents: boolean;
  private nap: ReturnType<typeof setTimeout> | undefined;
  /** Whether the last poll returned less than a full batch. */
  private emptied = true;
  private lastProgress = -0.5;

  constructor({ lifetime, context, channel, spin, hasEvents, reader }: CompletionQueueCoreInit) {
    this.poll = bindFast(contextOp(context.handle, "poll_cq"), POLL);
    this.notify = bindFast(contextOp(context.handle, "req_notify_cq"), NOTIFY);
    this.pointer = backend().pointer(lifetime.handle);
    this.lifetime = lifetime;
    this.context = context;
    this.channel = channel;
    this.spin = spin;
    this.hasEvents = hasEvents;
    this.reader = reader;
    this.timestamps = reader !== undefined;
    this.direct = !this.timestamps;
    this.kept = new KeptCompletions(this.timestamps);
  }

  /** Called when `queue` starts or stops having awaited operations. `from` and `to` are `IDLE`, `CLAIMING` or `WAITING`. */
  adjust(queue: WorkQueue, from: number, to: number): void {
    this.claims += (to === IDLE ? 0 : 1) - (from === IDLE ? 0 : 1);
    this.updateDirect();
    if (from === to || (from !== WAITING && to !== WAITING)) return;
    if (!queue.sends && this.context.provider.failsSilently) {
      if (to === WAITING) this.unsure.add(queue);
      else this.unsure.delete(queue);
    }
    this.hold(to === WAITING ? 1 : -1);
  }

  count(slots: SendSlots): void {
    (this.counted ??= new CountedQueues()).byNumber.set(slots.qpNumber, slots);
    this.direct = false;
  }

  uncount(slots: SendSlots): void {
    this.counted!.delete(slots);
    if (this.counted!.byNumber.size === 0) this.counted = null;
    this.updateDirect();
  }

  private updateDirect(): void {
    this.direct = this.claims === 0 && this.kept.size === 0 && !this.timestamps && this.counted === null &&
      this.failure === undefined;
  }

  private hold(change: number): void {
    this.holds += change;
    if (change > 0) this.wake();
    else if (this.holds === 0) this.setAsleep(false);
  }

  private setAsleep(asleep: boolean): void {
    if (this.asleep === asleep) return;
    if (this.hasEvents) this.channel.hold(asleep);
    else if (asleep) this.startNap();
    else clearTimeout(this.nap);
    this.asleep = asleep;
  }

  /** Has it polled again soon. That does not count as progress, so an empty queue goes straight back to sleep. */
  private startNap(): void {
    this.context.events.start();
    const idle = performance.now() - this.lastProgress;
    this.nap = setTimeout(() => {
      this.asleep = false;
      if (!this.active) activate(this);
    }, Math.min(Math.ceil(idle * NAP_SHARE) || 1, LONGEST_NAP));
  }

  /** Has the scheduler poll it from the next turn on, for at least `spin` milliseconds. */
  wake(): void {
    this.lastProgress = JUST_WOKEN;
    if (this.active || this.holds === 0) return;
    this.setAsleep(false);
    activate(this);
  }

  /** Called when its channel has an event for it. */
  notified(): void {
    this.armed = UNARMED;
    this.wake();
  }

  arm(solicitedOnly: boolean): void {
    const wanted = solicitedOnly ? ARMED_SOLICITED : ARMED;
    const selective = solicitedOnly && !this.context.provider.noSolicitedEvents;
    succeeded("ibv_req_notify_cq", this.notify(this.pointer, selective ? 1 : 0));
    this.armed = Math.max(this.armed, wanted);
  }

  /** Whether a poll's negative `result` only says that it has dropped a completion of a destroyed queue pair. */
  droppedOne(result: number): boolean {
    return result === -Errno.EINVAL && this.context.provider.leavesCompletions;
  }

  /** Records that the provider's poll returned a negative number, and gives the error to throw. */
  broke(): Error {
    const detail = "the provider could not poll: the completion queue has overrun, or the device has failed";
    this.context.events.drain();
    this.fail(new RdmaError(detail, { code: "EIO", call: "ibv_poll_cq" }));
    return this.failure!;
  }

  /** Ends all polling, and rejects everything that depends on it. */
  fail(error: Error): void {
    if (this.failure) return;
    const cause = this.failure = this.context.explain(error);
    this.direct = false;
    this.waiters.rejectAll(cause);
    for (const user of this.users) user.abort(cause);
  }

  private read(entries: CompletionListCore): number {
    let count;
    do count = this.reader ? this.reader(entries) : this.poll(this.pointer, entries.capacity, entries.pointer); while (
      count < 0 && this.droppedOne(count)
    );
    entries.source = this;
    entries.count = Math.max(count, 0);
    this.emptied = count < entries.capacity;
    if (count < 0) this.broke();
    if (this.counted === null || count <= 0) return entries.count;
    this.counted.redeem(entries, this.timestamps);
    // If all were hidden, there may be more behind them.
    return entries.count > 0 ? entries.count : this.read(entries);
  }

  /** Polls once, ending awaited operations and keeping the rest for the program. Returns how many entries it found. */
  private drain(): number {
    if (this.failure) return 0;
    const entries = scratch[nesting.depth] ??= new CompletionListCore(128);
    nesting.depth++;
    try {
      const count = this.read(entries);
      const { words } = entries;
      for (let i = 0, at = 0; i < count; i++, at += WORDS) {
        if (words[at + ID + 1] !== AWAITED) {
          this.kept.push(entries, i);
          // The program may read it late, and it is the cause of the flushes that awaited operations are about to get.
          const status = words[at + STATUS];
          if (status !== 0 && status !== ibv_wc_status.IBV_WC_WR_FLUSH_ERR) entries.explain(i, "ibv_poll_cq");
        } else {
          const operation = operationAt(words[at + ID]);
          if (operation?.posted) operation.queue!.complete(operation, entries, i, words[at + STATUS]);
        }
      }
      this.updateDirect();
      return count;
    } finally {
      nesting.depth--;
    }
  }

  /** Takes everything that has completed by now. It stops after `maxCqDepth` entries, even if more keep coming. */
  drainAll(): void {
    for (let left = this.context.limits.maxCqDepth; left > 0; left -= 128) {
      // A poll that meets a destroyed queue pair's completion stops there.
      if (this.drain() === 0 || (this.emptied && !this.context.provider.leavesCompletions)) break;
    }
    this.updateDirect();
    if (this.kept.size > 0 && this.waiters.size > 0) this.wake();
    if (nesting.depth === 0) runDeferred();
  }

  private fill(entries: CompletionListCore): number {
    if (this.claims === 0 && this.kept.size === 0) return this.failure ? entries.count = 0 : this.read(entries);
    if (this.claims > 0) { while (this.kept.size < entries.capacity && this.drain() > 0 && !this.emptied); }
    this.kept.moveTo(entries);
    entries.source = this;
    this.updateDirect();
    return entries.count;
  }

  /** The program's poll, when it cannot be direct. */
  pollSorted(entries: CompletionListCore): number {
    this.lifetime.use("ibv_poll_cq");
    flushAll();
    const count = this.fill(entries);
    runDeferred();
    if (count === 0 && this.failure) throw this.failure;
    if (this.kept.size > 0 && this.waiters.size > 0) this.wake();
    return count;
  }

  wait(entries: CompletionListCore, solicitedOnly: boolean, signal: AbortSignal | undefined): Promise<number> {
    this.lifetime.use("ibv_poll_cq");
    if (this.failure) return Promise.resolve(this.pollSorted(entries));
    if (!this.waiters.every((request) => request.entries !== entries)) {
      throw new TypeError("list must not be in use by another wait");
    }
    const promise = this.waiters.add(signal, { entries, solicitedOnly });
    this.wake();
    return promise;
  }

  private progress(): boolean {
    let found = this.claims > 0 && this.drain() > 0;
    for (let waiter = this.waiters.first; waiter; waiter = this.waiters.first) {
      const count = this.fill(waiter.request.entries);
      if (count === 0) break;
      waiter.resolve(count);
      found = true;
    }
    return found;
  }

  service(now: number): boolean {
    if (this.holds === 0) return false;
    const found = this.progress();
    if (found || this.lastProgress === JUST_WOKEN) this.lastProgress = now;
    // What was waiting runs before the next turn, and is likely to start more, so the queue stays for that turn.
    if (found || this.holds === 0) return found;
    const solicitedOnly = this.claims === 0 && this.waiters.every(wantsSolicited);
    const idle = now - this.lastProgress;
    if (!solicitedOnly && idle < this.spin) {
      if (idle > LONG_SPIN) this.context.events.start();
      return true;
    }
    try {
      return !this.sleep(solicitedOnly);
    } catch (error) {
      this.fail(error as Error);
      return false;
    }
  }

  /** Returns false if it should be polled again instead. */
  private sleep(solicitedOnly: boolean): boolean {
    for (const queue of this.unsure) queue.owner.investigate();
    this.unsure.clear();
    if (this.hasEvents && this.armed < (solicitedOnly ? ARMED_SOLICITED : ARMED)) this.arm(solicitedOnly);
    // What completed before the arming raises no event.
    if (this.progress() || this.holds === 0) return false;
    this.setAsleep(true);
    return true;
  }
}

function wantsSolicited({ solicitedOnly }: { solicitedOnly: boolean }): boolean {
  return solicitedOnly;
}
