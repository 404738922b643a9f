/** What connections need of RDMA CM beyond its public names. */

import { inner } from "../support/mod.ts";
import type { CmIdentifier } from "./identifier.ts";

/** Calls `listener` once, with the reason why `identifier` can carry nothing more, before its queue pair is stopped. */
export function onIdentifierEnd(identifier: CmIdentifier, listener: (cause: Error) => void): void {
  identifier[inner].onEnd = listener;
}
