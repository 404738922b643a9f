/** Calls through the slots of the extended table that an older library lacks, or a provider leaves empty. */

import { verbs_context } from "../../structs/verbs.ts";
import { RdmaError } from "../error.ts";
import { Errno } from "../libc.ts";
import type { CFunction, Pointer, Signature } from "../library.ts";
import { failWith, readMember } from "../memory.ts";
import { extendedFunction, type ExtendedOp, extendedTable } from "./dispatch.ts";

/** The error of a call that this system's libibverbs is too old to have. */
export function tooOld(call: string): RdmaError {
  return new RdmaError("this system's libibverbs.so.1 does not have this function", { code: "ENOSYS", call });
}

/** Throws {@link tooOld} for `call` if the library's table ends before `slot`. */
export function requireSlot(context: Pointer, slot: ExtendedOp, call: string): void {
  const table = extendedTable(context);
  const size = table === 0n ? 0n : readMember(verbs_context, table, "sz");
  if (size < verbs_context.size - verbs_context.offsetOf(slot)) throw tooOld(call);
}

/**
 * The function in a slot. For an empty slot it is one that fails with `EOPNOTSUPP`, as the header's inline does.
 * @throws {RdmaError} `ENOSYS`, for `call`, if the library's table ends before the slot.
 */
export function optionalFunction<const S extends Signature>(
  context: Pointer,
  slot: ExtendedOp,
  signature: S,
  call: string = `ibv_${slot}`,
): CFunction<S> {
  requireSlot(context, slot, call);
  const refuse = () => signature.result === "pointer" ? failWith(Errno.EOPNOTSUPP, 0n) : Errno.EOPNOTSUPP;
  return extendedFunction(context, slot, signature) ?? refuse as unknown as CFunction<S>;
}
