/** Checks a work request against the queue that it is posted to. Providers trust their callers, so this must not. */

import { RdmaError } from "../../../ffi/error.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { closedError, nameOf, unsupported } from "../../support/mod.ts";
import { takesReads } from "../memory/access.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import type { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import { scratchMemory } from "../memory/scratch.ts";
import { isAtomic, isPlacement } from "./request-arguments.ts";
import type { Rules } from "./rules.ts";
import { RECEIVE, type WorkRequest } from "./work-request.ts";

const { IBV_WR_RDMA_READ, IBV_WR_LOCAL_INV, IBV_WR_BIND_MW } = ibv_wr_opcode;

/** How a message names the request: by its place if it is in a list, which an `index` of -1 says it is not. */
export function subject(index: number): string {
  return index < 0 ? "the request" : `request ${index} of the list`;
}

function deviceWrites(opcode: number): boolean {
  return opcode === RECEIVE || opcode === IBV_WR_RDMA_READ || isAtomic(opcode);
}

function checkMemory(
  call: string,
  request: WorkRequest,
  memory: RegisteredMemoryCore,
  rules: Rules,
  index: number,
): void {
  const { provider } = memory.domain.context;
  if (!memory.lifetime.open) throw closedError(call, `the ${memory.lifetime.label} of ${subject(index)}`);
  if (memory.domain !== rules.domain) {
    throw new TypeError(`the region of ${subject(index)} belongs to another protection domain`);
  }
  if (memory.detached) {
    memory.lifetime.close();
    const detail = `the buffer of ${subject(index)} was detached while registered, so its region has been closed`;
    throw new RdmaError(detail, { code: "ERR_CLOSED", call });
  }
  if (deviceWrites(request.opcode) && !(memory.access & ibv_access_flags.IBV_ACCESS_LOCAL_WRITE)) {
    throw new TypeError(`the region of ${subject(index)} must be registered with localWrite to be written to`);
  }
  if (deviceWrites(request.opcode) && !memory.atAddress && !rules.limits.writesThroughKeys) {
    if (memory.indirect) {
      throw new TypeError(`${subject(index)} can write to an indirect key only on a queue pair made with indirectKeys`);
    }
    if (provider.copiesSmallMessages) {
      const kind = memory.bytes ? "a region with its own address" : "a dma-buf";
      const rule = provider.copyingVariable
        ? `can write to ${kind} only if ${provider.copyingVariable}=0 is in the environment: otherwise`
        : `cannot write to ${kind}:`;
      throw new TypeError(
        `${subject(index)} ${rule} this driver copies small messages with the CPU, which cannot reach that memory`,
      );
    }
  }
  if (index >= 0 && deviceWrites(request.opcode)) memory.listTarget = true;
  if (request.opcode === IBV_WR_RDMA_READ && !takesReads(provider, memory.access)) {
    throw new TypeError(
      `the region of ${subject(index)} must be registered with readTarget: iWARP delivers a read as a remote write`,
    );
  }
  if (request.flags & ibv_send_flags.IBV_SEND_INLINE && !memory.atAddress) {
    const what = memory.bytes ? "region by the address that it was given" : memory.lifetime.label;
    throw new TypeError(`${subject(index)} cannot be inline, because the CPU cannot read its ${what}`);
  }
}

function checkAddressing(call: string, request: WorkRequest, rules: Rules, index: number): void {
  const { addressing, what } = rules.limits;
  const { addressHandle, opcode } = request;
  if ((addressing === "datagram") !== (addressHandle !== null)) {
    throw new TypeError(`${subject(index)} must ${addressHandle ? "not " : ""}have a destination (\`to\`) on ${what}`);
  }
  const leavesTheHost = opcode !== IBV_WR_LOCAL_INV && opcode !== IBV_WR_BIND_MW;
  if ((addressing === "xrc" && leavesTheHost) !== request.hasSrqNumber) {
    throw new TypeError(`${subject(index)} must ${request.hasSrqNumber ? "not " : ""}have an srqNumber on ${what}`);
  }
  if (addressHandle === null) return;
  if (!addressHandle.open) throw closedError(call, `the address handle of ${subject(index)}`);
  if (request.addressDomain !== rules.domain) {
    throw new TypeError(`the addressHandle of ${subject(index)} belongs to another protection domain`);
  }
  if (rules.limits.qkey !== undefined) request.route?.defaultQkey(rules.limits.qkey);
}

function checkPlacement(call: string, { opcode }: WorkRequest, { limits, domain }: Rules, index: number): void {
  if ((limits.placements ?? 0) >>> opcode & 1) return;
  const { name, placement } = domain!.context;
  const request = `${subject(index)} is an ${nameOf(ibv_wr_opcode, opcode)}`;
  if (!(placement.opcodes >>> opcode & 1)) throw unsupported(call, `${request}, which ${name} lacks`);
  if (limits.placements === undefined) {
    throw new TypeError(`${request}, which must have an rc queue pair that was made with builders: true`);
  }
  throw unsupported(call, `${request}, which ${name} has, and its library in this release of rdma-core lacks`);
}

