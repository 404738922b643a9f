import { RdmaError } from "../../../ffi/error.ts";
import { Errno } from "../../../ffi/libc.ts";
import { backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_send_flags, ibv_wc_status } from "../../../structs/enums/requests.ts";
import { closedError, failure, isExiting, type Lifetime, offAbort, onAbort } from "../../support/mod.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import type { CompletionQueueCore } from "../completions/completion-queue-core.ts";
import { flushedError } from "../completions/completion-status.ts";
import type { KnownQueuePair } from "../devices/device-core.ts";
import { type Extras, type Operation, operationsWhere, recycle, takeOperation } from "../waiting/operation-pool.ts";
import { received } from "../waiting/received.ts";
import { defer, flushSoon } from "../waiting/scheduler.ts";
import type { Builders } from "./builders.ts";
import { checkRequest } from "./check-request.ts";
import type { ListCore } from "./list-core.ts";
import { badRequestPointer, type Post, postedBeforeRefusal, type Poster, presumeRefused } from "./posting.ts";
import { NO_RULES, type Rules, UNCHECKED } from "./rules.ts";
import { AWAITED, type WorkRequest } from "./work-request.ts";

/** The queue pair or shared receive queue that a work queue is part of. */
export interface QueueOwner {
  readonly lifetime: Lifetime;
  /** Why its queues have stopped, if that is known. */
  readonly failure: Error | undefined;
  /** Whether `stop` has been called since it was last made ready. */
  readonly stopped?: boolean;
  /** Throws unless `queue` has been brought far enough to take requests, if only to flush them. */
  checkStarted(queue: WorkQueue): void;
  /** Throws unless `queue` can take an awaited operation now. */
  checkReady(queue: WorkQueue): void;
  /** Makes the device give back every request that it has. */
  stop(cause: Error): void;
  /** Looks for the reason why requests were flushed. */
  investigate(): void;
}

/** What a work queue is made from. */
export interface WorkQueueInit {
  owner: QueueOwner;
  /** The owner again, if that is a queue pair. */
  pair?: KnownQueuePair;
  /** The verb that posts to it, as errors name it. */
  call: string;
  post: Post;
  rules: Rules;
  sends: boolean;
}

/** What it needs of its completion queues: nothing, that awaited completions are picked out, or also polling. */
export const [IDLE, CLAIMING, WAITING] = [0, 1, 2];

/** Rejects an operation's promise with `reason`, or with that of its signal if that has fired. */
function reject(resolve: Operation["resolve"], signal: AbortSignal | null, reason: unknown): void {
  resolve(Promise.reject(signal?.aborted ? signal.reason : reason));
}

/** A send queue, receive queue or shared receive queue: posts lists, and keeps the line of awaited operations. */
export class WorkQueue {
  /** A list with the stamp of these rules goes straight to `post`. They are `NO_RULES` until it is known to be safe. */
  gate: Rules = NO_RULES;
  /** Its rules when `checkStarted` last passed, or else `NO_RULES`. */
  startedUnder: Rules = NO_RULES;
  /** The first awaited operation that has not been posted. */
  head: Operation | null = null;
  declare readonly post: Post;
  readonly pointer: NativePointer;
  readonly bad: NativePointer = badRequestPointer();
  declare rules: Rules;
  /** How many requests the device granted. */
  depth = 0;
  /** How many awaited operations it gives the device at once. */
  private window = 0;
  /** Whether the owner is known to be in a state to take work. */
  ready = false;
  dirty = false;
  /** Awaited operations that the device has. */
  posted = 0;
  readonly call: string;
  readonly sends: boolean;
  private tail: Operation | null = null;
  private pending = 0;
  private need = IDLE;
  private poster: Poster | null = null;
  private builders: Builders | null = null;
  /** Its completion queue, if it has just one. Reaching that through the array can be two cache misses. */
  private soleCq: CompletionQueueCore | null = null;
  signalsAll = false;
  readonly owner: QueueOwner;
  declare private readonly pair: KnownQueuePair | undefined;
  private readonly cqs: CompletionQueueCore[] = [];

  constructor({ owner, pair, call, post, rules, sends }: WorkQueueInit) {
    this.rules = rules;
    this.post = post;
    this.pointer = backend().pointer(owner.lifetime.handle);
    this.call = call;
    this.sends = sends;
    this.owner = owner;
    this.pair = pair;
  }

  /** Completion queues are sized for the depth that was asked for, so awaited operations keep to that. */
  setDepth(granted: number, asked: number): void {
    this.depth = granted;
    this.window = Math.min(granted, asked);
  }

