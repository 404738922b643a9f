/** GIDs as text. A GID is written as an IPv6 address, and on RoCE it is one, or an IPv4 address mapped into one. */

import { check } from "../../support/mod.ts";

const OCTET = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^${OCTET}(\\.${OCTET}){3}$`);

/** The shortest spelling of an IPv6 address, or undefined if `text` is not one. */
function shortest(text: string): string | undefined {
  return /^[\da-f:.]+$/i.test(text) && URL.canParse(`a://[${text}]`)
    ? new URL(`a://[${text}]`).hostname.slice(1, -1)
    : undefined;
}

/** The 16 bytes of a GID or IP address in any usual spelling, or undefined. Brackets, spaces and a zone are ignored. */
export function tryParseGid(text: string): Uint8Array | undefined {
  const bare = text.trim().replace(/^\[(.*)\]$/, "$1").replace(/%[^%\s]+$/, "");
  const short = shortest(IPV4.test(bare) ? `::ffff:${bare}` : bare);
  if (short === undefined) return undefined;
  const [head, tail = []] = short.split("::").map((part) => part === "" ? [] : part.split(":"));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return Uint8Array.from(groups.map((group) => parseInt(group, 16)).flatMap((group) => [group >> 8, group & 0xff]));
}

/** The bytes of the argument `name`, which must be a GID. */
export function parseGid(name: string, value: unknown): Uint8Array {
  if (typeof value !== "string") throw check.wrongType(name, "a GID written as an IPv6 or IPv4 address", value);
  const bytes = value.length <= 128 ? tryParseGid(value) : undefined;
  if (bytes) return bytes;
  throw new RangeError(`${name} must be a GID written as an IPv6 or IPv4 address, not ${check.describe(value)}`);
}

/** What a GID can reach. Two RoCE ports talk only through GIDs of the same kind. */
export type GidFamily = "ipv4" | "ipv6" | "link-local";

export function gidFamily(gid: Uint8Array): GidFamily {
  if (gid[10] === 0xff && gid[11] === 0xff && gid.subarray(0, 10).every((byte) => byte === 0)) return "ipv4";
  return gid[0] === 0xfe && (gid[1] & 0xc0) === 0x80 ? "link-local" : "ipv6";
}

export function formatGid(gid: Uint8Array): string {
  if (gidFamily(gid) === "ipv4") return `::ffff:${gid.subarray(12).join(".")}`;
  return shortest(Array.from({ length: 8 }, (_, i) => (gid[2 * i] << 8 | gid[2 * i + 1]).toString(16)).join(":"))!;
}

/** How many leading bits two GIDs share. */
export function commonBits(a: Uint8Array, b: Uint8Array): number {
  const at = a.findIndex((byte, index) => byte !== b[index]);
  return at < 0 ? 128 : 8 * at + Math.clz32(a[at] ^ b[at]) - 24;
}
