/**
 * What an `ibv_exp_send_wr` has beyond an `ibv_send_wr`. The two begin alike, so a `WorkRequest` fills and checks that
 * part. An operation that it does not know takes a stand-in opcode there, which `seal` replaces.
 */

import { addressOfView, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_exp_calc_data_size, ibv_exp_send_flags } from "../../../structs/enums/exp-requests.ts";
import { ibv_exp_umr_wr_type, ibv_exp_wr_opcode as opcodes } from "../../../structs/enums/exp-requests.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_send_flags } from "../../../structs/enums/requests.ts";
import { ibv_exp_send_wr } from "../../../structs/exp.ts";
import { check, Lifetime } from "../../support/mod.ts";
import { coreArgument, RECEIVE, remoteArgument } from "../../verbs/internal.ts";
import type { RemoteRegionCore, WorkRequest } from "../../verbs/internal.ts";
import { type NamedQueue, namedQueueArgument, type Role } from "../cross-channel/named-queue.ts";
import type { DcDestination } from "../dc/dc-endpoint.ts";
import type { IndirectKeyCore, Layout } from "../keys/indirect-key-core.ts";
import { CALC_OPERATIONS, CALC_TYPES, MAX_OPERAND_SIZE, OPERAND_SIZES } from "./operands.ts";
import type { MaskedAdd, MaskedSwap } from "./operands.ts";

const CALL = "ibv_exp_post_send";

// Indexes of 32-bit words, and of 64-bit ones. They are not exported, so that the JIT folds them.
type Member = Parameters<typeof ibv_exp_send_wr.offsetOf>[0];
const word = (member: Member): number => ibv_exp_send_wr.offsetOf(member) >> 2;
const wide = (member: Member): number => ibv_exp_send_wr.offsetOf(member) >> 3;
const OPCODE = word("exp_opcode");
const FLAGS = word("exp_send_flags");
const SUBJECT = wide("task.cqe_wait.cq");
const COUNT = word("task.cqe_wait.cq_count");
const CALC_OP = word("op.calc.calc_op");
const CALC_TYPE = word("op.calc.data_type");
const CALC_SIZE = word("op.calc.data_size");
const DC_HANDLE = wide("dc.ah");
const DC_KEY = wide("dc.dct_access_key");
const DC_NUMBER = word("dc.dct_number");
const LOG_SIZE = word("ext_op.masked_atomics.log_arg_sz");
const ATOMIC_ADDRESS = word("ext_op.masked_atomics.remote_addr");
const ATOMIC_KEY = word("ext_op.masked_atomics.rkey");
const OPERANDS = "ext_op.masked_atomics.wr_data.inline_data.op";
const ADDEND = wide(`${OPERANDS}.fetch_add.add_val`);
const BOUNDARIES = wide(`${OPERANDS}.fetch_add.field_boundary`);
const COMPARE_MASK = wide(`${OPERANDS}.cmp_swap.compare_mask`);
const EXPECTED = wide(`${OPERANDS}.cmp_swap.compare_val`);
const REPLACEMENT = wide(`${OPERANDS}.cmp_swap.swap_val`);
const SWAP_MASK = wide(`${OPERANDS}.cmp_swap.swap_mask`);
const FIRST_OPERAND = wide(OPERANDS);

const high = (flag: bigint): number => Number(flag >> 32n);
const WITH_CALC = high(ibv_exp_send_flags.IBV_EXP_SEND_WITH_CALC);
const WAIT_EN_LAST = high(ibv_exp_send_flags.IBV_EXP_SEND_WAIT_EN_LAST);
const ATOMIC_INLINE = high(ibv_exp_send_flags.IBV_EXP_SEND_EXT_ATOMIC_INLINE);
const { IBV_SEND_INLINE } = ibv_send_flags;

/** The stand-in for a masked atomic. Like a receive, it has the device write to its memory. */
export const MASKED = RECEIVE;

/** The stand-in for a request that has no memory and does not leave the device. */
export const LOCAL = 29;

/** How many words the two kinds of request have in common. */
const SHARED_WORDS = word("task");

