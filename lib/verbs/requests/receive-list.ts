import { inner, inspectAs } from "../../support/mod.ts";
import type { RegisteredMemory } from "../memory/registered-memory.ts";
import { ListCore } from "./list-core.ts";
import { RECEIVE } from "./work-request.ts";

/**
 * A chain of `ibv_recv_wr` with their `ibv_sge`, filled in place and reused, for `postReceive`. It follows the rules
 * of a {@link SendList}.
 */
export class ReceiveList {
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

  /** Adds a receive into `length` bytes at `offset` in `region`. A datagram needs 40 bytes more than its payload. */
  receive(id: number | bigint, region: RegisteredMemory | null, offset: number, length: number): this {
    const chain = this[inner];
    const request = chain.next();
    request.shape(RECEIVE, 0, region, null);
    request.fill(id, offset, length, 0);
    chain.count++;
    return this;
  }

  /** Gives the last request one more segment to scatter to. */
  withSegment(region: RegisteredMemory, offset: number, length: number): this {
    this[inner].last().gather(region, offset, length);
    return this;
  }

  /** Changes the id and the first segment's range of request `index`. This is the fastest way to reuse a list. */
  update(index: number, id: number | bigint, offset: number, length: number): this {
    this[inner].at(index).refill(id, offset, length);
    return this;
  }
}

inspectAs(ReceiveList, "count", "capacity");