  setRules(rules: Rules): void {
    this.rules = rules;
    this.gate = this.startedUnder = NO_RULES;
  }

  /** Called when its owner's state has changed, so that the next post checks that state again. */
  restart(): void {
    this.ready = false;
    this.builders?.forget();
    this.gate = this.startedUnder = NO_RULES;
  }

  /** Has its slots counted from now on, as `builders` need. Standard requests go through `poster`. */
  useBuilders(builders: Builders, poster: Poster): void {
    this.cqs[0].count(builders.slots);
    this.builders = builders;
    this.usePoster(poster);
  }

  usePoster(poster: Poster): void {
    this.poster = poster;
    this.gate = NO_RULES;
  }

  /** Adds a completion queue on which its work may complete. One may be added more than once. */
  attach(cq: CompletionQueueCore): void {
    this.soleCq = this.cqs.push(cq) === 1 ? cq : null;
    cq.adjust(this, IDLE, this.need);
  }

  detach(cq: CompletionQueueCore): void {
    const index = this.cqs.indexOf(cq);
    if (index < 0) return;
    this.soleCq = null;
    this.cqs.splice(index, 1)[0].adjust(this, this.need, IDLE);
  }

  /** Throws unless a list may be posted now. Returns false if it is empty. */
  check(chain: ListCore): boolean {
    this.owner.lifetime.use(this.call);
    if (chain.count === 0) return false;
    if (this.startedUnder === NO_RULES) this.owner.checkStarted(this);
    this.startedUnder = this.rules;
    if (this.poster === null) this.gate = this.rules;
    chain.prepare(this.call, this.rules);
    if (this.head !== null) this.flush();
    if (this.head !== null) throw this.refusal(Errno.ENOMEM, chain, 0);
    return true;
  }

  /** Readies a list that cannot go straight to `post`. Returns false if there is nothing left for `post` to do. */
  prepare(chain: ListCore): boolean {
    if (!this.check(chain)) return false;
    if (this.poster === null) return true;
    const result = this.postChain(chain.requests[0], chain.opcodes);
    if (result !== 0) throw this.refusal(result, chain);
    return false;
  }

  /** The error for a list that the provider refused with `result`. */
  refusal(result: number, chain: ListCore, index?: number, call: string = this.call): RdmaError {
    const errno = result === -1 ? backend().errno() : result;
    const { requests, count } = chain;
    index ??= postedBeforeRefusal(requests[0], errno);
    const signaled = this.signalsAll ||
      requests.some(({ flags }, i) => i < count && flags & ibv_send_flags.IBV_SEND_SIGNALED);
    const remedy = !this.sends
      ? "Wait for receives to complete, or make the queue deeper"
      : signaled
      ? "Poll for completions before posting more, or make the queue deeper"
      : "No request of this list is signaled, and unsignaled requests keep their slots until a later signaled one " +
        "is polled: signal at least one in every queueful";
    const which = `request ${index} of the list`;
    return failure(call, errno, {
      ENOMEM: `the queue is full at its depth of ${this.depth}, and ${which} did not fit. ${remedy}`,
      EINVAL: () => `the provider refused ${which}${this.whyNotReady()}`,
    }, index);
  }

  private whyNotReady(): string {
    try {
      this.owner.checkReady(this);
      return "";
    } catch (error) {
      return `, since ${(error as Error).message}`;
    }
  }

  /** Checks the filled-in `operation`, posts it now or soon, and returns its promise. Throws if it is refused. */
  submit<T>(operation: Operation, signal: AbortSignal | undefined, extras: Extras | null): Promise<T> {
    const { request } = operation;
    const { memory } = request;
    // V8 tests a field's truth in six steps, and compares it in one.
    if (this.ready === false) this.owner.checkReady(this);
    if (request.verdict.stamp !== this.rules.stamp || (memory !== null && memory.detached)) {
      request.verdict.stamp = UNCHECKED;
      if (checkRequest(this.call, request, this.rules, -1)) request.verdict.stamp = this.rules.stamp;
    }
    const promise = takeOperation(operation) as Promise<T>;
    request.markAwaited();
    operation.queue = this;
    operation.pending = true;
    if (extras !== null) operation.extras = extras;
    if (this.sends === false && memory !== null) operation.buffer = memory.buffer;
    if (signal !== undefined) this.listen(operation, signal);

    if (this.tail === null) this.head = operation;
    else this.tail.next = operation;
    this.tail = operation;
    if (this.pending++ === 0) this.updateNeed();
    // A lone send goes at once, for latency, and a receive does, so that it is there before the peer is told of it.
    if (this.posted === 0 || this.sends === false) this.flush();
    else if (this.dirty === false) flushSoon(this);
    return promise;
  }

