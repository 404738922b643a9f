/**
 * One `ibv_send_wr` or `ibv_recv_wr` in place, with its scatter/gather entries.
 *
 * A request has a shape (opcode, flags, regions) and a range (id, offset, length). The shape is checked
 * when it changes, and against a queue when it is next posted. Filling the same shape again checks only the range,
 * which is what makes a loop nearly as fast as C.
 *
 * A destination and immediate data are added after the shape is given, so giving it again drops them. That only suspends
 * the verdict. It holds again once the same parts have been added, with any values, and nothing else has changed.
 *
 * Here and in the other classes of the fast path, fields that hold objects are `declare`d. A field that begins as
 * undefined makes V8 forget its class, and check it again on every use.
 */

import { htonl } from "../../../ffi/byte-order.ts";
import { backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_send_wr, ibv_sge } from "../../../structs/verbs.ts";
import { check, type Lifetime } from "../../support/mod.ts";
import type { AddressHandle } from "../addressing/address-handle.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import type { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import { halves, type RemoteRegionCore } from "../memory/remote-region.ts";
import { Gathered } from "./gathered.ts";
import { isAtomic, isPlacement, memoryArgument, remoteAccessFor, remoteArgument } from "./request-arguments.ts";
import { Route } from "./route.ts";
import { NO_RULES, UNCHECKED, type Verdict } from "./rules.ts";
import { check64, put64, putAddress } from "./words.ts";

// Indexes of 32-bit words. They are constants of this module, and not exported, so that the JIT folds them.
// An ibv_recv_wr is the first four members of an ibv_send_wr, so one layout serves both.
const ID = ibv_send_wr.offsetOf("wr_id") >> 2;
const NEXT = ibv_send_wr.offsetOf("next") >> 2;
const SG_LIST = ibv_send_wr.offsetOf("sg_list") >> 2;
const NUM_SGE = ibv_send_wr.offsetOf("num_sge") >> 2;
const OPCODE = ibv_send_wr.offsetOf("opcode") >> 2;
const FLAGS = ibv_send_wr.offsetOf("send_flags") >> 2;
const IMMEDIATE = ibv_send_wr.offsetOf("imm_data") >> 2;
const REMOTE_ADDRESS = ibv_send_wr.offsetOf("wr.rdma.remote_addr") >> 2;
const RDMA_KEY = ibv_send_wr.offsetOf("wr.rdma.rkey") >> 2;
const COMPARE_ADD = ibv_send_wr.offsetOf("wr.atomic.compare_add") >> 2;
const SWAP = ibv_send_wr.offsetOf("wr.atomic.swap") >> 2;
const ATOMIC_KEY = ibv_send_wr.offsetOf("wr.atomic.rkey") >> 2;
const XRC_NUMBER = ibv_send_wr.offsetOf("qp_type.xrc.remote_srqn") >> 2;
const SGE_SIZE = ibv_sge.size;
const SGE_WORDS = SGE_SIZE >> 2;
const SGE_ADDRESS = ibv_sge.offsetOf("addr") >> 2;
const SGE_LENGTH = ibv_sge.offsetOf("length") >> 2;
const ID_AFTER_SEGMENT = SGE_WORDS + ID;
const SGE_KEY = ibv_sge.offsetOf("lkey") >> 2;

const { IBV_WR_SEND, IBV_WR_SEND_WITH_IMM, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_WRITE_WITH_IMM } = ibv_wr_opcode;
const { IBV_SEND_FENCE, IBV_SEND_SIGNALED, IBV_SEND_SOLICITED, IBV_SEND_INLINE } = ibv_send_flags;
const ALL_FLAGS = IBV_SEND_FENCE | IBV_SEND_SIGNALED | IBV_SEND_SOLICITED | IBV_SEND_INLINE;
const MAX_LENGTH = 0x7fffffff;
const MODIFIED = -1;
/** What a form may have besides its opcode. */
const [OPCODE_BITS, HAS_DESTINATION, HAS_IMMEDIATE] = [0xff, 0x100, 0x200];
const CACHE_LINE = 64;

