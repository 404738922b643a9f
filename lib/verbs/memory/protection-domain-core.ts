import { closedError, Lifetime } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { type Limits, nextStamp, type Rules } from "../requests/rules.ts";
import { operationsWhere } from "../waiting/operation-pool.ts";
import { inThreadDomain } from "./thread-domain.ts";

/** The hidden half of a `ProtectionDomain`: what its queues accept, and when that must be checked again. */
export class ProtectionDomainCore {
  readonly lifetime: Lifetime;
  readonly context: DeviceCore;
  readonly #rules = new Map<string, Rules>();
  #forQueuePairs: bigint | undefined;

  constructor(lifetime: Lifetime, context: DeviceCore, threadSafe: boolean) {
    this.lifetime = lifetime;
    this.context = context;
    if (threadSafe) this.#forQueuePairs = lifetime.handle;
  }

  /** The `ibv_pd` to make its queue pairs in. */
  get forQueuePairs(): bigint {
    return this.#forQueuePairs ??= inThreadDomain(this.context.lifetime, this.lifetime);
  }

  /** Queues with equal limits share their rules, so a list that is checked for one is checked for them all. */
  rulesFor(limits: Limits): Rules {
    const key = JSON.stringify(limits);
    let rules = this.#rules.get(key);
    if (!rules) this.#rules.set(key, rules = { stamp: nextStamp(), domain: this, limits });
    return rules;
  }

  /** The lifetime of something in this domain that a work request can name. */
  own(label: string, handle: bigint, destroy: () => void): Lifetime {
    const lifetime: Lifetime = new Lifetime(label, handle, [this.lifetime], () => (this.retire(lifetime), destroy()));
    return lifetime;
  }

  /**
   * Call this before destroying anything that a work request can name. Every list is then checked again when it is
   * next posted, and awaited operations that name it are ended.
   */
  retire(named: Lifetime): void {
    for (const rules of this.#rules.values()) rules.stamp = nextStamp();
    for (const operation of operationsWhere(({ request }) => request.names(named))) {
      const { queue } = operation;
      queue?.withdraw(operation, closedError(queue.call, `the ${named.label} of a pending operation`));
    }
  }
}
