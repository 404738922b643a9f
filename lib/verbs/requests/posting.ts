/** The provider's `post_send`, `post_recv` and `post_srq_recv`, and how they say which request they refused. */

import { Errno } from "../../../ffi/libc.ts";
import { addressOfView, backend, bindFast, type Bound, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_send_wr } from "../../../structs/verbs.ts";
import type { SendSlots } from "./send-slots.ts";
import { AWAITED, type WorkRequest } from "./work-request.ts";

const ID = ibv_send_wr.offsetOf("wr_id") >> 2;
const POST = { parameters: ["native", "native", "native"], result: "i32" } as const;

/** `int post(queue, requests, bad_request)`. */
export type Post = Bound<typeof POST>;

/** Posts the chain that starts at `first` by other means than one `Post`. Returns an errno value. */
export interface Poster {
  /** `opcodes` has a bit for each opcode that may be in the chain. */
  post(first: WorkRequest, opcodes: number): number;
}

let cell: { value: BigUint64Array; pointer: NativePointer } | undefined;

/** The `bad_wr` argument of every post. */
export function badRequestPointer(): NativePointer {
  if (cell) return cell.pointer;
  const value = new BigUint64Array(new ArrayBuffer(8));
  return (cell = { value, pointer: backend().pointer(addressOfView(value)) }).pointer;
}

/** Call this before a post that may fail without setting `bad_wr`, and that has then posted nothing. */
export function presumeRefused(first: WorkRequest): void {
  cell!.value[0] = first.address;
}

/**
 * After a failed post of the chain that starts at `first`: how many of its requests were posted all the same. A NULL
 * `bad_wr` means all of them: the software providers fill the queue, and only then tell the kernel, which can fail.
 * With `ENOMEM` it means none, from a provider that found its queue full at the start.
 */
export function postedBeforeRefusal(first: WorkRequest, errno: number): number {
  const refused = cell!.value[0];
  cell!.value[0] = 0n;
  let count = 0;
  for (let request: WorkRequest | null = first; request !== null; request = request.successor, count++) {
    if (request.address === refused) return count;
  }
  return refused === 0n && Math.abs(errno) !== Errno.ENOMEM ? count : 0;
}

/** Binds the provider's function at `entry`. See `Provider.hidesFullQueue`. */
export function bindPost(entry: bigint, hidesFullQueue = false): Post {
  const post = bindFast(entry, POST);
  if (!hidesFullQueue) return post;
  return (queue, first, bad) => post(queue, first, bad) || (cell!.value[0] !== 0n ? Errno.ENOMEM : 0);
}

/** Posts through `post_send` to a queue that builders post to as well, and whose slots must therefore be counted. */
export class CountingPoster implements Poster {
  readonly #post: Post;
  readonly #queue: NativePointer;
  readonly #slots: SendSlots;
  /** The ids of the chain, while tickets stand in their place. */
  readonly #ids: Int32Array;

  constructor(post: Post, queue: NativePointer, slots: SendSlots) {
    this.#post = post;
    this.#queue = queue;
    this.#slots = slots;
    this.#ids = new Int32Array(2 * slots.depth);
  }

  post(first: WorkRequest): number {
    const [slots, ids] = [this.#slots, this.#ids];
    if (slots.free === 0) return Errno.ENOMEM;
    let last = first;
    let count = 0;
    for (;; last = last.successor) {
      const { words } = last;
      words[ID] = slots.take(ids[2 * count] = words[ID], ids[2 * count + 1] = words[ID + 1]);
      words[ID + 1] = AWAITED;
      count++;
      if (last.successor === null || slots.free === 0) break;
    }
    const excess = last.successor;
    last.link(null);
    const result = this.#post(this.#queue, first.pointer, cell!.pointer);
    last.link(excess);
    let posted = result === 0 ? count : 0;
    for (let i = 0, request = first; i < count; i++, request = request.successor!) {
      request.words[ID] = ids[2 * i];
      request.words[ID + 1] = ids[2 * i + 1];
      if (result !== 0 && request.address === cell!.value[0]) posted = i;
    }
    slots.giveBack(count - posted);
    if (result !== 0 || excess === null) return result;
    cell!.value[0] = excess.address;
    return Errno.ENOMEM;
  }
}