/** Stands for the opcode of a receive request, which has none. */
export const RECEIVE = 30;

/** The high word of the ids of awaited operations, which tells their completions from those of lists. */
export const AWAITED = 0x2dfa17ed;

/** The form of a request with this opcode and these added parts, as {@link WorkRequest.moves} takes it. */
export function formOf(opcode: number, destination: boolean, immediate: boolean): number {
  return opcode | (destination ? HAS_DESTINATION : 0) | (immediate ? HAS_IMMEDIATE : 0);
}

/** No device takes this many segments, so a request stops growing here. */
const MAX_SEGMENTS = 1024;

export class WorkRequest {
  /** The request. */
  declare readonly words: Int32Array;
  /** Its first scatter/gather entry, and the request, which follows that in memory. */
  declare readonly segment: Int32Array;
  declare readonly verdict: Verdict;

  // What the range is checked against. `quickLength` is 0 whenever the range needs more than the quick check.
  private quickLength = 0;
  private quickEnd = 0;
  private baseLow = 0;
  private baseHigh = 0;
  remoteOffset = 0;

  // The shape, as the caller gave it.
  private form = MODIFIED;
  private region: unknown = null;
  private remote: unknown = null;
  flags = 0;

  opcode = MODIFIED;
  memory: RegisteredMemoryCore | null = null;
  gathered: Gathered | null = null;
  /** The address handle of a datagram, and the protection domain that it belongs to. */
  addressHandle: Lifetime | null = null;
  addressDomain: ProtectionDomainCore | null = null;
  /** The last destination that it was given, which counts only while `addressHandle` is set. */
  route: Route | null = null;
  hasSrqNumber = false;
  /** Anything else that the request points to. */
  other: Lifetime | null = null;
  successor: WorkRequest | null = null;
  private target: RemoteRegionCore | null = null;
  private allowedLength = 0;
  /** The remote bytes that an atomic write or a flush covers, which no local segment says. */
  private reach = 0;
  /** Its verdict has this stamp, which no other request gives, while it is suspended. */
  declare private readonly suspendedStamp: number;
  private stampBefore = UNCHECKED;
  private formBefore = MODIFIED;

  readonly address: bigint;
  readonly pointer: NativePointer;
  declare private readonly low: number;
  declare private readonly high: number;
  private readonly segmentLow: number;
  private readonly segmentHigh: number;

  private constructor(buffer: ArrayBuffer, base: bigint, byteOffset: number, size: number, verdict: Verdict) {
    this.segment = new Int32Array(buffer, byteOffset, SGE_SIZE + size >> 2);
    this.words = new Int32Array(buffer, byteOffset + SGE_SIZE, size >> 2);
    this.verdict = verdict;
    this.suspendedStamp = NO_RULES.stamp - 1 - byteOffset;
    this.address = base + BigInt(byteOffset + SGE_SIZE);
    this.pointer = backend().pointer(this.address);
    ({ low: this.low, high: this.high } = halves(this.address));
    ({ low: this.segmentLow, high: this.segmentHigh } = halves(base + BigInt(byteOffset)));
  }

  /** Makes `count` requests in one block, each of `size` bytes. With no shared `verdict`, each has its own. */
  static array(count: number, verdict?: Verdict, size: number = ibv_send_wr.size): WorkRequest[] {
    const stride = Math.ceil((size + SGE_SIZE) / 16) * 16;
    const buffer = new ArrayBuffer(count * stride + CACHE_LINE);
    const base = backend().addressOf(buffer);
    const start = Number(-base & BigInt(CACHE_LINE - 1));
    const requests: WorkRequest[] = [];
    for (let i = 0; i < count; i++) {
      requests.push(new WorkRequest(buffer, base, start + i * stride, size, verdict ?? { stamp: UNCHECKED }));
    }
    return requests;
  }

  /** The bytes that it carries, over all its segments. */
  get length(): number {
    return this.segment[SGE_LENGTH] + (this.gathered?.length ?? 0);
  }

