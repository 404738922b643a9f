import { addressOfSymbol } from "../../../ffi/library.ts";
import { bindFast, fastCallsActive as everyCallFast } from "../../../ffi/runtime/mod.ts";

const PROBE = { parameters: ["i32"], result: "i32" } as const;

/**
 * Whether posts and polls take this runtime's fastest route into C. On Deno that needs `/proc`, `memfd_create` and
 * glibc 2.28; without them everything works, at about a microsecond more for each call. It is always true elsewhere.
 */
export function fastCallsActive(): boolean {
  bindFast(addressOfSymbol("abs"), PROBE);
  return everyCallFast();
}
