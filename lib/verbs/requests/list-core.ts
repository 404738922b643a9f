import type { NativePointer } from "../../../ffi/runtime/mod.ts";
import { check } from "../../support/mod.ts";
import { checkRequest } from "./check-request.ts";
import { type Rules, UNCHECKED, type Verdict } from "./rules.ts";
import { WorkRequest } from "./work-request.ts";

/** The most entries that a list may have. */
export const MAX_CAPACITY = 65536;

/** The hidden half of a `SendList` or `ReceiveList`. It needs no check while `stamp` is the queue's and `linked` is `count`. */
export class ListCore implements Verdict {
  stamp = UNCHECKED;
  count = 0;
  linked = -1;
  /** A bit for each opcode of the requests that were last checked. */
  opcodes = 0;
  readonly pointer: NativePointer;
  declare readonly requests: WorkRequest[];
  private checked = 0;

  /** `size` is that of one request, where it is not an `ibv_send_wr`. */
  constructor(capacity: number, size?: number) {
    this.requests = WorkRequest.array(check.integer("capacity", capacity, 1, MAX_CAPACITY), this, size);
    this.pointer = this.requests[0].pointer;
    this.requests.forEach((request, i) => request.link(this.requests[i + 1] ?? null));
  }

  /** The request that an append fills. It joins the list only when `count` goes up. */
  next(): WorkRequest {
    if (this.count >= this.requests.length) throw this.full();
    return this.requests[this.count];
  }

  private full(): RangeError {
    return new RangeError(`the list is full at its capacity of ${this.count}; post it and call clear()`);
  }

  last(): WorkRequest {
    if (this.count === 0) throw new RangeError("the list is empty; add a request first");
    return this.requests[this.count - 1];
  }

  at(index: number): WorkRequest {
    if (typeof index !== "number" || (index | 0) !== index || index < 0 || index >= this.count) {
      throw outside(index, this.count);
    }
    return this.requests[index];
  }

  /** Checks the requests unless they have passed `rules` already, and ends the chain at the last. */
  prepare(call: string, rules: Rules): void {
    const { count, requests, linked } = this;
    if (this.stamp !== rules.stamp || count > this.checked) {
      this.stamp = UNCHECKED;
      let lasting = true;
      this.opcodes = 0;
      for (let i = 0; i < count; i++) {
        lasting = checkRequest(call, requests[i], rules, i) && lasting;
        this.opcodes |= 1 << requests[i].opcode;
      }
      this.checked = count;
      if (lasting) this.stamp = rules.stamp;
    }
    if (linked === count) return;
    if (linked > 0 && linked < requests.length) requests[linked - 1].link(requests[linked]);
    requests[count - 1].link(null);
    this.linked = count;
  }
}

/** The error for an index that is not that of one of a list's `count` entries. */
export function outside(index: unknown, count: number): Error {
  if (typeof index !== "number") return check.wrongType("index", "a number", index);
  return new RangeError(`index must be that of one of the list's ${count} entries, not ${index}`);
}