  /** Where its first segment starts in its region. */
  get offset(): number {
    const { segment } = this;
    const high = segment[SGE_ADDRESS + 1] - this.baseHigh | 0;
    return high * 0x100000000 + (segment[SGE_ADDRESS] >>> 0) - (this.baseLow >>> 0);
  }

  /** Its array of `ibv_sge`, of which the first may be empty. */
  get segments(): Int32Array {
    return this.gathered !== null && this.gathered.count > 0 ? this.gathered.words : this.segment;
  }

  get firstLength(): number {
    return this.segment[SGE_LENGTH];
  }

  /** Whether it names memory of a peer. */
  get remoteMemory(): boolean {
    return this.target !== null;
  }

  get segmentCount(): number {
    return this.words[NUM_SGE];
  }

  /** Gives the request a shape, which costs four comparisons if it has that shape already. Then call `fill`. */
  shape(opcode: number, flags: number, region: unknown, remote: unknown): void {
    if (!this.moves(opcode, region, remote) || this.flags !== flags) this.change(opcode, flags, region, remote);
  }

  /** Whether it has this form and these regions, whatever its flags. */
  moves(form: number, region: unknown, remote: unknown): boolean {
    // V8 leaves its compiled code to compare two nulls, so a send or a receive is not asked for its remote.
    return this.form === form && this.region === region && (this.target === null || this.remote === remote);
  }

  private change(opcode: number, flags: number, region: unknown, remote: unknown): void {
    const { form, memory, verdict, words } = this;
    if (
      (form & OPCODE_BITS) !== opcode || this.flags !== flags || !this.moves(form, region, remote) ||
      (memory !== null && (memory.lifetime.open === false || memory.detached))
    ) return this.reshape(opcode, flags, region, remote);
    this.formBefore = form;
    this.stampBefore = verdict.stamp;
    verdict.stamp = this.suspendedStamp;
    words[OPCODE] = this.form = this.opcode = opcode;
    words[IMMEDIATE] = 0;
    this.addressHandle = null;
  }

  /** Notes a part that it did not have. */
  private add(part: number): void {
    const { verdict } = this;
    const form = this.form |= part;
    if (verdict.stamp !== this.suspendedStamp) verdict.stamp = UNCHECKED;
    else if (form === this.formBefore) verdict.stamp = this.stampBefore;
  }

  private reshape(opcode: number, flags: number, region: unknown, remote: unknown): void {
    check.integer("flags", flags, 0, ALL_FLAGS);
    const memory = region === null ? null : memoryArgument("ibv_post_send", "region", region);
    const needed = remoteAccessFor(opcode);
    const target = needed === 0 ? null : remoteArgument(remote, needed);

    this.form = this.opcode = opcode;
    this.flags = flags;
    this.region = region;
    this.remote = remote;
    this.memory = memory;
    this.target = target;
    this.addressHandle = this.addressDomain = this.other = null;
    this.route?.forget();
    this.hasSrqNumber = false;
    if (this.gathered) this.gathered.count = this.gathered.length = 0;
    this.baseLow = memory ? memory.low : 0;
    this.baseHigh = memory ? memory.high : 0;
    // The quick fill writes the low half of the address alone, so it ends where that would carry.
    this.quickEnd = memory ? Math.min(memory.length, MAX_LENGTH, 0x100000000 - (memory.low >>> 0)) | 0 : 0;
    this.quickLength = this.allowedLength = this.reach = 0;
    this.verdict.stamp = UNCHECKED;

    this.words[OPCODE] = opcode;
    this.words[FLAGS] = flags;
    // Soft-RoCE refuses a binding that has anything left here.
    this.words[IMMEDIATE] = 0;
    this.segment[SGE_KEY] = memory ? memory.localKey : 0;
    if (target) this.words[isAtomic(opcode) || isPlacement(opcode) ? ATOMIC_KEY : RDMA_KEY] = target.key;
  }

