import { ntohl } from "../../../ffi/byte-order.ts";
import type { RdmaError } from "../../../ffi/error.ts";
import { ibv_wc_flags, ibv_wc_opcode, ibv_wc_status } from "../../../structs/enums/requests.ts";
import { ibv_wc } from "../../../structs/verbs.ts";
import { check, inner, inspectAs } from "../../support/mod.ts";
import { type Datagram, readDatagram } from "../addressing/datagram.ts";
import { MAX_CAPACITY, outside } from "../requests/list-core.ts";
import { CompletionListCore } from "./completion-list-core.ts";
import { type CompletionStatus, statusName } from "./completion-status.ts";

// Indexes of 32-bit words. They are constants of this module, and not exported, so that the JIT folds them.
const WORDS = ibv_wc.size >> 2;
const ID = ibv_wc.offsetOf("wr_id") >> 2;
const STATUS = ibv_wc.offsetOf("status") >> 2;
const OPCODE = ibv_wc.offsetOf("opcode") >> 2;
const BYTE_LENGTH = ibv_wc.offsetOf("byte_len") >> 2;
const IMMEDIATE = ibv_wc.offsetOf("imm_data") >> 2;
const QP_NUMBER = ibv_wc.offsetOf("qp_num") >> 2;
const FLAGS = ibv_wc.offsetOf("wc_flags") >> 2;

/** What a completed request did. `"receive-write"` is a receive that a peer's write with immediate data used up. */
export type CompletionOpcode =
  | "send"
  | "write"
  | "read"
  | "compare-swap"
  | "fetch-add"
  | "atomic-write"
  | "flush"
  | "bind"
  | "invalidate"
  | "receive"
  | "receive-write"
  | "other";

/** One completion, copied out of a {@link CompletionList}. A failed one has no valid members beyond these. */
export type Completion =
  & {
    /** The request's id: a number, or a bigint if it is above 2^53 - 1. */
    readonly id: number | bigint;
    /** The number of the queue pair that it belongs to. */
    readonly qpNumber: number;
  }
  & ({
    readonly status: "IBV_WC_SUCCESS";
    readonly opcode: CompletionOpcode;
    readonly byteLength: number;
    readonly immediate: number | undefined;
    readonly invalidatedKey: number | undefined;
    readonly timestamp: bigint | undefined;
    readonly error?: undefined;
  } | {
    readonly status: Exclude<CompletionStatus, "IBV_WC_SUCCESS">;
    readonly error: RdmaError;
  });

export function opcodeOf(words: Int32Array, index: number): CompletionOpcode {
  switch (words[index * WORDS + OPCODE]) {
    case ibv_wc_opcode.IBV_WC_SEND:
      return "send";
    case ibv_wc_opcode.IBV_WC_RECV:
      return "receive";
    case ibv_wc_opcode.IBV_WC_RDMA_WRITE:
      return "write";
    case ibv_wc_opcode.IBV_WC_RDMA_READ:
      return "read";
    case ibv_wc_opcode.IBV_WC_RECV_RDMA_WITH_IMM:
      return "receive-write";
    case ibv_wc_opcode.IBV_WC_COMP_SWAP:
      return "compare-swap";
    case ibv_wc_opcode.IBV_WC_FETCH_ADD:
      return "fetch-add";
    case ibv_wc_opcode.IBV_WC_BIND_MW:
      return "bind";
    case ibv_wc_opcode.IBV_WC_LOCAL_INV:
      return "invalidate";
    default:
      return "other";
  }
}

/** MLNX_OFED has given these two numbers to other things, so they count only on a device that has the operations. */
function placementOpcodeOf({ words, source }: CompletionListCore, index: number): CompletionOpcode {
  const opcode = words[index * WORDS + OPCODE];
  if (opcode !== ibv_wc_opcode.IBV_WC_ATOMIC_WRITE && opcode !== ibv_wc_opcode.IBV_WC_FLUSH) return "other";
  return source!.context.placement.opcodes === 0
    ? "other"
    : opcode === ibv_wc_opcode.IBV_WC_FLUSH
    ? "flush"
    : "atomic-write";
}

export function byteLengthOf(words: Int32Array, index: number): number {
  return words[index * WORDS + BYTE_LENGTH] >>> 0;
}

export function qpNumberOf(words: Int32Array, index: number): number {
  return words[index * WORDS + QP_NUMBER];
}

export function immediateOf(words: Int32Array, index: number): number | undefined {
  const at = index * WORDS;
  return words[at + FLAGS] & ibv_wc_flags.IBV_WC_WITH_IMM ? ntohl(words[at + IMMEDIATE]) : undefined;
}

export function invalidatedKeyOf({ words, source }: CompletionListCore, index: number): number | undefined {
  const at = index * WORDS;
  const flag = ibv_wc_flags.IBV_WC_WITH_INV | (source?.context.provider.invalidationFlag ?? 0);
  return words[at + FLAGS] & flag ? words[at + IMMEDIATE] >>> 0 : undefined;
}

/** The first word of an entry that the last poll filled. */
function entry(entries: CompletionListCore, index: number): number {
  if (typeof index !== "number" || (index | 0) !== index || index < 0 || index >= entries.count) {
    throw outside(index, entries.count);
  }
  return index * WORDS;
}

/** The words of all entries, once it is known that the members of entry `index` are valid. */
function successful(entries: CompletionListCore, index: number): Int32Array {
  if (entries.words[entry(entries, index) + STATUS] !== 0) throw entries.error(index);
  return entries.words;
}