/** What makes a request experimental. */
export type Kind = "standard" | "calc" | "masked" | "bind" | "invalidate" | Role;

export const ADD_KEYS = ["size", "addend", "boundaries"] as const;
export const SWAP_KEYS = ["size", "expected", "compareMask", "replacement", "swapMask"] as const;
export const DESTINATION_KEYS = ["addressHandle", "targetNumber", "accessKey"] as const;

/** As `check.options`, without the copy. */
function checkKeys(name: string, value: unknown, keys: readonly string[]): void {
  if (typeof value !== "object" || value === null) throw check.wrongType(name, "an object", value);
  for (const key in value) if (!keys.includes(key)) throw check.unknownOption(name, key, keys);
}

// A new shape clears a request's `other`, which is how an extension knows that it no longer applies.
const NOTHING = new Lifetime("request", 0n, [undefined], () => {});

export class Extension {
  /** The whole `ibv_exp_send_wr`, in both widths. */
  readonly words: Int32Array;
  readonly wides: BigUint64Array;
  readonly pointer: NativePointer;
  /** What it was when it was last sealed. */
  sealed: Kind = "standard";
  size = 0;
  subject: NamedQueue | null = null;
  key: IndirectKeyCore | null = null;
  layout: Layout | null = null;
  calcOperation = 0;
  calcType = 0;
  private kind: Kind = "standard";
  private opcode = 0;
  private highFlags = 0;
  private remote: RemoteRegionCore | null = null;
  /** Operands of more than 8 bytes, which the request holds by address. */
  private operands: BigUint64Array | undefined;
  private operandsAddress = 0n;

  constructor({ words, pointer }: WorkRequest) {
    this.words = words;
    this.pointer = pointer;
    this.wides = new BigUint64Array(words.buffer, words.byteOffset, words.length >> 1);
  }

  /** Whether it was sealed as an enable. */
  get enables(): boolean {
    return this.sealed === "enableSends" || this.sealed === "enableReceives";
  }

  /** Whether it was sealed as a bind or an invalidation. */
  get changesKey(): boolean {
    return this.sealed === "bind" || this.sealed === "invalidate";
  }

  kindOf(request: WorkRequest): Kind {
    return request.other === null ? "standard" : this.kind;
  }

  /** The bytes that a masked atomic's operands take. */
  get operandBytes(): number {
    return (this.opcode === opcodes.IBV_EXP_WR_EXT_MASKED_ATOMIC_CMP_AND_SWP ? 4 : 2) * this.size;
  }

  private become(request: WorkRequest, kind: Kind, opcode: number, highFlags: number, named: Lifetime): void {
    this.kind = kind;
    this.opcode = opcode;
    this.highFlags = highFlags;
    request.setOther(named);
  }

  /** Addresses a DC initiator's request. */
  address(request: WorkRequest, destination: DcDestination): void {
    checkKeys("to", destination, DESTINATION_KEYS);
    const { addressHandle, targetNumber, accessKey } = destination;
    check.integer("targetNumber", targetNumber, 0, check.MAX_U24);
    const key = check.uint64("accessKey", accessKey);
    const route = coreArgument(CALL, "addressHandle", addressHandle, "address handle");
    this.wides[DC_HANDLE] = route.lifetime.handle;
    this.wides[DC_KEY] = key;
    this.words[DC_NUMBER] = targetNumber;
    request.addressHandle = route.lifetime;
    request.addressDomain = route.domain;
    request.setOther(request.other);
  }

  calc(request: WorkRequest, operation: unknown, type: unknown): void {
    const [op, dataType] = [
      CALC_OPERATIONS.indexOf(check.choice("operation", operation, CALC_OPERATIONS)),
      CALC_TYPES.indexOf(check.choice("type", type, CALC_TYPES)),
    ];
    if (request.opcode > opcodes.IBV_EXP_WR_SEND) throw calcMisplaced();
    this.words[CALC_OP] = this.calcOperation = op;
    this.words[CALC_TYPE] = this.calcType = dataType;
    this.words[CALC_SIZE] = ibv_exp_calc_data_size.IBV_EXP_CALC_DATA_SIZE_64_BIT;
    this.become(request, "calc", 0, WITH_CALC, NOTHING);
  }