  /** Sets the range. If it throws, the request is as it was. */
  fill(id: number | bigint, offset: number, length: number, remoteOffset: number): void {
    if (remoteOffset !== this.remoteOffset) this.fillAndAim(id, offset, length, remoteOffset);
    else if (!this.fillQuickly(id, offset, length)) this.fillAnyRange(id, offset, length, remoteOffset);
  }

  /** Sets the range, and keeps the remote offset. */
  refill(id: number | bigint, offset: number, length: number): void {
    if (!this.fillQuickly(id, offset, length)) this.fillAnyRange(id, offset, length, this.remoteOffset);
  }

  /** Does nothing, and returns false, unless the range is of the usual kind. */
  private fillQuickly(id: number | bigint, offset: number, length: number): boolean {
    if (
      typeof id !== "number" || typeof offset !== "number" || typeof length !== "number" ||
      (id | 0) !== id || (offset | 0) !== offset || (length | 0) !== length ||
      // One test of the sign covers every bound. The last term can wrap only when the one before it is negative.
      (id | offset | length - 1 | this.quickLength - length | this.quickEnd - length |
          this.quickEnd - length - offset) < 0
    ) return false;
    const { segment } = this;
    segment[ID_AFTER_SEGMENT] = id;
    segment[SGE_LENGTH] = length;
    segment[SGE_ADDRESS] = this.baseLow + offset | 0;
    return true;
  }

  private fillAndAim(id: number | bigint, offset: number, length: number, remoteOffset: number): void {
    const { target } = this;
    if (
      target !== null && typeof remoteOffset === "number" && (remoteOffset | 0) === remoteOffset && remoteOffset >= 0 &&
      typeof length === "number" && remoteOffset + length <= target.length && this.fillQuickly(id, offset, length)
    ) {
      putAddress(this.words, REMOTE_ADDRESS, target.low, target.high, remoteOffset);
      this.remoteOffset = remoteOffset;
      this.quickLength = Math.min(this.allowedLength, target.length - remoteOffset) | 0;
    } else this.fillAnyRange(id, offset, length, remoteOffset);
  }

  private fillAnyRange(id: number | bigint, offset: number, length: number, remoteOffset: number): void {
    const { words, segment, memory, target } = this;
    check64("id", id);
    if (typeof id === "bigint" && Number(id >> 32n) === AWAITED) {
      throw new RangeError(`id must not have 0x${AWAITED.toString(16)} as its high half, which marks awaited work`);
    }
    check.integer("offset", offset);
    check.integer("length", length, 0, MAX_LENGTH);
    check.integer("remoteOffset", remoteOffset, 0, target ? Number.MAX_SAFE_INTEGER : 0);
    check.within(offset, length, memory ? memory.length : 0, "offset", memory ? "the region" : "a null region");
    const total = length + (this.gathered?.length ?? 0);
    if (isAtomic(this.opcode) || this.opcode === ibv_wr_opcode.IBV_WR_ATOMIC_WRITE) {
      if (total + this.reach !== 8) throw new RangeError(`length must be 8 for an atomic operation, not ${total}`);
      if (((target!.low & 7) + remoteOffset % 8) % 8 !== 0) {
        throw new RangeError(`remoteOffset ${remoteOffset} is not at a multiple of 8 bytes, as an atomic must be`);
      }
    }
    if (target) {
      check.within(remoteOffset, total + this.reach, target.length, "remoteOffset", "the remote region");
      putAddress(words, REMOTE_ADDRESS, target.low, target.high, remoteOffset);
    }
    this.remoteOffset = remoteOffset;
    put64(words, ID, id);
    putAddress(segment, SGE_ADDRESS, this.baseLow, this.baseHigh, offset);
    segment[SGE_LENGTH] = length;
    this.pointAtSegments();
    if (total > this.allowedLength) this.verdict.stamp = UNCHECKED;
    this.allow(this.allowedLength);
  }

