import { contextOp } from "../../../ffi/verbs/dispatch.ts";
import { check, type Lifetime } from "../../support/mod.ts";
import type { CompletionQueueCore, CompletionQueueUser } from "../completions/completion-queue-core.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import { bindPost } from "../requests/posting.ts";
import { type QueueOwner, WorkQueue } from "../requests/work-queue.ts";
import { RECEIVE } from "../requests/work-request.ts";

/** The hidden half of a `SharedReceiveQueue`. No verb flushes one, so only closing it takes its receives back. */
export class SharedReceiveQueueCore implements QueueOwner, CompletionQueueUser {
  readonly lifetime: Lifetime;
  readonly domain: ProtectionDomainCore;
  readonly queue: WorkQueue;
  failure: Error | undefined;
  /** How many of its queue pairs complete on each completion queue. */
  readonly #cqs = new Map<CompletionQueueCore, number>();

  constructor(lifetime: Lifetime, domain: ProtectionDomainCore, maxSegments: number) {
    const { handle } = domain.context;
    const what = "a shared receive queue";
    const limits = { what, opcodes: 1 << RECEIVE, maxSegments, maxInline: 0, autoInline: 0, maxLength: check.MAX_I32 };
    const rules = domain.rulesFor({ ...limits, addressing: "none" });
    const post = bindPost(contextOp(handle, "post_srq_recv"));
    this.lifetime = lifetime;
    this.domain = domain;
    this.queue = new WorkQueue({ owner: this, call: "ibv_post_srq_recv", post, rules, sends: false });
  }

  attach(cq: CompletionQueueCore): void {
    const count = this.#cqs.get(cq) ?? 0;
    this.#cqs.set(cq, count + 1);
    if (count > 0) return;
    cq.users.add(this);
    this.queue.attach(cq);
  }

  detach(cq: CompletionQueueCore): void {
    const count = this.#cqs.get(cq)! - 1;
    if (count > 0) return void this.#cqs.set(cq, count);
    this.queue.collect();
    this.#cqs.delete(cq);
    cq.users.delete(this);
    this.queue.detach(cq);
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

  investigate(): void {}

  release(destroy: () => void): void {
    this.queue.shut(this.failure);
    try {
      destroy();
    } finally {
      this.queue.close(this.failure);
      for (const cq of this.#cqs.keys()) cq.users.delete(this);
    }
  }
}
