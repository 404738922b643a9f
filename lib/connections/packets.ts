/** Cuts a read or write into requests of one packet, for a link that garbles longer ones when it repeats them. */

import { check, type LocalMemory, type ReadOptions, RemoteRegion, type Segment } from "./below.ts";
import { checkSegment } from "./segments.ts";

export type Range = Pick<ReadOptions, "offset" | "length" | "remoteOffset">;

/** One request's share of a transfer. */
export interface Packet extends Required<Range> {
  region: Segment["region"];
}

/** The packets of a transfer, or undefined if it can go as it is. Its whole range is checked before any of it goes. */
export function packetsOf(
  local: LocalMemory,
  remote: RemoteRegion,
  { offset, length, remoteOffset = 0 }: Range,
  packetSize: number,
): Packet[] | undefined {
  const several = Array.isArray(local);
  // The queue pair explains what is wrong with these.
  if (local === null || !(remote instanceof RemoteRegion) || (several && (offset || length !== undefined))) return;
  const segments = (several ? local : [{ region: local, offset, length }]).map((segment) =>
    checkSegment("a segment", segment)
  );
  const total = segments.reduce((sum, { length }) => sum + length, 0);
  if (total <= packetSize) return;
  check.within(check.integer("remoteOffset", remoteOffset), total, remote.length, "remoteOffset", "the remote region");
  const packets: Packet[] = [];
  for (const { region, offset, length } of segments) {
    for (let at = 0; at < length; at += packetSize) {
      const size = Math.min(packetSize, length - at);
      packets.push({ region, offset: offset + at, length: size, remoteOffset: remoteOffset + at });
    }
    remoteOffset += length;
  }
  return packets;
}
