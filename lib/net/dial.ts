/** From the host that a program names to a connection. */

import type { LookupAddress } from "node:dns";
import { type AddressInfo, type BlockList, isIP, type LookupFunction } from "node:net";
import { RdmaError } from "../../ffi/error.ts";
import { addressesOfName } from "../cm/internal.ts";
import { listCmAddresses, type SocketAddress } from "../cm/mod.ts";
import { connect, type Connection } from "../connections/mod.ts";
import { coded, codeOf, systemError } from "./errors.ts";
import type { Target } from "./options.ts";

/** The loopback and wildcard addresses, at which TCP reaches this machine and RDMA reaches nothing. */
const THIS_MACHINE = /^(127\.[\d.]+|0\.0\.0\.0|::1?)$/;

export function addressInfo({ host, family, port }: SocketAddress): AddressInfo {
  return { address: host, family: `IPv${family}`, port };
}

export function isBlocked(list: BlockList | undefined, address: string): boolean {
  return list?.check(address, isIP(address) === 6 ? "ipv6" : "ipv4") ?? false;
}

/** This machine's first RDMA address, of the same family if it has one. */
function ownAddress(like: string): string {
  const all = listCmAddresses();
  return (all.find(({ host }) => isIP(host) === isIP(like)) ?? all[0])?.host ?? like;
}

/** Asks the system as `dns.lookup` does, but through FFI, so that Deno needs no further permission. */
const systemLookup: LookupFunction = (hostname, { family, all }, callback) =>
  void addressesOfName(hostname, family === 4 || family === 6 ? family : undefined).then(
    (found) =>
      callback(null, found.slice(0, all ? undefined : 1).map((address) => ({ address, family: isIP(address) }))),
    (error) => callback(Object.assign(systemError(error, "getaddrinfo"), { hostname }), []),
  );

/** Gives the addresses of the target's host. There is at least one, unless there is an error. */
export function lookUp(target: Target, callback: (error: Error | null, found: LookupAddress[]) => void): void {
  const { host, family, hints, autoSelectFamily, lookup = systemLookup } = target;
  lookup(host, { family: family ?? 0, hints: hints ?? 0, all: autoSelectFamily !== false }, (error, result) => {
    if (error) return callback(error, []);
    const addresses = Array.isArray(result) ? result.map(({ address }) => address) : [result];
    const found = addresses.map((address) => ({ address, family: isIP(address) })).filter(({ family }) => family > 0);
    if (found.length > 0) return callback(null, found);
    callback(coded("ERR_INVALID_IP_ADDRESS", new TypeError(`Invalid IP address: ${addresses[0]}`)), []);
  });
}

async function attempt(target: Target, host: string, signal: AbortSignal): Promise<Connection> {
  const { port, localAddress, localPort, rdma } = target;
  if (port === 0) throw new RdmaError("nothing can listen on port 0", { code: "ECONNREFUSED", call: "connect" });
  const localHost = localAddress && THIS_MACHINE.test(localAddress) ? undefined : localAddress || undefined;
  return await connect({ ...rdma, host, port, localHost, localPort: localPort || undefined, signal });
}

/** Tries each address in turn, since a name may have some that no RDMA device leads to. */
export async function dial(target: Target, addresses: string[], signal: AbortSignal): Promise<Connection> {
  const errors: Error[] = [];
  for (let address of addresses) {
    try {
      if (isBlocked(target.blockList, address)) {
        throw coded("ERR_IP_BLOCKED", new Error(`IP(${address}) is blocked by blockList`));
      }
      if (THIS_MACHINE.test(address)) address = ownAddress(address);
      return await attempt(target, address, signal);
    } catch (error) {
      signal.throwIfAborted();
      errors.push(systemError(error, "connect", { address, port: target.port }));
    }
  }
  throw errors.find((error) => codeOf(error) !== "EADDRNOTAVAIL") ?? errors[0];
}
