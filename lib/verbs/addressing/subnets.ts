/**
 * Choosing among the addresses of a RoCE port that is on several subnets. A GID carries no prefix length, and both sides
 * must choose alike from the GIDs alone, so a subnet here is the usual one: a /24, or a /64 in IPv6.
 */

import type { GidEntry } from "../devices/gid-table.ts";
import { commonBits, tryParseGid } from "../devices/gid.ts";
import { bestGid, FAMILIES, familyOf } from "./path.ts";

function sameSubnet(a: string, b: string): boolean {
  return commonBits(tryParseGid(a)!, tryParseGid(b)!) >= (familyOf(a) === "ipv4" ? 96 + 24 : 64);
}

/** The GIDs that an endpoint lists: the best of each family, and then one on each further subnet. */
export function offeredGids(gids: GidEntry[]): GidEntry[] {
  const offered = FAMILIES.flatMap((family) => bestGid(gids, family) ?? []);
  for (const entry of gids) {
    if (!offered.some(({ gid }) => gid === entry.gid || sameSubnet(gid, entry.gid))) offered.push(entry);
  }
  return offered;
}

/** One of our GIDs and one of theirs on one subnet: the first of each if they are, and else the same from either side. */
export function sharedSubnet(ours: string[], theirs: string[]): [from: string, to: string] | undefined {
  if (sameSubnet(ours[0], theirs[0])) return [ours[0], theirs[0]];
  const pairs = ours.flatMap((from) =>
    theirs.filter((to) => sameSubnet(from, to)).map((to) => [from, to] as [string, string])
  );
  const key = (pair: string[]): string => [...pair].sort().join();
  return pairs.sort((a, b) => key(a) < key(b) ? -1 : 1)[0];
}