  /** An empty segment is left out, because some devices read a length of 0 as 2 GiB. */
  private pointAtSegments(): void {
    const { words, segment, gathered } = this;
    const skipped = segment[SGE_LENGTH] === 0 ? 1 : 0;
    const count = 1 - skipped + (gathered ? gathered.count : 0);
    if (gathered && gathered.count > 0) {
      for (let i = 0; i < SGE_WORDS; i++) gathered.words[i] = segment[i];
      putAddress(words, SG_LIST, gathered.low, gathered.high, skipped * SGE_SIZE);
    } else putAddress(words, SG_LIST, this.segmentLow, this.segmentHigh, 0);
    if (words[NUM_SGE] !== count) this.verdict.stamp = UNCHECKED;
    words[NUM_SGE] = count;
  }

  /** Has a request without data show C one empty segment, or none. With no region, that one may lie in `spare`. */
  showEmptySegment(shown: boolean, spare?: RegisteredMemoryCore): void {
    this.words[NUM_SGE] = shown ? 1 : 0;
    if (spare === undefined) return;
    this.segment[SGE_KEY] = spare.localKey;
    putAddress(this.segment, SGE_ADDRESS, spare.low, spare.high, 0);
  }

  /** Stores the greatest length that the queue it was checked against allows. */
  allow(length: number): void {
    this.allowedLength = length;
    const { segment } = this;
    const idHigh = segment[ID_AFTER_SEGMENT + 1];
    const simple = segment[SGE_LENGTH] > 0 && segment[SGE_ADDRESS + 1] === this.baseHigh &&
      (idHigh === 0 || idHigh === AWAITED) && !this.gathered?.count && !isAtomic(this.opcode) && !this.memory?.indirect;
    const room = this.target ? this.target.length - this.remoteOffset : length;
    this.quickLength = simple ? Math.min(length, room) | 0 : 0;
  }

  private modified(): void {
    this.form = MODIFIED;
    this.verdict.stamp = UNCHECKED;
  }

  /** Adds a segment. */
  gather(region: unknown, offset: number, length: number): void {
    const memory = memoryArgument("ibv_post_send", "region", region);
    check.within(
      check.integer("offset", offset),
      check.integer("length", length),
      memory.length,
      "offset",
      "the region",
    );
    if (isAtomic(this.opcode)) throw new TypeError("an atomic operation takes one segment");
    if (this.opcode === ibv_wr_opcode.IBV_WR_LOCAL_INV) throw new TypeError("an invalidation takes no segment");
    if (isPlacement(this.opcode)) throw new TypeError("an atomic write or a flush takes no segment");
    const total = check.integer("the length of all segments", this.length + length, 0, MAX_LENGTH);
    check.integer("the number of segments", this.segmentCount + 1, 0, MAX_SEGMENTS);
    if (this.target) check.within(this.remoteOffset, total, this.target.length, "remoteOffset", "the remote region");
    if (length === 0) return;
    (this.gathered ??= new Gathered()).add(memory, offset, length);
    this.pointAtSegments();
    this.quickLength = 0;
    this.modified();
  }

  /** Turns a send or a write into its variant with immediate data. */
  setImmediate(value: number): void {
    check.integer("immediate", value, 0, check.MAX_U32);
    const { opcode } = this;
    if (opcode === IBV_WR_SEND || opcode === IBV_WR_RDMA_WRITE) {
      this.words[OPCODE] = this.opcode = opcode === IBV_WR_SEND ? IBV_WR_SEND_WITH_IMM : IBV_WR_RDMA_WRITE_WITH_IMM;
      this.add(HAS_IMMEDIATE);
    } else if (opcode !== IBV_WR_SEND_WITH_IMM && opcode !== IBV_WR_RDMA_WRITE_WITH_IMM) {
      throw new TypeError("immediate goes only with a write, or with a send that invalidates no key");
    }
    this.words[IMMEDIATE] = htonl(value);
  }

