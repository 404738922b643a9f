/**
 * Counts the slots in use of a send queue that is posted to through builders. `post_send` refuses a request that does
 * not fit, but a builder returns nothing, and on a full queue libmlx5's overwrite the last request or crash.
 *
 * A slot is free once its request's completion, or a later one, has been polled. The program's ids need not be unique,
 * so each request goes to C with a ticket as its id, and polling puts the program's id back.
 */

import { ibv_wc_status } from "../../../structs/enums/requests.ts";
import { ibv_wc } from "../../../structs/verbs.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import { AWAITED } from "./work-request.ts";

const WORDS = ibv_wc.size >> 2;
const ID = ibv_wc.offsetOf("wr_id") >> 2;
const STATUS = ibv_wc.offsetOf("status") >> 2;
const QP_NUMBER = ibv_wc.offsetOf("qp_num") >> 2;

/** A ticket is the low half of an id whose high half is `AWAITED`. It is negative, which no operation's index is. */
const TICKET = 1 << 31;

/** In place of an id's low half, under `AWAITED`: a request that the library added before one of the program's. */
export const HIDDEN = -1;

export class SendSlots {
  /** How many more requests fit. */
  free: number;
  readonly depth: number;
  readonly qpNumber: number;
  /** The id of the request in each slot, as two words. */
  private readonly ids: Int32Array;
  private readonly mask: number;
  private next = 0;
  /** How a hidden request failed. The program's request is flushed after it, and reports this instead. */
  private hiddenStatus = 0;

  constructor(qpNumber: number, depth: number) {
    this.qpNumber = qpNumber;
    this.free = this.depth = depth;
    this.mask = (1 << 32 - Math.clz32(depth)) - 1;
    this.ids = new Int32Array(2 * (this.mask + 1));
  }

  /** Takes a slot, which must be free, for a request with this id. Returns its ticket. */
  take(low: number, high: number): number {
    const slot = this.next;
    this.next = slot + 1 & this.mask;
    this.free--;
    this.ids[2 * slot] = low;
    this.ids[2 * slot + 1] = high;
    return slot | TICKET;
  }

  /** Frees the last `count` slots that were taken, as C has refused their requests. */
  giveBack(count: number): void {
    this.next = this.next - count & this.mask;
    this.free += count;
  }

  /** Frees every slot, as resetting the queue pair does. */
  clear(): void {
    this.free = this.depth;
    this.hiddenStatus = 0;
  }

  /** Frees the slots up to that of the completion at `at`, and restores its id. Returns false if it is hidden. */
  redeem(words: Int32Array, at: number): boolean {
    const slot = words[at + ID] & this.mask;
    this.free = this.depth - (this.next - slot - 1 & this.mask);
    const low = words[at + ID] = this.ids[2 * slot];
    const high = words[at + ID + 1] = this.ids[2 * slot + 1];
    if (low === HIDDEN && high === AWAITED) {
      if (words[at + STATUS] !== ibv_wc_status.IBV_WC_WR_FLUSH_ERR) this.hiddenStatus = words[at + STATUS];
      return false;
    }
    if (this.hiddenStatus !== 0) {
      words[at + STATUS] = this.hiddenStatus;
      this.hiddenStatus = 0;
    }
    return true;
  }
}

/** The counted send queues of one completion queue. */
export class CountedQueues {
  readonly byNumber: Map<number, SendSlots> = new Map();
  private recent: SendSlots | undefined;

  delete(slots: SendSlots): void {
    this.byNumber.delete(slots.qpNumber);
    this.recent = undefined;
  }

  /** Turns the tickets in what C has just returned back into ids, and drops the hidden completions. */
  redeem(entries: CompletionListCore, timestamps: boolean): void {
    const { words, count } = entries;
    entries.count = 0;
    for (let i = 0, at = 0; i < count; i++, at += WORDS) {
      if (words[at + ID + 1] === AWAITED && words[at + ID] < 0) {
        const number = words[at + QP_NUMBER];
        const slots = this.recent?.qpNumber === number ? this.recent : this.recent = this.byNumber.get(number);
        if (!slots?.redeem(words, at)) continue;
      }
      if (entries.count === i) entries.count++;
      else entries.append(entries, i, timestamps);
    }
  }
}