  private listen(operation: Operation, signal: AbortSignal): void {
    operation.signal = signal;
    operation.onAbort = () => {
      if (!operation.posted) return this.cancel(operation, signal.reason);
      this.collect();
      if (!operation.pending) return;
      const detail = "an awaited operation was aborted after the device had taken it";
      this.owner.stop(new RdmaError(detail, { code: "ECANCELED", call: this.call, cause: signal.reason }));
    };
    onAbort(signal, operation.onAbort);
  }

  /** Posts as many waiting operations as there is room for. */
  flush(): void {
    while (this.head !== null && this.posted < this.window) {
      const first = this.head;
      const custom = first.extras?.post;
      const room = custom ? 1 : Math.min(this.window - this.posted, this.builders?.slots.free ?? this.window);
      let last = first;
      let count = 1;
      let opcodes = 1 << first.request.opcode;
      first.posted = true;
      for (let next = first.next; count < room && next !== null && !next.extras?.post; next = next.next, count++) {
        last.request.link(next.request);
        opcodes |= 1 << next.request.opcode;
        next.posted = true;
        last = next;
      }
      last.request.link(null);

      let result: number;
      try {
        result = custom ? this.postCustom(first.request, custom) : this.postChain(first.request, opcodes);
      } catch (error) {
        this.keepInLine();
        throw error;
      }
      if (result === 0) {
        this.posted += count;
        if ((this.head = last.next) === null) this.tail = null;
      } else if (!this.refused(result, count)) break;
    }
    if (this.sends && this.posted > 0) (this.soleCq ?? this.cqs[0]).wake();
  }

  private postCustom(request: WorkRequest, custom: NonNullable<Extras["post"]>): number {
    presumeRefused(request);
    return custom(() => this.postChain(request, 1 << request.opcode));
  }

  /** Operations are marked as posted while they are chained. This undoes that for those that are still in line. */
  private keepInLine(): void {
    for (let operation = this.head; operation?.posted; operation = operation.next) operation.posted = false;
  }

  /** Follows a failed post of the first `count` operations. Returns whether posting can go on. */
  private refused(result: number, count: number): boolean {
    const errno = result === -1 ? backend().errno() : Math.abs(result);
    const taken = postedBeforeRefusal(this.head!.request, errno);
    for (let i = 0; i < taken; i++) this.head = this.head!.next;
    this.keepInLine();
    this.posted += taken;
    if (this.head === null) this.tail = null;
    if (taken === count) return true;
    // Lists share the queue, so it can be full before the count here says so.
    if (errno === Errno.ENOMEM && this.posted > 0) return false;
    // Some providers refuse work for a queue pair that has failed, where verbs would flush it. EIO is a removal.
    if (errno === Errno.EINVAL || errno === Errno.EIO) this.owner.investigate();
    if (this.head === null) return false;
    const ENOMEM = "the queue is full of requests from lists; poll their completions first";
    this.cancel(this.head, failure(this.call, errno, { ENOMEM, EINVAL: "the provider refused the request" }));
    return true;
  }

  /** Posts `operation` through a call that takes only its id, such as `ibv_bind_mw`. Returns what that call does. */
  postThrough(operation: Operation, call: (id: bigint) => number): number {
    const slots = this.builders?.slots;
    if (slots?.free === 0) return Errno.ENOMEM;
    const low = slots?.take(operation.index, AWAITED) ?? operation.index;
    const result = call(BigInt(AWAITED) << 32n | BigInt(low >>> 0));
    if (result !== 0) slots?.giveBack(1);
    return result;
  }

  private postChain(first: WorkRequest, opcodes: number): number {
    if (this.poster !== null) return presumeRefused(first), this.poster.post(first, opcodes);
    // Two call sites, because the JIT makes a direct native call only from one that always sees the same function.
    if (this.sends) return this.post(this.pointer, first.pointer, this.bad);
    return this.post(this.pointer, first.pointer, this.bad);
  }

  /** Ends the operation whose completion is entry `index`. */
  complete(operation: Operation, entries: CompletionListCore, index: number, status: number): void {
    this.posted--;
    if (status !== ibv_wc_status.IBV_WC_SUCCESS) this.failed(operation, entries, index, status);
    else if (operation.pending) {
      const { extras, resolve } = operation;
      if (this.sends === false) resolve(received(operation, entries, index, this.pair ?? entries.pair(index)));
      else resolve(extras !== null && extras.finish ? extras.finish(entries, index) : undefined);
    }
    this.settled(operation);
    recycle(operation);
    if (this.head !== null && !this.dirty) flushSoon(this);
  }