  /** Names the key that a local invalidation, or a send at its receiver, invalidates. */
  setInvalidate(name: string, key: number): void {
    const { IBV_WR_SEND_WITH_INV, IBV_WR_LOCAL_INV } = ibv_wr_opcode;
    check.integer(name, key, 0, check.MAX_U32);
    if (this.opcode === IBV_WR_SEND || this.opcode === IBV_WR_SEND_WITH_INV) {
      this.words[OPCODE] = this.opcode = IBV_WR_SEND_WITH_INV;
      this.modified();
    } else if (this.opcode !== IBV_WR_LOCAL_INV) {
      throw new TypeError("invalidating a key goes only with a send that has no immediate");
    }
    this.words[IMMEDIATE] = key;
  }

  setOperands(firstName: string, first: number | bigint, swap: number | bigint): void {
    check64(firstName, first);
    check64("replacement", swap);
    put64(this.words, COMPARE_ADD, first);
    put64(this.words, SWAP, swap);
  }

  /** Makes it an atomic write. This and a flush keep their operands where an atomic does. */
  atomicWrite(id: number | bigint, flags: number, remote: unknown, remoteOffset: number, value: number | bigint): void {
    this.shape(ibv_wr_opcode.IBV_WR_ATOMIC_WRITE, flags, null, remote);
    this.reach = 8;
    this.fill(id, 0, 0, remoteOffset);
    this.setOperands("value", value, 0);
  }

  /** Makes it a flush, by default to the end of `remote`. */
  flush(
    id: number | bigint,
    flags: number,
    remote: unknown,
    remoteOffset: number,
    length: number | undefined,
    persistent: boolean,
  ): void {
    this.shape(ibv_wr_opcode.IBV_WR_FLUSH, flags, null, remote);
    check.integer("remoteOffset", remoteOffset);
    this.reach = length === undefined
      ? Math.max(0, this.target!.length - remoteOffset)
      : check.integer("length", length);
    this.fill(id, 0, 0, remoteOffset);
    this.setOperands("length", this.reach, Number(persistent));
  }

  /** Takes the members of a `Destination`. If it throws, the request is as it was. */
  setDestination(handle: AddressHandle, qpNumber: number, qkey: number | undefined): void {
    if (this.route === null || !this.route.is(handle, qpNumber, qkey)) this.redirect(handle, qpNumber, qkey);
    if (this.addressHandle !== null) return;
    this.addressHandle = this.route!.core!.lifetime;
    this.add(HAS_DESTINATION);
  }

  private redirect(handle: AddressHandle, qpNumber: number, qkey: number | undefined): void {
    if (isAtomic(this.opcode) || isPlacement(this.opcode)) {
      throw new TypeError("a destination goes only with a send, a read or a write");
    }
    const { lifetime, domain } = (this.route ??= new Route(this.words)).set(
      handle,
      qpNumber,
      qkey,
      this.target !== null,
    );
    if (this.addressHandle !== null) this.addressHandle = lifetime;
    if (this.addressDomain === domain) return;
    this.addressDomain = domain;
    this.verdict.stamp = UNCHECKED;
  }

  setSrqNumber(srqNumber: number): void {
    this.words[XRC_NUMBER] = check.integer("srqNumber", srqNumber, 0, check.MAX_U24);
    this.hasSrqNumber = true;
    this.modified();
  }

  /** Records that the request points to `other`, or was written to directly, so its shape is not used again. */
  setOther(other: Lifetime | null): void {
    this.other = other;
    this.modified();
  }

  /** Marks the id, which `fill` set to an operation's index, as that of awaited work. */
  markAwaited(): void {
    this.segment[ID_AFTER_SEGMENT + 1] = AWAITED;
  }

  /** Chains `next` after this request, or ends the chain. */
  link(next: WorkRequest | null): void {
    if (this.successor === next) return;
    this.successor = next;
    this.words[NEXT] = next ? next.low : 0;
    this.words[NEXT + 1] = next ? next.high : 0;
  }

  /** Whether posting it would use the object that `lifetime` governs. */
  names(lifetime: Lifetime): boolean {
    if (this.memory?.lifetime === lifetime || this.addressHandle === lifetime || this.other === lifetime) return true;
    const { gathered } = this;
    return gathered !== null &&
      gathered.memories.some((memory, i) => i < gathered.count && memory.lifetime === lifetime);
  }
}
