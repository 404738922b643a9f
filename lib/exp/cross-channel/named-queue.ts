import { check, closedError, Lifetime } from "../../support/mod.ts";
import type { DeviceCore, ProtectionDomainCore } from "../../verbs/internal.ts";

/** What a cross-channel request can do to a queue. */
export type Role = "wait" | "enableSends" | "enableReceives";

const EXPECTED: Record<Role, [name: string, kind: string]> = {
  wait: ["cq", "an ExpCompletionQueue made with crossChannel"],
  enableSends: ["qp", "an ExpQueuePair made with managedSends"],
  enableReceives: ["qp", "an ExpQueuePair made with managedReceives"],
};

const namedQueues = new WeakMap<object, NamedQueue>();

/** A completion queue or queue pair that the cross-channel requests of other queue pairs can name. */
export class NamedQueue {
  readonly lifetime: Lifetime;
  readonly context: DeviceCore;
  readonly roles: readonly Role[];
  /** The protection domains whose requests have named it, and which must be told when it closes. */
  readonly namers: Set<ProtectionDomainCore> = new Set();

  constructor(owner: object, lifetime: Lifetime, context: DeviceCore, roles: readonly Role[]) {
    this.lifetime = lifetime;
    this.context = context;
    this.roles = roles;
    namedQueues.set(owner, this);
    new Lifetime(lifetime.label, 0n, [lifetime], () => this.namers.forEach((domain) => domain.retire(lifetime)));
  }
}

/** The queue behind an argument that must be open and able to take `role`. */
export function namedQueueArgument(call: string, role: Role, value: unknown): NamedQueue {
  const [name, kind] = EXPECTED[role];
  const subject = namedQueues.get(value as object);
  if (!subject) throw check.wrongType(name, kind, value);
  if (!subject.roles.includes(role)) throw new TypeError(`${name} must be ${kind}, and this one was not`);
  if (!subject.lifetime.open) throw closedError(call, `the ${subject.lifetime.label} given as ${name}`);
  return subject;
}