  /** Takes the operands of a masked add, and returns their size. Then call `masked`. */
  addOperands(operands: MaskedAdd): number {
    checkKeys("operands", operands, ADD_KEYS);
    const { size = 8, addend, boundaries = 0 } = operands;
    this.size = check.choice("size", size, OPERAND_SIZES);
    this.operand("addend", ADDEND, addend);
    this.operand("boundaries", BOUNDARIES, boundaries);
    this.opcode = opcodes.IBV_EXP_WR_EXT_MASKED_ATOMIC_FETCH_AND_ADD;
    return size;
  }

  /** Takes the operands of a masked swap, and returns their size. Then call `masked`. */
  swapOperands(operands: MaskedSwap): number {
    checkKeys("operands", operands, SWAP_KEYS);
    const { size = 8, expected, compareMask, replacement, swapMask } = operands;
    this.size = check.choice("size", size, OPERAND_SIZES);
    const all = (1n << BigInt(8 * size)) - 1n;
    this.operand("expected", EXPECTED, expected);
    this.operand("compareMask", COMPARE_MASK, compareMask === undefined ? all : compareMask);
    this.operand("replacement", REPLACEMENT, replacement);
    this.operand("swapMask", SWAP_MASK, swapMask === undefined ? all : swapMask);
    this.opcode = opcodes.IBV_EXP_WR_EXT_MASKED_ATOMIC_CMP_AND_SWP;
    return size;
  }

  private operand(name: string, at: number, given: unknown): void {
    const { size } = this;
    let value = typeof given === "bigint" ? given : check.uint64(name, given);
    if (BigInt.asUintN(8 * size, value) !== value) {
      throw new RangeError(`${name} must be from 0 to 2^${8 * size} - 1 for a size of ${size}, not ${value}`);
    }
    if (size <= 8) return void (this.wides[at] = value);
    if (this.operands === undefined) {
      this.operands = new BigUint64Array(new ArrayBuffer(4 * MAX_OPERAND_SIZE));
      this.operandsAddress = addressOfView(this.operands);
    }
    const start = (at - FIRST_OPERAND) * size;
    for (let i = 0; i < size; i += 8, value >>= 64n) this.operands[start + i >> 3] = value;
    this.wides[at] = this.operandsAddress + BigInt(start);
  }

  /** Makes the request the masked atomic whose operands it has just taken. Then call `aim`. */
  masked(request: WorkRequest, region: unknown, remote: unknown, flags: number): void {
    this.remote = remoteArgument(remote, ibv_access_flags.IBV_ACCESS_REMOTE_ATOMIC);
    request.shape(MASKED, flags, region, null);
    this.words[LOG_SIZE] = 31 - Math.clz32(this.size);
    this.words[ATOMIC_KEY] = this.remote.key;
    this.become(request, "masked", this.opcode, ATOMIC_INLINE, NOTHING);
  }

  /** Sets a masked atomic's range. If it throws, the request is as it was. */
  aim(request: WorkRequest, id: number | bigint, offset: number, remoteOffset: number): void {
    const { size, words } = this;
    const { low, high, length: remoteLength } = this.remote!;
    check.within(check.integer("remoteOffset", remoteOffset), size, remoteLength, "remoteOffset", "the remote region");
    const sum = (low >>> 0) + remoteOffset;
    if ((sum & size - 1) !== 0) {
      throw new RangeError(
        `remoteOffset ${remoteOffset} is not at a multiple of ${size} bytes, as this atomic must be`,
      );
    }
    request.fill(id, offset, size, 0);
    words[ATOMIC_ADDRESS] = sum;
    words[ATOMIC_ADDRESS + 1] = high + Math.floor(sum / 0x100000000);
  }

