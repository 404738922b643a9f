/** The control path of a queue pair: its making and closing, its changes of state and its multicast groups. */

import { RdmaError } from "../../ffi/error.ts";
import { structAt } from "../../ffi/memory.ts";
import { contextOp } from "../../ffi/verbs/dispatch.ts";
import * as c from "../../ffi/verbs/queue-pair.ts";
import { ibv_qp, ibv_qp_attr, ibv_qp_init_attr } from "../../structs/verbs.ts";
import { HEADER_LENGTH } from "./datagram.ts";
import { Builders } from "./engine/builders.ts";
import type { Context } from "./engine/context.ts";
import type { Domain } from "./engine/domain.ts";
import { Pair } from "./engine/pair.ts";
import { bindPost } from "./engine/posting.ts";
import { type Limits, NO_RULES } from "./engine/rules.ts";
import { SendSlots } from "./engine/send-slots.ts";
import { WorkQueue } from "./engine/work-queue.ts";
import { RECEIVE } from "./engine/work-request.ts";
import { pathAdvice } from "./path.ts";
import { type PortAttributes, queryPort } from "./port.ts";
import {
  type Change,
  decodeAttributes,
  encodeAttributes,
  type QueriedQueuePairAttributes,
  QUERY_MASK,
  type QueuePairAttributes,
  type QueuePairCapacity,
  type QueuePairState,
} from "./queue-pair-attributes.ts";
import { type NewQueuePair, opcodesOf, type QueuePairFactory } from "./queue-pair-options.ts";
import * as check from "./support/check.ts";
import { destroyed, succeeded } from "./support/errors.ts";
import { formatGid, parseGid } from "./support/gid.ts";
import { inner, life, Lifetime } from "./support/lifetime.ts";
import { explainRefusal } from "./transitions.ts";

/** A multicast group. */
export interface MulticastGroup {
  /** Its GID: an IPv6 multicast address or, on RoCE, an IPv4 one. */
  gid: string;
  /** Its LID, which InfiniBand needs. */
  lid?: number;
}

const MODIFY = "ibv_modify_qp";

export class QueuePairControl {
  readonly made: NewQueuePair;
  readonly lifetime: Lifetime;
  readonly context: Context;
  /** An XRC receive queue pair has none. */
  readonly domain: Domain | undefined;
  readonly number: number;
  readonly pair: Pair;
  declare readonly sends: WorkQueue;
  declare readonly receives: WorkQueue;
  capacity: Readonly<QueuePairCapacity>;
  qkey: number | undefined;
  #asked: { sendDepth: number; receiveDepth: number };
  readonly #overrides = new Map<WorkQueue, Partial<Limits>>();
  readonly #groups = new Map<string, [gid: Uint8Array, lid: number]>();

