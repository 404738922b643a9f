import { contextOp } from "../../../ffi/verbs/dispatch.ts";
import { MAX_I32 } from "../support/check.ts";
import type { Lifetime } from "../support/lifetime.ts";
import type { Domain } from "./domain.ts";
import type { Operation } from "./operation.ts";
import type { Poller, PollerUser } from "./poller.ts";
import { bindPost } from "./posting.ts";
import { type QueueOwner, WorkQueue } from "./work-queue.ts";
import { RECEIVE } from "./work-request.ts";

/** The state of a shared receive queue. No verb flushes one, so the only way to take its receives back is to close it. */
export class SharedQueue implements QueueOwner, PollerUser {
  readonly lifetime: Lifetime;
  readonly domain: Domain;
  readonly queue: WorkQueue;
  failure: Error | undefined;
  /** How many of its queue pairs complete on each completion queue. */
  readonly #pollers = new Map<Poller, number>();

  constructor(lifetime: Lifetime, domain: Domain, maxSegments: number) {
    const { handle } = domain.context;
    const what = "a shared receive queue";
    const limits = { what, opcodes: 1 << RECEIVE, maxSegments, maxInline: 0, autoInline: 0, maxLength: MAX_I32 };
    const rules = domain.rulesFor({ ...limits, addressing: "none" });
    const post = bindPost(contextOp(handle, "post_srq_recv"));
    this.lifetime = lifetime;
    this.domain = domain;
    this.queue = new WorkQueue({ owner: this, call: "ibv_post_srq_recv", post, rules, sends: false });
  }

  attach(poller: Poller): void {
    const count = this.#pollers.get(poller) ?? 0;
    this.#pollers.set(poller, count + 1);
    if (count > 0) return;
    poller.users.add(this);
    this.queue.attach(poller);
  }

  detach(poller: Poller): void {
    const count = this.#pollers.get(poller)! - 1;
    if (count > 0) return void this.#pollers.set(poller, count);
    this.queue.collect();
    this.#pollers.delete(poller);
    poller.users.delete(this);
    this.queue.detach(poller);
  }

  checkStarted(): void {}

  checkReady(queue: WorkQueue): void {
    this.lifetime.use(queue.call);
    if (this.failure) throw this.failure;
    queue.checkPolled();
    queue.ready = true;
  }

  stop(cause: Error): void {
    this.failure ??= cause;
    try {
      this.lifetime.close();
    } catch {
      // Its receives have been rejected with the cause, which matters more than why C would not destroy it.
    }
  }

  abort(cause: Error): void {
    this.queue.ready = false;
    if (this.queue.posted > 0) this.stop(cause);
  }

  withdraw(operation: Operation, cause: Error): void {
    if (!operation.posted) return this.queue.cancel(operation, cause);
    this.queue.collect();
    if (operation.posted) this.stop(cause);
  }

  investigate(): void {}

  release(destroy: () => void): void {
    this.queue.shut(this.failure);
    try {
      destroy();
    } finally {
      this.queue.close(this.failure);
      for (const poller of this.#pollers.keys()) poller.users.delete(this);
    }
  }
}