function checkFlags(call: string, { flags }: WorkRequest, { limits, domain }: Rules, index: number): void {
  const { name, provider } = domain!.context;
  if (flags & provider.lackingFlags) {
    const flag = flags & provider.lackingFlags & ibv_send_flags.IBV_SEND_FENCE ? "fence" : "solicited";
    throw unsupported(call, `${subject(index)} has the ${flag} flag, which ${name} lacks`);
  }
  if (limits.needsSignals && !(flags & ibv_send_flags.IBV_SEND_SIGNALED)) {
    throw unsupported(call, `${subject(index)} must be signaled, as every request on ${name} must`);
  }
}

/** Gives a request without data the empty segment that some providers need. */
function shapeEmpty(request: WorkRequest, domain: ProtectionDomainCore): void {
  const { needsReceiveSegment, needsKeyedSegment } = domain.context.provider;
  const receives = request.opcode === RECEIVE;
  if (needsKeyedSegment && (receives || request.remoteMemory)) {
    request.showEmptySegment(true, request.memory === null ? scratchMemory(domain) : undefined);
  } else if (receives) request.showEmptySegment(needsReceiveSegment);
}

/** Returns the longest that the request may be, and throws if it is longer. */
function checkLength(request: WorkRequest, { limits }: Rules, index: number): number {
  const { opcode, length } = request;
  const rdma = limits.maxRdmaLength !== undefined && request.remoteMemory;
  const longest = rdma ? limits.maxRdmaLength! : limits.maxLength;
  if (rdma && request.segmentCount > 1) {
    throw new RangeError(`${subject(index)} must have one segment, as a read or a write on ${limits.what} must`);
  }
  if (rdma && index >= 0 && request.flags & ibv_send_flags.IBV_SEND_INLINE) {
    throw new TypeError(`${subject(index)} cannot be inline, as only a send can on ${limits.what}`);
  }
  if (length <= longest) return longest;
  const limit = rdma || opcode === RECEIVE
    ? "the device's limit is"
    : limits.fitsMtu
    ? "a datagram must fit the port's MTU of"
    : "the port's limit is";
  throw new RangeError(`${subject(index)} has a length of ${length} bytes, and ${limit} ${longest}`);
}

/**
 * Throws unless `request` may be posted under `rules`. Returns whether that holds for as long as their stamp does,
 * which it does not when the CPU is to copy from a buffer that might yet be detached.
 */
export function checkRequest(call: string, request: WorkRequest, rules: Rules, index: number): boolean {
  const { limits } = rules;
  const { opcode, memory, gathered, length, segmentCount } = request;
  if (isPlacement(opcode)) checkPlacement(call, request, rules, index);
  else if (!(limits.opcodes >>> opcode & 1)) {
    throw new TypeError(`${subject(index)} is an ${nameOf(ibv_wr_opcode, opcode)}, which ${limits.what} cannot carry`);
  }
  const { context } = rules.domain!;
  if (context.lackingOpcodes >>> opcode & 1) {
    throw unsupported(call, `${subject(index)} is an ${nameOf(ibv_wr_opcode, opcode)}, which ${context.name} lacks`);
  }
  if ((limits.lackingBuilders ?? 0) >>> opcode & 1) {
    const name = nameOf(ibv_wr_opcode, opcode);
    throw unsupported(
      call,
      `${subject(index)} is an ${name}, for which ${context.name} has no builder on ${limits.what}; leave builders out`,
    );
  }
  const answered = deviceWrites(opcode) || isPlacement(opcode);
  if (limits.noReads && answered) {
    const detail =
      `${subject(index)} is a read or an atomic, and the connection allows none: its initiatorDepth is 0. ` +
      "This side must connect with an initiatorDepth, and the peer with responderResources, of 1 or more";
    throw new RdmaError(detail, { code: "EINVAL", call });
  }
  checkAddressing(call, request, rules, index);
  checkFlags(call, request, rules, index);
  if (length === 0) shapeEmpty(request, rules.domain!);

  let detachable = memory !== null && memory.detachable;
  if (memory) checkMemory(call, request, memory, rules, index);
  for (let i = 0; gathered && i < gathered.count; i++) {
    checkMemory(call, request, gathered.memories[i], rules, index);
    detachable ||= gathered.memories[i].detachable;
  }
  if (segmentCount > limits.maxSegments) {
    const option = opcode === RECEIVE ? "maxReceiveSegments" : "maxSendSegments";
    throw new RangeError(`${subject(index)} has ${segmentCount} segments, and ${option} is ${limits.maxSegments}`);
  }

  const { maxReadSegments } = context.limits;
  if (opcode === IBV_WR_RDMA_READ && segmentCount > (maxReadSegments || Infinity)) {
    throw new RangeError(`${subject(index)} has ${segmentCount} segments, and maxReadSegments is ${maxReadSegments}`);
  }
  if (length < (limits.minLength ?? 0)) {
    throw new RangeError(
      `${subject(index)} has a length of ${length}, and a datagram's header must have ${limits.minLength}`,
    );
  }

  const inline = (request.flags & ibv_send_flags.IBV_SEND_INLINE) !== 0;
  if (inline && answered) throw new TypeError(`${subject(index)} cannot be inline, as it sends no data`);
  if (inline && length > limits.maxInline) {
    throw new RangeError(`${subject(index)} has ${length} bytes of inline data, and maxInline is ${limits.maxInline}`);
  }
  const longest = Math.min(checkLength(request, rules, index), limits.check?.(request, index) ?? Infinity);
  request.allow(inline ? Math.min(limits.maxInline, longest) : longest);
  return !(inline && detachable);
}
