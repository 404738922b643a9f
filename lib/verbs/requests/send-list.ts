import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check, inner, inspectAs } from "../../support/mod.ts";
import type { Destination } from "../addressing/address-handle.ts";
import type { RegisteredMemory } from "../memory/registered-memory.ts";
import type { RemoteRegion } from "../memory/remote-region.ts";
import { ListCore } from "./list-core.ts";
import { checkDestination } from "./request-arguments.ts";

const SIGNALED = ibv_send_flags.IBV_SEND_SIGNALED;
const SEND = ibv_wr_opcode.IBV_WR_SEND;
const WRITE = ibv_wr_opcode.IBV_WR_RDMA_WRITE;
const READ = ibv_wr_opcode.IBV_WR_RDMA_READ;

/** The flags of a request in a {@link SendList}, to be joined with `|`. The default is `signaled` alone. */
export const SendFlags: {
  /** No flag: the request makes no completion unless it fails. A later request must be signaled to free its slot. */
  readonly none: number;
  /** The request makes a completion. */
  readonly signaled: number;
  /** The data is copied as it is posted, so its memory is free again at once. At most the queue pair's `maxInline`. */
  readonly inline: number;
  /** The request starts only after earlier reads and atomics have completed. */
  readonly fence: number;
  /** The message wakes a receiver that waits for solicited completions only. */
  readonly solicited: number;
} = Object.freeze({
  none: 0,
  signaled: SIGNALED,
  inline: ibv_send_flags.IBV_SEND_INLINE,
  fence: ibv_send_flags.IBV_SEND_FENCE,
  solicited: ibv_send_flags.IBV_SEND_SOLICITED,
});

/**
 * A chain of `ibv_send_wr` with their `ibv_sge`, filled in place and reused, for `qp.postSend`. Nothing here allocates
 * per request. Posting does not empty the list, and it may be changed as soon as the post returns.
 *
 * An `id` is any unsigned 64-bit value, and comes back in the completion. A `region` may be `null` when the length is
 * 0. Each method throws a `TypeError` or `RangeError` that names a bad argument, and then leaves the list as it was.
 */
export class SendList {
  /** @internal */
  declare readonly [inner]: ListCore;

  /** Makes a list with room for `capacity` requests, at most 65,536. */
  constructor(capacity: number) {
    this[inner] = new ListCore(capacity);
  }

  /** How many requests it has room for. */
  get capacity(): number {
    return this[inner].requests.length;
  }

  /** How many requests it holds. */
  get count(): number {
    return this[inner].count;
  }

  /** Empties the list. */
  clear(): this {
    this[inner].count = 0;
    return this;
  }

  /** Adds a send of `length` bytes at `offset` in `region`. */
  send(
    id: number | bigint,
    region: RegisteredMemory | null,
    offset: number,
    length: number,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(SEND, flags, region, null);
    request.fill(id, offset, length, 0);
    chain.count++;
    return this;
  }

  /** Adds an RDMA write of `length` bytes, from `offset` in `region` to `remoteOffset` in `remote`. */
  write(
    id: number | bigint,
    region: RegisteredMemory | null,
    offset: number,
    length: number,
    remote: RemoteRegion,
    remoteOffset: number = 0,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(WRITE, flags, region, remote);
    request.fill(id, offset, length, remoteOffset);
    chain.count++;
    return this;
  }

  /** Adds an RDMA read of `length` bytes, to `offset` in `region` from `remoteOffset` in `remote`. */
  read(
    id: number | bigint,
    region: RegisteredMemory | null,
    offset: number,
    length: number,
    remote: RemoteRegion,
    remoteOffset: number = 0,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(READ, flags, region, remote);
    request.fill(id, offset, length, remoteOffset);
    chain.count++;
    return this;
  }

