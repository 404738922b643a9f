/** Cuts a read or write into requests of one packet, for a link that garbles longer ones when it repeats them. */

import { check } from "../support/mod.ts";
import { memoryArgument } from "../verbs/internal.ts";
import { type LocalMemory, type ReadOptions, RemoteRegion, type Segment } from "../verbs/mod.ts";

export type Range = Pick<ReadOptions, "offset" | "length" | "remoteOffset">;

/** One request's share of a transfer. */
export interface Packet extends Required<Range> {
  region: Segment["region"];
}

function checked(call: string, segment: Segment): Required<Segment> {
  const given = check.options("a segment", segment, ["region", "offset", "length"]);
  const size = memoryArgument(call, "region", given.region).length;
  const offset = check.integer("offset", given.offset ?? 0);
  const length = check.integer("length", given.length ?? Math.max(0, size - offset), 0, check.MAX_I32);
  check.within(offset, length, size, "offset", "the region");
  return { region: given.region!, offset, length };
}

/** The packets of a transfer, or undefined if it can go as it is. Its whole range is checked before any of it goes. */
export function packetsOf(
  call: string,
  local: LocalMemory,
  remote: RemoteRegion,
  { offset, length, remoteOffset = 0 }: Range,
  packetSize: number,
): Packet[] | undefined {
  const several = Array.isArray(local);
  // The queue pair explains what is wrong with these.
  if (local === null || !(remote instanceof RemoteRegion) || (several && (offset || length !== undefined))) return;
  const segments = (several ? local : [{ region: local, offset, length }]).map((segment) => checked(call, segment));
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
