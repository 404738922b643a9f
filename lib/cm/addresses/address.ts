/** IP addresses and host names, between text and `sockaddr`. */

import { htons, ntohs } from "../../../ffi/byte-order.ts";
import { interfaceIndex, interfaceName, lookUp } from "../../../ffi/cm/resolver.ts";
import { sockaddr, sockaddr_in, sockaddr_in6 } from "../../../structs/cm.ts";
import { sa_family } from "../../../structs/enums/cm.ts";
import { bytesOf } from "../../../structs/view.ts";
import { check } from "../../support/mod.ts";
import { formatGid, gidFamily, tryParseGid } from "../../verbs/internal.ts";

/** One end of a connection. */
export interface SocketAddress {
  /** The IP address in its shortest spelling. A link-local one ends in its interface: `fe80::1%eth0`. */
  readonly host: string;
  /** The port, in the identifier's port space. It has nothing to do with the TCP or UDP port of that number. */
  readonly port: number;
  /** The IP version. */
  readonly family: 4 | 6;
}

/** An IP address. IPv4 is mapped into IPv6, as in a GID. `zone` is an interface's index, or 0. */
export interface Ip {
  readonly bytes: Uint8Array;
  readonly zone: number;
}

/** A checked `host` option: an address, or a name to look up. */
export type Host = Ip | string;

export const familyOf = ({ bytes }: Ip): 4 | 6 => gidFamily(bytes) === "ipv4" ? 4 : 6;
const significant = (ip: Ip): Uint8Array => ip.bytes.subarray(familyOf(ip) === 4 ? 12 : 0);

export const isWildcard = (ip: Ip): boolean => significant(ip).every((byte) => byte === 0);
export const isLoopback = (ip: Ip): boolean => familyOf(ip) === 4 ? ip.bytes[12] === 127 : formatIp(ip) === "::1";
export const isMulticast = (ip: Ip): boolean => familyOf(ip) === 4 ? ip.bytes[12] >> 4 === 14 : ip.bytes[0] === 0xff;

export function wildcard(family: 4 | 6): Ip {
  return { bytes: tryParseGid(family === 4 ? "0.0.0.0" : "::")!, zone: 0 };
}

export function formatIp(ip: Ip): string {
  if (familyOf(ip) === 4) return significant(ip).join(".");
  return formatGid(ip.bytes) + (ip.zone === 0 ? "" : `%${interfaceName(ip.zone) || ip.zone}`);
}

/** An address and port as a message shows them. */
export function formatAddress({ host, port, family }: SocketAddress): string {
  return family === 4 ? `${host}:${port}` : `[${host}]:${port}`;
}

export function socketAddress(ip: Ip, port: number): SocketAddress {
  return Object.freeze({ host: formatIp(ip), port, family: familyOf(ip) });
}

export function checkFamily(value: unknown): 4 | 6 | undefined {
  return value === undefined ? undefined : check.choice("family", value, [4, 6]);
}

const MAX_NAME = 254;
const NAME = /^[\w-]+(\.[\w-]+)*\.?$/;
// The C library reads these as addresses, in octal and in short forms that are more often mistakes.
const NUMERIC = /^((0x[\da-f]*|\d+)\.?)$/i;
const WITH_PORT = /^(\[.*\]|[^:]+):\d+$/;

function parseZone(name: string, text: string, bytes: Uint8Array): number {
  const zone = /%([^%\]]+)\]?$/.exec(text)?.[1];
  const linkLocal = gidFamily(bytes) === "link-local";
  if (zone === undefined) {
    if (linkLocal) throw new RangeError(`${name} ${text} is link-local, so it needs its interface, as in fe80::1%eth0`);
    return 0;
  }
  const index = /^\d{1,9}$/.test(zone) && interfaceName(Number(zone)) ? Number(zone) : interfaceIndex(zone);
  if (index === 0) throw new RangeError(`${name} names the interface ${check.describe(zone)}, and there is none`);
  return linkLocal || bytes[0] === 0xff ? index : 0;
}

/** Checks the argument `name`, which is an IP address in any usual spelling, or a host name. */
export function parseHost(name: string, value: unknown, family?: 4 | 6): Host {
  if (typeof value !== "string") throw check.wrongType(name, "an IP address or a host name", value);
  const text = value.trim();
  const invalid = (reason: string): Error => new RangeError(`${name} ${check.describe(value)} ${reason}`);
  if (text.length > MAX_NAME) throw invalid(`is longer than the ${MAX_NAME} characters that a host name can have`);
  const bytes = text.includes("\0") ? undefined : tryParseGid(text);
  if (bytes) {
    const ip = { bytes, zone: parseZone(name, text, bytes) };
    if (family && family !== familyOf(ip)) throw invalid(`is an IPv${familyOf(ip)} address, and family is ${family}`);
    return ip;
  }
  if (WITH_PORT.test(text)) throw invalid("includes a port, which is an option of its own");
  if (!NAME.test(text)) throw invalid("is neither an IP address nor a host name");
  if (text.split(".").every((label) => label === "" || NUMERIC.test(label))) {
    throw invalid("is no IPv4 address: that is four numbers from 0 to 255, without leading zeros");
  }
  return text;
}

/** The addresses of a host, best first. There is at least one. */
export async function addressesOf(host: Host, family: 4 | 6 | undefined, signal?: AbortSignal): Promise<Ip[]> {
  if (typeof host !== "string") return [host];
  const wanted = family === 4 ? sa_family.AF_INET : family === 6 ? sa_family.AF_INET6 : sa_family.AF_UNSPEC;
  return (await lookUp(host, wanted, signal)).map((address) => decodeAddress(address).ip);
}

/** The `sockaddr` for an address and a port. */
export function encodeAddress(ip: Ip, port: number): Uint8Array {
  if (familyOf(ip) === 6) {
    return bytesOf(sockaddr_in6.create({
      sin6_family: sa_family.AF_INET6,
      sin6_port: htons(port),
      sin6_addr: { s6_addr: ip.bytes },
      sin6_scope_id: ip.zone,
    }));
  }
  const address = sockaddr_in.create({ sin_family: sa_family.AF_INET, sin_port: htons(port) });
  bytesOf(address.sin_addr).set(significant(ip));
  return bytesOf(address);
}

/** The address and the port in an IPv4 or IPv6 `sockaddr`. */
export function decodeAddress(encoded: Uint8Array): { ip: Ip; port: number } {
  if (sockaddr.view(encoded).sa_family === sa_family.AF_INET) {
    const { sin_addr, sin_port } = sockaddr_in.view(encoded);
    const ip = wildcard(4);
    ip.bytes.set(bytesOf(sin_addr), 12);
    return { ip, port: ntohs(sin_port) };
  }
  const { sin6_addr, sin6_port, sin6_scope_id } = sockaddr_in6.view(encoded);
  const bytes = sin6_addr.s6_addr.slice();
  return { ip: { bytes, zone: gidFamily(bytes) === "link-local" ? sin6_scope_id : 0 }, port: ntohs(sin6_port) };
}
