import { addressOfSymbol } from "../../../ffi/library.ts";
import { backend, bindFast, fastCallsActive as everyCallFast } from "../../../ffi/runtime/mod.ts";

const PROBE = { parameters: ["native"], result: "i32" } as const;

/**
 * Whether posts and polls take this runtime's fast route into C. On Deno that needs `/proc`, `memfd_create` and glibc
 * 2.28, and saves about a microsecond a call. On Node it needs `memfd_create` and leave to map such a file as code, and
 * saves some tens of nanoseconds. Without it everything still works. It is always true on Bun.
 */
export function fastCallsActive(): boolean {
  bindFast(addressOfSymbol("atoi"), PROBE);
  return everyCallFast();
}

/** Names the route that posts and polls take into C, such as `"koffi stub"`, for a log or a bug report. */
export function callRoute(): string {
  return backend().route(fastCallsActive());
}