  private local(request: WorkRequest, id: number | bigint, flags: number): void {
    request.shape(LOCAL, flags, null, null);
    if (flags & IBV_SEND_INLINE) throw new TypeError("the request cannot be inline, as it sends no data");
    request.fill(id, 0, 0, 0);
  }

  /** Makes the request a wait or an enable. Both name their queue and their count in the same place. */
  order(request: WorkRequest, id: number | bigint, role: Role, queue: unknown, count: unknown, flags: number): void {
    const subject = namedQueueArgument(CALL, role, queue);
    const waits = role === "wait";
    // To the library, enabling 0 means enabling all.
    const amount = !waits && count === "all" ? 0 : check.integer("count", count, waits ? 0 : 1, check.MAX_I32);
    this.local(request, id, flags);
    this.wides[SUBJECT] = subject.lifetime.handle;
    this.words[COUNT] = amount;
    this.subject = subject;
    const enable = role === "enableSends" ? opcodes.IBV_EXP_WR_SEND_ENABLE : opcodes.IBV_EXP_WR_RECV_ENABLE;
    // With WAIT_EN_LAST the next count starts where this one ends.
    this.become(request, role, waits ? opcodes.IBV_EXP_WR_CQE_WAIT : enable, WAIT_EN_LAST, subject.lifetime);
  }

  /** Makes the request a bind. The key does not change until it adopts `layout`. */
  bind(request: WorkRequest, id: number | bigint, key: IndirectKeyCore, layout: Layout, flags: number): void {
    this.local(request, id, flags);
    this.key = key;
    this.layout = layout;
    this.become(request, "bind", opcodes.IBV_EXP_WR_UMR_FILL, 0, key.lifetime);
  }

  invalidate(request: WorkRequest, id: number | bigint, key: IndirectKeyCore, flags: number): void {
    this.local(request, id, flags);
    this.key = key;
    this.become(request, "invalidate", opcodes.IBV_EXP_WR_UMR_INVALIDATE, 0, key.lifetime);
  }

  /** Copies in the standard part of a request that lies elsewhere, once sealed. */
  share({ words }: WorkRequest): void {
    const opcode = this.words[OPCODE];
    for (let i = 0; i < SHARED_WORDS; i++) this.words[i] = words[i];
    this.words[OPCODE] = opcode;
  }

  /** Lets go of the objects that it named. */
  forget(): void {
    this.subject =
      this.key =
      this.layout =
      this.remote =
        null;
  }

  /** Writes the opcode and the flags. A layout of up to `maxInlineEntries` travels inside the request. */
  seal(request: WorkRequest, maxInlineEntries: number): void {
    const { words } = this;
    const kind = this.sealed = this.kindOf(request);
    words[OPCODE] = kind === "standard" || kind === "calc" ? request.opcode : this.opcode;
    words[FLAGS] = request.flags;
    words[FLAGS + 1] = kind === "standard" ? 0 : this.highFlags;
    if (kind !== "bind" && kind !== "invalidate") return;

    const { umr } = ibv_exp_send_wr.view(words).ext_op;
    umr.modified_mr = this.key!.lifetime.handle;
    if (kind === "invalidate") return;
    const { entries, repeat, access, array, numbers } = this.layout!;
    const inline = entries.length <= maxInlineEntries;
    if (inline) words[FLAGS] |= IBV_SEND_INLINE;
    umr.memory_objects = inline ? 0n : this.key!.listMemory;
    umr.umr_type = repeat ? ibv_exp_umr_wr_type.IBV_EXP_UMR_REPEAT : ibv_exp_umr_wr_type.IBV_EXP_UMR_MR_LIST;
    umr.exp_access = BigInt(access);
    umr.base_addr = 0n;
    umr.num_mrs = entries.length;
    // A list's address is in the same place as that of the blocks.
    Object.assign(umr.mem_list.rb, {
      mem_repeat_block_list: array,
      repeat_count: addressOfView(numbers),
      stride_dim: 1,
    });
  }
}

export function calcMisplaced(): TypeError {
  return new TypeError("a calc goes only with a write, or with a send that has no immediate and invalidates no key");
}