  /** Adds `addend` to the 64-bit value at `remoteOffset` in `remote`. The old value lands at `offset` in `region`. */
  fetchAdd(
    id: number | bigint,
    region: RegisteredMemory,
    offset: number,
    remote: RemoteRegion,
    remoteOffset: number,
    addend: number | bigint,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(ibv_wr_opcode.IBV_WR_ATOMIC_FETCH_AND_ADD, flags, region, remote);
    request.fill(id, offset, 8, remoteOffset);
    request.setOperands("addend", addend, 0);
    chain.count++;
    return this;
  }

  /**
   * Replaces the 64-bit value at `remoteOffset` in `remote` if it equals `expected`. Either way the old value lands at
   * `offset` in `region`.
   */
  compareSwap(
    id: number | bigint,
    region: RegisteredMemory,
    offset: number,
    remote: RemoteRegion,
    remoteOffset: number,
    expected: number | bigint,
    replacement: number | bigint,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(ibv_wr_opcode.IBV_WR_ATOMIC_CMP_AND_SWP, flags, region, remote);
    request.fill(id, offset, 8, remoteOffset);
    request.setOperands("expected", expected, replacement);
    chain.count++;
    return this;
  }

  /** Stores a 64-bit `value` at `remoteOffset` in `remote`, so that no reader sees a part of it. See `qp.atomicWrite`. */
  atomicWrite(
    id: number | bigint,
    remote: RemoteRegion,
    remoteOffset: number,
    value: number | bigint,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    chain.next().atomicWrite(id, flags, remote, remoteOffset, value);
    chain.count++;
    return this;
  }

  /** Adds a flush of earlier writes to `length` bytes at `remoteOffset` in `remote`. See `qp.flush`. */
  flush(
    id: number | bigint,
    remote: RemoteRegion,
    remoteOffset: number,
    length: number,
    persistent: boolean = false,
    flags: number = SIGNALED,
  ): this {
    const chain = this[inner];
    chain.next().flush(
      id,
      flags,
      remote,
      remoteOffset,
      check.integer("length", length),
      check.flag("persistent", persistent),
    );
    chain.count++;
    return this;
  }

  /** Adds a local invalidation of `remoteKey`, the key of a type 2 memory window. */
  invalidate(id: number | bigint, remoteKey: number, flags: number = SIGNALED): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(ibv_wr_opcode.IBV_WR_LOCAL_INV, flags, null, null);
    request.fill(id, 0, 0, 0);
    request.setInvalidate("remoteKey", remoteKey);
    chain.count++;
    return this;
  }

  /** Gives the last request one more segment, to gather from or, for a read, to scatter to. */
  withSegment(region: RegisteredMemory, offset: number, length: number): this {
    this[inner].last().gather(region, offset, length);
    return this;
  }

  /** Gives the last request, a send or a write, 32 bits of immediate data in host order. It then uses up a receive. */
  withImmediate(immediate: number): this {
    this[inner].last().setImmediate(immediate);
    return this;
  }

  /** Has the last request, a send, invalidate `remoteKey` at its receiver. */
  withInvalidate(remoteKey: number): this {
    this[inner].last().setInvalidate("remoteKey", remoteKey);
    return this;
  }

  /** Names the shared receive queue that the last request goes to, as each request on an XRC queue pair must. */
  withSrqNumber(srqNumber: number): this {
    this[inner].last().setSrqNumber(srqNumber);
    return this;
  }

  /** Addresses the last request, as each on a UD or SRD queue pair must be. */
  to(destination: Destination): this {
    checkDestination(destination);
    const { addressHandle, qpNumber, qkey } = destination;
    this[inner].last().setDestination(addressHandle, qpNumber, qkey);
    return this;
  }

  /**
   * Changes the id, the first segment's range and, if given, the remote offset of request `index`, and keeps the rest.
   * This is the fastest way to reuse a list.
   */
  update(index: number, id: number | bigint, offset: number, length: number, remoteOffset?: number): this {
    const request = this[inner].at(index);
    if (remoteOffset === undefined) request.refill(id, offset, length);
    else request.fill(id, offset, length, remoteOffset);
    return this;
  }
}

inspectAs(SendList, "count", "capacity");
