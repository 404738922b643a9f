import type { RdmaError } from "../../../ffi/error.ts";
import { addressOfView, backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_wc_status } from "../../../structs/enums/requests.ts";
import { ibv_wc } from "../../../structs/verbs.ts";
import type { DeviceCore, KnownQueuePair } from "../devices/device-core.ts";
import { completionError, flushedError } from "./completion-status.ts";

const WORDS = ibv_wc.size >> 2;
const STATUS = ibv_wc.offsetOf("status") >> 2;
const VENDOR_ERROR = ibv_wc.offsetOf("vendor_err") >> 2;
const QP_NUMBER = ibv_wc.offsetOf("qp_num") >> 2;
const { IBV_WC_SUCCESS, IBV_WC_WR_FLUSH_ERR, IBV_WC_RETRY_EXC_ERR, IBV_WC_LOC_QP_OP_ERR } = ibv_wc_status;

/** The hidden half of a `CompletionList`: an array of `ibv_wc`, and what the last poll put in it. */
export class CompletionListCore {
  count = 0;
  declare readonly words: Int32Array;
  declare readonly capacity: number;
  readonly pointer: NativePointer;
  /** The completion queue that filled it. */
  source: { readonly context: DeviceCore; readonly timestamps: boolean } | null = null;
  #timestamps: BigUint64Array | undefined;

  constructor(capacity: number) {
    this.words = new Int32Array(new ArrayBuffer(capacity * ibv_wc.size));
    this.capacity = capacity;
    this.pointer = backend().pointer(addressOfView(this.words));
  }

  /** `ibv_wc` has no member for the timestamp, so these lie beside it. */
  get timestamps(): BigUint64Array {
    return this.#timestamps ??= new BigUint64Array(this.capacity);
  }

  view(index: number): ibv_wc {
    return ibv_wc.view(this.words, index * ibv_wc.size);
  }

  /** Copies entry `index` of `from`, which has timestamps or not, to the end of these. */
  append(from: CompletionListCore, index: number, timestamps: boolean): void {
    const at = this.count++;
    for (let word = 0; word < WORDS; word++) this.words[at * WORDS + word] = from.words[index * WORDS + word];
    if (timestamps) this.timestamps[at] = from.timestamps[index];
  }

  /** The queue pair that an entry belongs to, if it is still open. */
  pair(index: number): KnownQueuePair | undefined {
    return this.source?.context.queuePairs.get(this.words[index * WORDS + QP_NUMBER]);
  }

  /** The error for an entry that failed by itself. Its queue pair keeps it as the cause of the flushes that follow. */
  explain(index: number, call: string): RdmaError {
    const status = this.words[index * WORDS + STATUS];
    const pair = this.pair(index);
    const silent = status === IBV_WC_RETRY_EXC_ERR;
    const trouble = silent || status === IBV_WC_LOC_QP_OP_ERR ? pair?.portTrouble() : undefined;
    const note = trouble ?? (silent ? pair?.silenceAdvice() : undefined);
    const vendorError = this.words[index * WORDS + VENDOR_ERROR] >>> 0;
    const own = this.source?.context.provider.vendorErrors[vendorError];
    const reported = completionError(call, status, vendorError, note, own);
    // A removal can take a region away before it stops the queue pair.
    const error = (this.source?.context.explain(reported) ?? reported) as RdmaError;
    pair?.noteFailure(error);
    return error;
  }

  /** The error for any entry that did not succeed. */
  error(index: number): RdmaError {
    const call = "ibv_poll_cq";
    if (this.words[index * WORDS + STATUS] !== IBV_WC_WR_FLUSH_ERR) return this.explain(index, call);
    const pair = this.pair(index);
    for (let other = 0; pair && !pair.failure && other < this.count; other++) {
      const status = this.words[other * WORDS + STATUS];
      if (status !== IBV_WC_SUCCESS && status !== IBV_WC_WR_FLUSH_ERR) this.explain(other, call);
    }
    pair?.investigate();
    return flushedError(call, pair?.failure);
  }
}

/** Completions of lists, met while polling for awaited operations, and kept in order for the program's next poll. */
export class KeptCompletions {
  size = 0;
  #entries: CompletionListCore | undefined;
  readonly #timestamps: boolean;

  constructor(timestamps: boolean) {
    this.#timestamps = timestamps;
  }

  push(from: CompletionListCore, index: number): void {
    let entries = this.#entries ??= new CompletionListCore(64);
    if (entries.count === entries.capacity) {
      const { size } = this;
      const larger = new CompletionListCore(Math.max(64, 2 * size));
      this.moveTo(larger);
      this.#entries = entries = larger;
      this.size = size;
    }
    entries.append(from, index, this.#timestamps);
    this.size++;
  }

  /** Replaces what `target` holds with the oldest entries that fit in it. */
  moveTo(target: CompletionListCore): number {
    const entries = this.#entries;
    target.count = 0;
    if (!entries) return 0;
    for (; this.size > 0 && target.count < target.capacity; this.size--) {
      target.append(entries, entries.count - this.size, this.#timestamps);
    }
    if (this.size === 0) entries.count = 0;
    return target.count;
  }
}
