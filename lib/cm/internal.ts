/** What connections and sockets need of RDMA CM beyond its public names. */

import { inner } from "../support/mod.ts";
import { addressesOf, formatIp, parseHost } from "./addresses/address.ts";
import { stageOf, whySilent } from "./errors.ts";
import type { CmIdentifier } from "./identifier.ts";

export { breakRequest, isFinished, offerRequest, takeRequest, type Ticket } from "./hand-over.ts";

/** Calls `listener` once, with the reason why `identifier` can carry nothing more, before its queue pair is stopped. */
export function onIdentifierEnd(identifier: CmIdentifier, listener: (cause: Error) => void): void {
  identifier[inner].onEnd = listener;
}

/** How far `identifier` has come on the way to its peer, and what may be holding it up. */
export function describeStage(identifier: CmIdentifier): string {
  return stageOf(identifier[inner]);
}

/** The sentences that say why the peer of `identifier` may have stopped answering. */
export function describeSilence(identifier: CmIdentifier): string {
  return whySilent(identifier[inner], ". Its host or the link may be down");
}

/** Says whether an identifier that listens is to keep the process alive. */
export function holdForListener(identifier: CmIdentifier, on: boolean): void {
  const core = identifier[inner];
  if (core.lifetime.open) core.holdForListening(on);
}

/** The IP addresses that a host's name stands for, whether or not RDMA reaches them. */
export async function addressesOfName(name: string, family: 4 | 6 | undefined): Promise<string[]> {
  return (await addressesOf(parseHost("host", name, family), family)).map(formatIp);
}