  constructor(context: Context, domain: Domain | undefined, made: NewQueuePair, factory?: Partial<QueuePairFactory>) {
    const { handle, sendCq, recvCq, srq } = made;
    const parents = [context.lifetime, domain?.lifetime, sendCq?.[life], recvCq?.[life], srq?.[life], factory?.parent];
    this.made = made;
    this.context = context;
    this.domain = domain;
    this.number = structAt(ibv_qp, handle).qp_num;
    this.capacity = Object.freeze(made.capacity);
    this.qkey = made.qkey;
    this.#asked = made.asked ?? made.capacity;
    this.lifetime = new Lifetime("queue pair", handle, parents, () => this.#release(factory?.destroy));
    this.lifetime.closesFirst = true;
    const owner = this.pair = new Pair(this.lifetime, context, made.port.port, made.type === "ud");
    owner.initialize = () => this.modify(this.initialAttributes());

    const queue = (call: string, slot: "post_send" | "post_recv"): WorkQueue => {
      const post = bindPost(contextOp(context.handle, slot), slot === "post_send" && context.provider.hidesFullQueue);
      return new WorkQueue({ owner, call, post, rules: NO_RULES, sends: slot === "post_send" });
    };
    this.sends = queue("ibv_post_send", "post_send");
    this.receives = queue("ibv_post_recv", "post_recv");
    this.sends.signalsAll = made.signalAll ?? false;
    owner.queues.push(this.sends, this.receives);
    this.#setLimits(made.port);
    if (!sendCq || !recvCq) return;
    this.sends.attach(sendCq[inner]);
    this.receives.attach(recvCq[inner]);
    srq?.[inner].attach(recvCq[inner]);
    sendCq[inner].users.add(owner);
    recvCq[inner].users.add(owner);
    context.pairs.set(this.number, owner);
    if (made.builderOpcodes === undefined) return;
    const builders = new Builders(handle, new SendSlots(this.number, this.sends.depth));
    this.sends.useBuilders(builders, builders);
    this.limit(this.sends, { lackingBuilders: opcodesOf(made.type) & (~made.builderOpcodes | builders.emptySlots()) });
  }

  #setLimits(port: PortAttributes): void {
    const { type, srq } = this.made;
    const { sendDepth, receiveDepth, maxSendSegments, maxReceiveSegments, maxInline } = this.capacity;
    const what = `${type === "uc" || type === "ud" ? "a" : "an"} ${type} queue pair`;
    this.sends.setDepth(sendDepth, this.#asked.sendDepth);
    this.#setRules(this.sends, {
      what,
      opcodes: opcodesOf(type),
      addressing: type === "ud" ? "datagram" : type === "xrc-send" ? "xrc" : "none",
      maxSegments: maxSendSegments,
      maxInline,
      autoInline: maxInline,
      qkey: type === "ud" ? this.made.defaultQkey : undefined,
      maxLength: type === "ud" ? port.mtu : Math.min(port.maxMessageSize || Infinity, check.MAX_I32),
    });
    this.receives.setDepth(receiveDepth, this.#asked.receiveDepth);
    this.#setRules(this.receives, {
      what: srq ? `${what} that uses a shared receive queue` : what,
      opcodes: receiveDepth > 0 ? 1 << RECEIVE : 0,
      addressing: "none",
      maxSegments: maxReceiveSegments,
      maxInline: 0,
      autoInline: 0,
      maxLength: check.MAX_I32,
      minLength: type === "ud" ? HEADER_LENGTH : 0,
    });
  }

  #release(destroy: ((handle: bigint) => void) | undefined): void {
    const { handle, sendCq, recvCq, srq } = this.made;
    const { context, pair } = this;
    for (const [gid, lid] of this.#groups.values()) c.ibv_detach_mcast(handle, gid, lid);
    for (const queue of pair.queues) queue.shut();
    pair.drainIfNeeded();
    srq?.[inner].queue.collect();
    try {
      if (destroy) destroy(handle);
      else destroyed("ibv_destroy_qp", c.ibv_destroy_qp(handle));
    } finally {
      for (const queue of pair.queues) queue.close();
      if (recvCq) srq?.[inner].detach(recvCq[inner]);
      sendCq?.[inner].users.delete(pair);
      recvCq?.[inner].users.delete(pair);
      if (context.pairs.get(this.number) === pair) context.pairs.delete(this.number);
      context.events.targets.delete(handle);
    }
  }

  /** What moves it from the reset state to the next, with everything allowed that its transport has. */
  initialAttributes(): QueuePairAttributes {
    const { qkey, made: { type } } = this;
    const reliable = type !== "uc";
    const access = { remoteWrite: true, remoteRead: reliable, remoteAtomic: reliable && this.context.atomics };
    return { state: "init", port: this.pair.port, partitionKeyIndex: 0, ...type === "ud" ? { qkey } : { access } };
  }

  encode(attributes: QueuePairAttributes): Change {
    this.lifetime.use(MODIFY);
    return encodeAttributes(this.context, this.pair.port, attributes);
  }

  modify(attributes: QueuePairAttributes): void {
    if (attributes === undefined) throw check.wrongType("attributes", "an object", attributes);
    this.apply(this.encode(attributes));
  }

  apply({ attributes, mask, names, state }: Change): void {
    const { pair, context } = this;
    const handle = this.lifetime.use(MODIFY);
    // An event from before a reset must not be taken for one of the next connection.
    if (state === "reset") {
      pair.drainIfNeeded();
      context.events.drain();
    }
    for (const queue of pair.queues) {
      if (state === "reset") queue.collect();
      else queue.flush();
    }
    succeeded(MODIFY, c.ibv_modify_qp(handle, attributes, mask), {
      ...pathAdvice(attributes.ah_attr),
      EINVAL: () => {
        if (names.includes("alternatePath") && queryPort(context, pair.port).linkLayer === "ethernet") {
          return `Linux allows alternatePath only on InfiniBand, and port ${pair.port} of ${context.name} is Ethernet`;
        }
        const from = pair.queryState();
        const remedy = context.provider.needsCm
          ? ". An iWARP queue pair is connected through RDMA CM, not by hand"
          : "";
        return explainRefusal(this.made.type, from, state ?? from, names) + remedy;
      },
    });
    if (state !== undefined) pair.tracked = state;
    if (names.includes("initiatorDepth")) this.#setInitiatorDepth(attributes.max_rd_atomic);
    const asked = (what: string): RdmaError =>
      new RdmaError(`the program moved the queue pair to the ${what} state`, { code: "ECANCELED", call: MODIFY });
    if (state === "error") pair.stop(asked("error"));
    else if (state === "reset") pair.reset(asked("reset"));
    else if (state !== undefined) pair.recovered();
    if (names.includes("capacity")) {
      this.#asked = { sendDepth: attributes.cap.max_send_wr, receiveDepth: attributes.cap.max_recv_wr };
      this.capacity = Object.freeze(this.query().capacity);
    }
    if (names.includes("qkey")) this.qkey = attributes.qkey;
    if (names.includes("port")) pair.port = attributes.port_num;
    if (names.includes("capacity") || names.includes("port")) this.#setLimits(queryPort(context, pair.port));
  }

  /** Records a change that was made without `modify`, as RDMA CM makes them. Not every provider can be asked. */
  moved(state: QueuePairState, initiatorDepth?: number): void {
    this.pair.tracked = state;
    this.pair.movedOutside = true;
    if (initiatorDepth !== undefined) this.#setInitiatorDepth(initiatorDepth);
  }

  #setInitiatorDepth(depth: number): void {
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

  query(): QueriedQueuePairAttributes {
    const call = "ibv_query_qp";
    const attributes = ibv_qp_attr.create();
    succeeded(call, c.ibv_query_qp(this.lifetime.use(call), attributes, QUERY_MASK, ibv_qp_init_attr.create()));
    return decodeAttributes(attributes);
  }

  /** Joins or leaves a multicast group. Doing either twice does nothing. */
  setMembership(group: MulticastGroup, member: boolean): void {
    const call = member ? "ibv_attach_mcast" : "ibv_detach_mcast";
    const given = check.options("group", group, ["gid", "lid"]);
    const gid = parseGid("gid", given.gid);
    const lid = check.integer("lid", given.lid ?? 0, 0, check.MAX_U16);
    const handle = this.lifetime.use(call);
    if (this.made.type !== "ud") {
      throw new TypeError(`only a ud queue pair has multicast, and this is ${this.made.type}`);
    }
    const key = `${formatGid(gid)} ${lid}`;
    if (this.#groups.has(key) === member) return;
    succeeded(call, (member ? c.ibv_attach_mcast : c.ibv_detach_mcast)(handle, gid, lid), {
      EINVAL: `${formatGid(gid)} with LID ${lid} is not a multicast group for this port. Its GID must be a multicast ` +
        "address and, on InfiniBand, its LID from 0xc000 to 0xfffe; the queue pair must have been activated",
      ENOMEM: "the device has no room for another multicast group or member; see device.query()",
    });
    if (member) this.#groups.set(key, [gid, lid]);
    else this.#groups.delete(key);
  }
}
