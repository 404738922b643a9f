import { ibv_fork_init } from "../../../ffi/verbs/device.ts";
import { succeeded } from "../../support/mod.ts";

let enabled = false;

/**
 * Keeps registered memory out of child processes, through `ibv_fork_init`. Kernels before 5.13 need it in a program
 * that starts children; later ones do not. It hides whole pages, so use `pd.allocate`, which then takes whole pages.
 * @throws {RdmaError} `EINVAL` if it is needed and memory has been registered already.
 */
export function enableForkSupport(): void {
  succeeded("ibv_fork_init", ibv_fork_init(), { EINVAL: "memory has been registered already; call this first" });
  enabled = true;
}

export function forkSupportEnabled(): boolean {
  return enabled;
}
