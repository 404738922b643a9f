/** What this side can find out about why a peer does not answer. */

import type { DeviceCore } from "./device-core.ts";
import { type GidEntry, queryGids } from "./gid-table.ts";
import { commonBits, gidFamily, tryParseGid } from "./gid.ts";
import { queryCounters, queryPort } from "./port.ts";

const FIREWALL = ". RoCE v2 travels as UDP to port 4791, which a firewall on the way may drop even though ping works";

/** A sentence that names a row of `gids` whose address is nearer to `destination` than that of row `gidIndex`, if any. */
export function nearerSource(gids: GidEntry[], gidIndex: number, destination: Uint8Array): string {
  const used = gids.find(({ index }) => index === gidIndex);
  if (!used?.address) return "";
  const nearness = ({ gid }: GidEntry): number => commonBits(tryParseGid(gid)!, destination);
  const [best] = gids
    .filter(({ type, gid }) => type === used.type && gidFamily(tryParseGid(gid)!) === gidFamily(destination))
    .sort((a, b) => nearness(b) - nearness(a));
  if (!best || nearness(best) <= nearness(used)) return "";
  return `. This side sends from ${used.address}, and the port's ${best.address} is nearer to the peer's address: ` +
    `to use that, make the queue pair with gidIndex: ${best.index}`;
}

/** A sentence to add to an error if the local port is not active, which is then the reason that nothing gets through. */
export function portTrouble(context: DeviceCore, port: number): string | undefined {
  try {
    const { state } = queryPort(context, port);
    return state === "active" ? undefined : `. Port ${port} of ${context.name} is ${state}`;
  } catch {
    return undefined;
  }
}

/** A sentence to add when a request to connect goes unanswered, if this side may not have sent it. */
export function managerTrouble(context: DeviceCore, port: number): string {
  try {
    if (!context.provider.stopsOnUnsentPacket || !queryCounters(context, queryPort(context, port)).link_downed) {
      return "";
    }
    return `. The interface of ${context.name} has been down, which can stop RDMA CM on Soft-RoCE. If \`rdma resource ` +
      "show qp` has its GSI queue pair in the state ERR, delete the device and add it again with `rdma link`";
  } catch {
    return "";
  }
}

/** The sentences to add to an error when nothing answers on an active port. Without a `path`, RDMA CM chose one. */
export function silenceAdvice(
  context: DeviceCore,
  port: number,
  path?: { gidIndex: number; destination: Uint8Array },
): string {
  try {
    const gids = queryGids(context, queryPort(context, port));
    const routable = gids.some(({ index, type }) => type === "roce-v2" && index === (path?.gidIndex ?? index));
    return (path ? nearerSource(gids, path.gidIndex, path.destination) : "") + (routable ? FIREWALL : "");
  } catch {
    return "";
  }
}