  private failed(operation: Operation, entries: CompletionListCore, index: number, status: number): void {
    const { resolve, signal } = operation;
    const own = status === ibv_wc_status.IBV_WC_WR_FLUSH_ERR ? undefined : entries.explain(index, this.call);
    const pair = entries.pair(index) ?? this.owner;
    if (!operation.pending) return;
    // The failure that caused a flush may be later in this batch, or on another completion queue.
    defer(() => {
      if (!own && !signal?.aborted) pair.investigate();
      reject(resolve, signal, own ?? flushedError(this.call, pair.failure));
    });
  }

  private settled(operation: Operation): void {
    if (operation.pending) {
      operation.pending = false;
      this.pending--;
      if (operation.signal !== null) {
        offAbort(operation.signal, operation.onAbort!);
        operation.signal = operation.onAbort = null;
      }
    }
    if (this.pending === 0) this.updateNeed();
  }

  private updateNeed(): void {
    const need = this.pending > 0 ? WAITING : this.posted > 0 ? CLAIMING : IDLE;
    if (this.soleCq !== null) this.soleCq.adjust(this, this.need, need);
    else for (const cq of this.cqs) cq.adjust(this, this.need, need);
    this.need = need;
  }

  /** Rejects an operation. One that the device has stays out of the pool until it completes. */
  cancel(operation: Operation, reason: unknown): void {
    if (operation.pending && !isExiting()) reject(operation.resolve, operation.signal, reason);
    this.settled(operation);
    if (operation.posted) return;
    let before: Operation | null = null;
    for (let other = this.head; other !== operation; other = other!.next) before = other;
    if (before === null) this.head = operation.next;
    else before.next = operation.next;
    if (this.tail === operation) this.tail = before;
    recycle(operation);
  }

  /** Ends an operation whose memory or address handle is about to be destroyed. */
  withdraw(operation: Operation, cause: Error): void {
    if (!operation.posted) return this.cancel(operation, cause);
    this.collect();
    if (operation.posted && !this.owner.stopped) this.owner.stop(cause);
  }

  /** Rejects the operations that have not been posted, and with `posted` the others too. */
  cancelAll(reason: Error, posted: boolean): void {
    this.ready = false;
    if (posted && this.posted > 0) { for (const operation of this.operations()) this.cancel(operation, reason); }
    while (this.head !== null) this.cancel(this.head, reason);
  }

  private operations(): Operation[] {
    return operationsWhere(({ queue, posted }) => queue === this && posted);
  }

  /** Ends those of its awaited operations that have completed by now. */
  collect(): void {
    const slots = this.builders?.slots;
    if (this.posted > 0 || (slots && slots.free < slots.depth)) this.drain();
  }

  /** Takes everything that has completed on its completion queues, the work of lists included. */
  drain(): void {
    for (const cq of new Set(this.cqs)) cq.drainAll();
  }

  /** Throws if nothing that it posts could be seen to complete. */
  checkPolled(): void {
    if (this.cqs.length > 0 && this.cqs.every(({ failure }) => failure)) throw this.cqs[0].failure;
  }

  /** Ends every operation, once the C queue has been destroyed or reset and so will complete no more. */
  discard(reason: Error): void {
    this.cancelAll(reason, false);
    this.collect();
    this.builders?.slots.clear();
    if (this.posted === 0) return;
    for (const operation of this.operations()) {
      this.cancel(operation, reason);
      recycle(operation);
    }
    this.posted = 0;
    this.updateNeed();
  }

  /** Ends all posting, before C destroys it: a callback that runs meanwhile must not be able to post. */
  shut(cause?: Error): void {
    this.gate = this.startedUnder = this.rules = NO_RULES;
    this.cancelAll(cause ?? this.closedError(), false);
    // Destroying a queue may take its completions out of their completion queues.
    this.collect();
  }

  /** Ends the queue's use, once C has destroyed it. */
  close(cause?: Error): void {
    this.discard(cause ?? this.closedError());
    if (this.builders) this.cqs[0].uncount(this.builders.slots);
    this.builders = this.poster = null;
    this.cqs.length = 0;
    this.soleCq = null;
  }

  private closedError(): Error {
    return closedError(this.call, `the ${this.owner.lifetime.label}`);
  }
}
