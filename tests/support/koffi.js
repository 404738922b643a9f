import { createRequire } from "node:module";

/**
 * On Node, takes from koffi the calls that abort the process if their Worker is terminated, so that any later use of
 * one fails every time. The library must have loaded its stubs by now.
 */
export function disarmKoffi() {
  if (globalThis.Deno || globalThis.Bun) return;
  const koffi = createRequire(import.meta.url)("koffi");
  koffi.load = koffi.proto = koffi.view = undefined;
}
