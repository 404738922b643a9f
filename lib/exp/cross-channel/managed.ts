/**
 * What a managed send queue can take. MLNX_OFED's enable counts requests, where the card counts 64-byte blocks of the
 * queue, so after one request of several blocks the last requests would never run. Each must therefore fit in one.
 */

import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { type Limits, subject, type WorkRequest } from "../../verbs/internal.ts";
import type { Extension, Kind } from "../requests/extension.ts";

/** A block holds this many 16-byte parts beside its header: segments, a remote address, an atomic's operands. */
const PARTS = 3;
const PART_SIZE = 16;
const INLINE_HEADER = 4;

const { IBV_WR_SEND, IBV_WR_SEND_WITH_IMM, IBV_WR_SEND_WITH_INV, IBV_WR_LOCAL_INV, IBV_WR_BIND_MW } = ibv_wr_opcode;

function tooLarge(index: number, why: string): RangeError {
  return new RangeError(`${subject(index)} does not fit in the 64 bytes that a managed send can take: ${why}`);
}

function checkManaged({ opcode, flags, length, segmentCount }: WorkRequest, index: number): number {
  if (opcode === IBV_WR_LOCAL_INV || opcode === IBV_WR_BIND_MW) throw changesKey(index);
  const isSend = opcode === IBV_WR_SEND || opcode === IBV_WR_SEND_WITH_IMM || opcode === IBV_WR_SEND_WITH_INV;
  const parts = isSend ? PARTS : PARTS - 1;
  if (flags & ibv_send_flags.IBV_SEND_INLINE) {
    const most = parts * PART_SIZE - INLINE_HEADER;
    if (length > most) throw tooLarge(index, `it has ${length} bytes of inline data, and may have ${most}`);
    return most;
  }
  if (segmentCount > parts) throw tooLarge(index, `it has ${segmentCount} segments, and may have ${parts}`);
  return Infinity;
}

function changesKey(index: number): RangeError {
  return tooLarge(index, "bind and invalidate keys on a queue pair without managedSends");
}

/** What changes in the limits of a send queue when it is managed. */
export function managedLimits({ maxInline }: Limits): Partial<Limits> {
  const autoInline = Math.min(maxInline, (PARTS - 1) * PART_SIZE - INLINE_HEADER);
  return { what: "an rc queue pair with managedSends", autoInline, check: checkManaged };
}

/** Throws unless an experimental request fits in one block. */
export function checkManagedExtension(kind: Kind, { operandBytes }: Extension, index: number): void {
  if (kind === "bind" || kind === "invalidate") throw changesKey(index);
  if (kind === "masked" && operandBytes > PART_SIZE) {
    throw tooLarge(index, "a masked add may be of 8 bytes, and a masked swap of 4");
  }
}
