import * as c from "../../../ffi/verbs/shared-receive-queue.ts";
import { ibv_get_srq_num } from "../../../ffi/verbs/xrc.ts";
import { ibv_srq_attr_mask, ibv_srq_init_attr_mask, ibv_srq_type } from "../../../structs/enums/queues.ts";
import { ibv_srq_attr, ibv_srq_init_attr_ex } from "../../../structs/verbs.ts";
import { check, created, destroyed, inner, inspectAs, life, Lifetime } from "../../support/mod.ts";
import {
  madeByLibrary,
  memlockAdvice,
  Resource,
  resourceArgument,
  sameOwner,
  succeeded,
  unsupported,
} from "../../support/mod.ts";
import type { CompletionQueue } from "../completions/completion-queue.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import { ReceiveList } from "../requests/receive-list.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import type { LocalMemory, Received, ReceiveOptions } from "../waiting/operation-options.ts";
import { receive } from "../waiting/operations.ts";
import { SharedReceiveQueueCore } from "./shared-receive-queue-core.ts";
import type { XrcDomain } from "./xrc-domain.ts";

/** How to make a shared receive queue. */
export interface SharedReceiveQueueOptions {
  /** How many receives it holds. 128 by default. */
  depth?: number;
  /** Segments in one receive. 4 by default, or the device's limit if that is lower. */
  maxReceiveSegments?: number;
  /** Makes it a target for XRC senders in this domain. */
  xrcDomain?: XrcDomain;
  /** With `xrcDomain`: where its receives complete. Otherwise they complete on each queue pair's `recvCq`. */
  recvCq?: CompletionQueue;
}

/** A shared receive queue as it is now. */
export interface SharedReceiveQueueAttributes {
  /** How many receives it holds, which may be more than was asked for. */
  depth: number;
  /** Segments in one receive. */
  maxReceiveSegments: number;
  /** `IBV_EVENT_SRQ_LIMIT_REACHED` is raised once when fewer receives than this are left. It then goes back to 0. */
  limit: number;
}

/** Makes and destroys the C queue by other means than `ibv_create_srq` and `ibv_destroy_srq`. */
export interface SharedReceiveQueueFactory {
  call: string;
  /** Returns the queue's address, or 0n with errno set. The struct begins as an `ibv_srq_init_attr` does. */
  create(attributes: ibv_srq_init_attr_ex): bigint;
  destroy(handle: bigint): void;
  parent?: Lifetime;
}

function xrcArguments(
  call: string,
  { context }: ProtectionDomainCore,
  given: SharedReceiveQueueOptions,
): [XrcDomain, CompletionQueue] | [] {
  if (given.xrcDomain === undefined && given.recvCq === undefined) return [];
  const xrcDomain = resourceArgument(call, "xrcDomain", given.xrcDomain, "XRC domain");
  const recvCq = resourceArgument(call, "recvCq", given.recvCq, "completion queue");
  sameOwner("xrcDomain", xrcDomain[inner], context, "device");
  sameOwner("recvCq", recvCq[inner].context, context, "device");
  return [xrcDomain, recvCq];
}

/** Receives that many queue pairs draw on: an `ibv_srq`. Closing it closes those queue pairs. */
export class SharedReceiveQueue extends Resource {
  /** @internal */
  declare readonly [inner]: SharedReceiveQueueCore;
  /** The number by which XRC senders name it, if it was made in an XRC domain. */
  readonly number: number | undefined;
  readonly #queue: WorkQueue;

