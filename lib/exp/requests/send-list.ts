import { ibv_send_flags } from "../../../structs/enums/requests.ts";
import { inner } from "../../support/mod.ts";
import { type Destination, type RegisteredMemory, type RemoteRegion, SendList } from "../../verbs/mod.ts";
import type { ExpCompletionQueue } from "../completion-queue.ts";
import type { Role } from "../cross-channel/named-queue.ts";
import type { DcDestination } from "../dc/dc-endpoint.ts";
import { keyArgument, Layout } from "../keys/indirect-key-core.ts";
import type { IndirectKey, KeyAccess, KeyLayout } from "../keys/indirect-key.ts";
import type { ExpQueuePair } from "../queue-pairs/queue-pair.ts";
import { LOCAL, MASKED } from "./extension.ts";
import type { CalcOperation, CalcType, MaskedAdd, MaskedSwap } from "./operands.ts";
import { ExpSendListCore } from "./send-list-core.ts";

const SIGNALED = ibv_send_flags.IBV_SEND_SIGNALED;

/**
 * A chain of `ibv_exp_send_wr`, for the `postSend` of an {@link ExpQueuePair} or a `DcInitiator`. It has all that a
 * `SendList` has, and follows its rules. What a request needs of the queue pair is checked when the list is posted.
 */
export class ExpSendList extends SendList {
  /** @internal */
  declare readonly [inner]: ExpSendListCore;

  /** Makes a list with room for `capacity` requests, at most 65,536. */
  constructor(capacity: number) {
    super(1);
    this[inner] = new ExpSendListCore(capacity);
  }

  /** Addresses the last request, as each request of a DC initiator must be. */
  override to(destination: DcDestination | Destination): this {
    const chain = this[inner];
    const request = chain.last();
    chain.extensions[chain.count - 1].address(request, destination as DcDestination);
    return this;
  }

  /**
   * Adds to each field of the value at `remoteOffset` in `remote`. The old value lands at `offset` in `region`, in the
   * device's byte order: read it with {@link ExpQueuePair.readReply}.
   */
  maskedFetchAdd(
    id: number | bigint,
    region: RegisteredMemory,
    offset: number,
    remote: RemoteRegion,
    remoteOffset: number,
    operands: MaskedAdd,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    const extension = chain.extensions[chain.count];
    extension.addOperands(operands);
    extension.masked(request, region, remote, flags);
    extension.aim(request, id, offset, remoteOffset);
    chain.count++;
    return this;
  }

  /**
   * Replaces some bits of the value at `remoteOffset` in `remote`, if some bits of it are as expected. Either way the
   * old value lands as it does for {@link maskedFetchAdd}.
   */
  maskedCompareSwap(
    id: number | bigint,
    region: RegisteredMemory,
    offset: number,
    remote: RemoteRegion,
    remoteOffset: number,
    operands: MaskedSwap,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    const extension = chain.extensions[chain.count];
    extension.swapOperands(operands);
    extension.masked(request, region, remote, flags);
    extension.aim(request, id, offset, remoteOffset);
    chain.count++;
    return this;
  }

  /** Adds a request that gives `key` a layout. The key takes its new length at once, so later requests can use it. */
  bindKey(
    id: number | bigint,
    key: IndirectKey,
    layout: KeyLayout,
    access?: KeyAccess,
    flags: number = SIGNALED,
  ): this {
    const memory = keyArgument("bindKey", key);
    const checked = new Layout("bindKey", memory, layout, access);
    const chain = this[inner];
    const request = chain.next();
    chain.extensions[chain.count].bind(request, id, memory, checked, flags);
    memory.adopt(checked);
    chain.count++;
    return this;
  }

  /** Adds a request that takes away the layout of `key`, and with it every peer's access. */
  invalidateKey(id: number | bigint, key: IndirectKey, flags: number = SIGNALED): this {
    const chain = this[inner];
    const request = chain.next();
    chain.extensions[chain.count].invalidate(request, id, keyArgument("invalidateKey", key), flags);
    chain.count++;
    return this;
  }

  #order(id: number | bigint, role: Role, queue: unknown, count: unknown, flags: number): this {
    const chain = this[inner];
    const request = chain.next();
    chain.extensions[chain.count].order(request, id, role, queue, count, flags);
    chain.count++;
    return this;
  }

  /**
   * Adds a request that holds back those after it, until `cq` has had `count` more completions than the waits posted
   * earlier, by any queue pair, asked for. With 0 it ends at the same completion as the wait before it.
   */
  waitFor(id: number | bigint, cq: ExpCompletionQueue, count: number, flags: number = SIGNALED): this {
    return this.#order(id, "wait", cq, count, flags);
  }

  /** Adds a request that lets the next `count` managed sends of `qp` run. They must have been posted before this is. */
  enableSends(id: number | bigint, qp: ExpQueuePair, count: number | "all", flags: number = SIGNALED): this {
    return this.#order(id, "enableSends", qp, count, flags);
  }

  /** As {@link enableSends}, for managed receives. */
  enableReceives(id: number | bigint, qp: ExpQueuePair, count: number | "all", flags: number = SIGNALED): this {
    return this.#order(id, "enableReceives", qp, count, flags);
  }

  /**
   * Has the last request, a send or a write, reduce its data to one record. A record is 16 bytes: a big-endian 64-bit
   * value, and a tag.
   */
  withCalc(operation: CalcOperation, type: CalcType): this {
    const chain = this[inner];
    const request = chain.last();
    chain.extensions[chain.count - 1].calc(request, operation, type);
    return this;
  }

  /** Gives the last request one more segment, to gather from or, for a read, to scatter to. */
  override withSegment(region: RegisteredMemory, offset: number, length: number): this {
    const { opcode } = this[inner].last();
    if (opcode === MASKED) throw new TypeError("an atomic operation takes one segment");
    if (opcode === LOCAL) throw new TypeError("the last request carries no data, and so takes no segment");
    return super.withSegment(region, offset, length);
  }

  /**
   * Changes the id, the first segment's range and, if given, the remote offset of request `index`, and keeps the rest.
   * A masked atomic's length is its size, and a request that carries no data has an offset and a length of 0.
   */
  override update(index: number, id: number | bigint, offset: number, length: number, remoteOffset?: number): this {
    const chain = this[inner];
    const request = chain.at(index);
    if (request.opcode !== MASKED) return super.update(index, id, offset, length, remoteOffset);
    const extension = chain.extensions[index];
    if (length !== extension.size) {
      throw new RangeError(`length must be ${extension.size} for this atomic operation, not ${length}`);
    }
    if (remoteOffset === undefined) request.fill(id, offset, length, 0);
    else extension.aim(request, id, offset, remoteOffset);
    return this;
  }
}