function wideId(high: number, low: number): number {
  if (high >>> 21 !== 0) throw new RangeError("the id is above 2^53 - 1; read it with bigId()");
  return high * 0x100000000 + (low >>> 0);
}

function failedStatus(entries: CompletionListCore, index: number, status: number): CompletionStatus {
  if (status !== ibv_wc_status.IBV_WC_WR_FLUSH_ERR) entries.explain(index, "ibv_poll_cq");
  return statusName(status);
}

/**
 * An array of `ibv_wc` that `cq.poll` fills and that is read in place. Reading numbers and names allocates nothing.
 *
 * Each method throws a `RangeError` for an index that the last poll did not fill. A failed completion has only an id,
 * a status, a queue pair number and an error, and reading anything else of it throws that error.
 */
export class CompletionList {
  /** @internal */
  declare readonly [inner]: CompletionListCore;

  /** Makes a list with room for `capacity` completions, at most 65,536. */
  constructor(capacity: number) {
    this[inner] = new CompletionListCore(check.integer("capacity", capacity, 1, MAX_CAPACITY));
  }

  /** How many completions it has room for. */
  get capacity(): number {
    return this[inner].capacity;
  }

  /** How many completions the last poll put in it. */
  get count(): number {
    return this[inner].count;
  }

  /**
   * The request's id.
   * @throws {RangeError} if it is above 2^53 - 1, which needs {@link bigId}.
   */
  id(index: number): number {
    const entries = this[inner];
    const at = entry(entries, index);
    const low = entries.words[at + ID];
    const high = entries.words[at + ID + 1];
    return high === 0 && low >= 0 ? low : wideId(high, low);
  }

  /** The request's id, with all 64 bits. */
  bigId(index: number): bigint {
    const at = entry(this[inner], index);
    const { words } = this[inner];
    return BigInt(words[at + ID + 1] >>> 0) << 32n | BigInt(words[at + ID] >>> 0);
  }

  /** `"IBV_WC_SUCCESS"`, or the name of the failure. */
  status(index: number): CompletionStatus {
    const entries = this[inner];
    const status = entries.words[entry(entries, index) + STATUS];
    return status === 0 ? "IBV_WC_SUCCESS" : failedStatus(entries, index, status);
  }

  /** Why the request failed, or undefined if it did not. A flushed request has the first failure as its `cause`. */
  error(index: number): RdmaError | undefined {
    const entries = this[inner];
    return entries.words[entry(entries, index) + STATUS] === 0 ? undefined : entries.error(index);
  }

  /** The number of the queue pair that the request belongs to. */
  qpNumber(index: number): number {
    return this[inner].words[entry(this[inner], index) + QP_NUMBER];
  }

  /** What the request did. */
  opcode(index: number): CompletionOpcode {
    const opcode = opcodeOf(successful(this[inner], index), index);
    return opcode === "other" ? placementOpcodeOf(this[inner], index) : opcode;
  }

  /** How many bytes a receive, read or atomic brought in. For a UD datagram that includes the 40 bytes before it. */
  byteLength(index: number): number {
    return byteLengthOf(successful(this[inner], index), index);
  }

  /** The immediate data that came with a receive, in host order, if there was any. */
  immediate(index: number): number | undefined {
    return immediateOf(successful(this[inner], index), index);
  }

  /** The key that the sender invalidated with its message, if it did. */
  invalidatedKey(index: number): number | undefined {
    successful(this[inner], index);
    return invalidatedKeyOf(this[inner], index);
  }

  /** When the request completed, in ticks of the device's clock, if its queue was made with `timestamps`. */
  timestamp(index: number): bigint | undefined {
    const entries = this[inner];
    successful(entries, index);
    return entries.source?.timestamps ? entries.timestamps[index] : undefined;
  }

  /** Splits a received datagram into its payload and its sender. `buffer` is the memory of that receive. */
  datagram(index: number, buffer: Uint8Array): Datagram {
    const byteLength = this.byteLength(index);
    if (!(buffer instanceof Uint8Array)) throw check.wrongType("buffer", "a Uint8Array", buffer);
    if (this.opcode(index) !== "receive" || this[inner].pair(index)?.datagrams === false) {
      throw new TypeError(`completion ${index} is not that of a receive on a ud or srd queue pair`);
    }
    if (buffer.length < byteLength) {
      throw new RangeError(`buffer must hold the ${byteLength} bytes that were received, and has ${buffer.length}`);
    }
    return readDatagram(this[inner], index, buffer, byteLength);
  }

  /** A copy of the whole completion, which outlives the next poll. */
  at(index: number): Completion {
    const wide = this.bigId(index);
    const id = wide > BigInt(Number.MAX_SAFE_INTEGER) ? wide : Number(wide);
    const qpNumber = this.qpNumber(index);
    const error = this.error(index);
    if (error) return { id, qpNumber, status: error.code as Exclude<CompletionStatus, "IBV_WC_SUCCESS">, error };
    return {
      id,
      qpNumber,
      status: "IBV_WC_SUCCESS",
      opcode: this.opcode(index),
      byteLength: this.byteLength(index),
      immediate: this.immediate(index),
      invalidatedKey: this.invalidatedKey(index),
      timestamp: this.timestamp(index),
    };
  }
}

inspectAs(CompletionList, "count", "capacity");