  /** @internal */
  constructor(
    key: typeof inner,
    domain: ProtectionDomainCore,
    options: SharedReceiveQueueOptions | undefined,
    factory?: SharedReceiveQueueFactory,
  ) {
    madeByLibrary(key, "pd.createSharedReceiveQueue()");
    const given = check.options("options", options, ["depth", "maxReceiveSegments", "xrcDomain", "recvCq"]);
    const call = factory?.call ?? (given.xrcDomain ? "ibv_create_srq_ex" : "ibv_create_srq");
    const { context } = domain;
    const { maxSrqDepth, maxSrqSegments } = context.limits;
    const pd = domain.lifetime.use(call);
    if (maxSrqDepth === 0) throw unsupported(call, `${context.name} has no shared receive queues`);
    const depth = check.integer("depth", given.depth ?? Math.min(128, maxSrqDepth), 1, maxSrqDepth);
    const segments = given.maxReceiveSegments ?? Math.min(4, maxSrqSegments);
    const [xrcDomain, recvCq] = xrcArguments(call, domain, given);
    const mask = ibv_srq_init_attr_mask;
    const attributes = ibv_srq_init_attr_ex.create({
      attr: { max_wr: depth, max_sge: check.integer("maxReceiveSegments", segments, 1, maxSrqSegments) },
      comp_mask: mask.IBV_SRQ_INIT_ATTR_PD |
        (xrcDomain ? mask.IBV_SRQ_INIT_ATTR_TYPE | mask.IBV_SRQ_INIT_ATTR_XRCD | mask.IBV_SRQ_INIT_ATTR_CQ : 0),
      srq_type: xrcDomain ? ibv_srq_type.IBV_SRQT_XRC : ibv_srq_type.IBV_SRQT_BASIC,
      pd,
      xrcd: xrcDomain?.[life].handle,
      cq: recvCq?.[life].handle,
    });
    const advice = memlockAdvice(`a shared receive queue of depth ${depth}`);
    const handle = created(
      call,
      factory?.create(attributes) ?? c.ibv_create_srq_ex(context.handle, attributes),
      advice,
    );
    const parents = [domain.lifetime, xrcDomain?.[life], recvCq?.[life], factory?.parent];
    const lifetime = new Lifetime("shared receive queue", handle, parents, () => {
      context.events.targets.delete(handle);
      shared.release(() => factory ? factory.destroy(handle) : destroyed("ibv_destroy_srq", c.ibv_destroy_srq(handle)));
    });
    lifetime.closesFirst = true;
    super(lifetime);
    const shared = this[inner] = new SharedReceiveQueueCore(lifetime, domain, attributes.attr.max_sge);
    this.#queue = shared.queue;
    shared.queue.setDepth(attributes.attr.max_wr, depth);
    context.events.targets.set(handle, { resource: this, fail: (error) => shared.stop(error) });
    if (!recvCq) return;
    shared.attach(recvCq[inner]);
    const number = new Uint32Array(1);
    try {
      succeeded("ibv_get_srq_num", ibv_get_srq_num(handle, number));
    } catch (error) {
      lifetime.close();
      throw error;
    }
    this.number = number[0];
  }

  /** Its attributes now, from `ibv_query_srq`. */
  query(): SharedReceiveQueueAttributes {
    const attributes = ibv_srq_attr.create();
    succeeded("ibv_query_srq", c.ibv_query_srq(this[life].use("ibv_query_srq"), attributes));
    return { depth: attributes.max_wr, maxReceiveSegments: attributes.max_sge, limit: attributes.srq_limit };
  }

  /**
   * Sets its limit, its depth or both, through `ibv_modify_srq`.
   * @throws {RdmaError} if the device cannot resize it, or it holds more than the new depth.
   */
  modify(attributes: { depth?: number; limit?: number }): void {
    const call = "ibv_modify_srq";
    const { depth, limit } = check.options("attributes", attributes, ["depth", "limit"]);
    const queue = this.#queue;
    const max_wr = depth === undefined
      ? 0
      : check.integer("depth", depth, 1, this[inner].domain.context.limits.maxSrqDepth);
    const srq_limit = check.integer("limit", limit ?? 0, 0, depth ?? queue.depth);
    const mask = (depth === undefined ? 0 : ibv_srq_attr_mask.IBV_SRQ_MAX_WR) |
      (limit === undefined ? 0 : ibv_srq_attr_mask.IBV_SRQ_LIMIT);
    succeeded(call, c.ibv_modify_srq(this[life].use(call), ibv_srq_attr.create({ max_wr, srq_limit }), mask), {
      ...memlockAdvice(`a shared receive queue of depth ${depth}`),
      EINVAL: depth === undefined
        ? `the device refused a limit of ${limit}; it must be below the depth`
        : `the device cannot resize it, which takes IBV_DEVICE_SRQ_RESIZE, or it holds more than ${depth} receives`,
    });
    if (depth === undefined) return;
    queue.setDepth(this.query().depth, depth);
    queue.flush();
  }

  /** Posts a list with one call of the provider's `post_srq_recv`. It throws as a queue pair's `postSend` does. */
  postReceive(list: ReceiveList): void {
    const queue = this.#queue;
    const chain = list?.[inner];
    if (chain?.stamp !== queue.gate.stamp || chain.linked !== chain.count || queue.head !== null) {
      if (!(list instanceof ReceiveList)) throw check.wrongType("list", "a ReceiveList", list);
      if (!queue.prepare(chain)) return;
    }
    const result = queue.post(queue.pointer, chain.pointer, queue.bad);
    if (result !== 0) throw queue.refusal(result, chain);
  }

  /** Receives one message into `target`, from whichever queue pair gets one next. */
  receive(target: LocalMemory, options?: ReceiveOptions): Promise<Received> {
    return receive(this.#queue, target, options);
  }
}

inspectAs(SharedReceiveQueue, "number", "closed");
