/** What every layer uses: lifetimes, argument checks, errors and waits that can be aborted. Users see none of it. */

export * from "./abort.ts";
export * as check from "./check.ts";
export * from "./errors.ts";
export * from "./lifetime.ts";
export * from "./mailbox.ts";
export * from "./names.ts";
export * from "./resource.ts";
export * from "./slice.ts";
export * from "./visibility.ts";
