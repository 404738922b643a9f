/** From a host to a device and a path: binding, and resolving addresses and routes. */

import { rdma_resolve_addr, rdma_resolve_route } from "../../ffi/cm/identifier.ts";
import { RdmaError } from "../../ffi/error.ts";
import { errno } from "../../ffi/memory.ts";
import { check, type WaitOptions } from "../support/mod.ts";
import {
  addressesOf,
  checkFamily,
  encodeAddress,
  familyOf,
  formatAddress,
  formatIp,
  isLoopback,
  isWildcard,
  parseHost,
  socketAddress,
  wildcard,
} from "./addresses/address.ts";
import type { Host, Ip } from "./addresses/address.ts";
import { resolveError, unavailableError } from "./errors.ts";
import { CmChannelCore } from "./events/channel-core.ts";
import { CmIdentifierCore } from "./identifier-core.ts";
import { bindToAny } from "./listen.ts";

/** The options of {@link CmIdentifier.bind}. */
export interface CmBindOptions extends WaitOptions {
  /** An IP address of an RDMA device, or a name for one. The default is every address of every device. */
  host?: string;
  /** The default, 0, takes any free port. */
  port?: number;
  /** Uses only addresses of this IP version. */
  family?: 4 | 6;
}

/** The options of {@link CmIdentifier.resolveRoute}. */
export interface CmResolveRouteOptions extends WaitOptions {
  /** How long the kernel tries, in milliseconds. The default is 2,000. */
  timeout?: number;
}

/** The options of {@link CmIdentifier.resolveAddress}. */
export interface CmResolveAddressOptions extends CmResolveRouteOptions {
  /** The peer's IP address or host name, or a multicast address. */
  host: string;
  /** The peer's port. Only a multicast address needs none. */
  port?: number;
  /** Uses only addresses of this IP version. */
  family?: 4 | 6;
  /** The address to connect from, which chooses the device. By default the routing table chooses. */
  localHost?: string;
  /** The port to connect from. The default is any. */
  localPort?: number;
}

const checkPort = (name: string, value: unknown): number => check.integer(name, value ?? 0, 0, check.MAX_U16);
const checkTimeout = (value: unknown): number => Math.ceil(check.duration("timeout", value ?? 2000));
const nameOf = (ip: Ip, port: number): string => formatAddress(socketAddress(ip, port));

/**
 * The addresses of `host` that RDMA can use. The kernel would take a loopback address for the wildcard, and so accept
 * peers from anywhere on it.
 */
function usable(call: string, host: Host, addresses: Ip[], peer: boolean): Ip[] {
  const left = addresses.filter((ip) => !isLoopback(ip) && !(peer && isWildcard(ip)));
  if (left.length > 0) return left;
  const what = `${formatIp(addresses[0])}${typeof host === "string" ? `, the address of ${host},` : ""}`;
  const kind = isLoopback(addresses[0]) ? "a loopback address" : "the wildcard";
  throw unavailableError(call, `${what} is ${kind}, which belongs to no RDMA device`);
}

export async function bind(core: CmIdentifierCore, options: CmBindOptions | undefined): Promise<void> {
  const call = "rdma_bind_addr";
  const given = check.options("options", options, ["host", "port", "family", "signal"]);
  const family = checkFamily(given.family);
  const host = given.host === undefined ? undefined : parseHost("host", given.host, family);
  const port = checkPort("port", given.port);
  const signal = check.signal(given.signal);
  core.use(call, ["idle"]);
  if (family === 6) core.options.ipv6Only ??= true;
  if (host === undefined) return bindToAny(core, call, family ? [wildcard(family)] : [wildcard(6), wildcard(4)], port);
  const addresses = await addressesOf(host, family, core.interruption(signal));
  bindToAny(core, call, usable(call, host, addresses, false), port);
}

interface Attempt {
  readonly remote: Ip;
  readonly port: number;
  readonly timeout: number;
}

function resolveOne(core: CmIdentifierCore, { remote, port, timeout }: Attempt, signal?: AbortSignal): Promise<void> {
  const call = "rdma_resolve_addr";
  signal?.throwIfAborted();
  const handle = core.use(call, ["idle", "bound"]);
  const peer = nameOf(remote, port);
  if (rdma_resolve_addr(handle, null, encodeAddress(remote, port), timeout) !== 0) {
    const error = resolveError(call, errno(), peer);
    core.fail(error);
    throw error;
  }
  const awaits = "RDMA_CM_EVENT_ADDR_RESOLVED";
  return core.follow({ call, peer, during: "resolving-address", awaits, after: "address-resolved" }, signal);
}

/** The first attempt that resolves, or else the first. An identifier resolves only once, so temporary ones try each address. */
async function choose(core: CmIdentifierCore, attempts: Attempt[], signal: AbortSignal): Promise<Attempt> {
  for (const attempt of attempts.length > 1 ? attempts : []) {
    const scout = CmIdentifierCore.create(CmChannelCore.shared(), core.portSpace);
    try {
      await resolveOne(scout, attempt, signal);
      return attempt;
    } catch (error) {
      if (signal.aborted || !(error instanceof RdmaError)) throw error;
    } finally {
      scout.lifetime.close();
    }
  }
  return attempts[0];
}

export async function resolveAddress(core: CmIdentifierCore, options: CmResolveAddressOptions): Promise<void> {
  const call = "rdma_resolve_addr";
  const keys = ["host", "port", "family", "localHost", "localPort", "timeout", "signal"] as const;
  const given = check.options("options", options, keys);
  const timeout = checkTimeout(given.timeout);
  const port = checkPort("port", given.port);
  const localPort = checkPort("localPort", given.localPort);
  const asked = checkFamily(given.family);
  const localHost = given.localHost === undefined ? undefined : parseHost("localHost", given.localHost, asked);
  const bound = typeof localHost === "object" ? familyOf(localHost) : core.localAddress?.family;
  const host = parseHost("host", given.host, asked);
  if (bound && typeof host === "object" && familyOf(host) !== bound) {
    throw new RangeError(`host ${formatIp(host)} is an IPv${familyOf(host)} address, and the local one is IPv${bound}`);
  }
  if (port === 0 && !core.datagrams) throw new TypeError("port is needed, and must be from 1 to 65535");
  const signal = check.signal(given.signal);
  const binds = localHost !== undefined || localPort !== 0;
  core.use(call, binds ? ["idle"] : ["idle", "bound"]);

  try {
    const interruption = core.interruption(signal);
    let remotes = usable(call, host, await addressesOf(host, bound ?? asked, interruption), true);
    if (localHost !== undefined) {
      const family = remotes.length === 1 ? familyOf(remotes[0]) : asked;
      bindToAny(
        core,
        call,
        usable(call, localHost, await addressesOf(localHost, family, interruption), false),
        localPort,
      );
      const matching = remotes.filter((ip) => familyOf(ip) === core.localAddress!.family);
      if (matching.length > 0) remotes = matching;
    }
    const attempt = await choose(core, remotes.map((remote) => ({ remote, port, timeout })), interruption);
    if (binds && localHost === undefined) bindToAny(core, call, [wildcard(familyOf(attempt.remote))], localPort);
    await resolveOne(core, attempt, signal);
  } catch (error) {
    if (signal?.aborted && error === signal.reason) core.lifetime.close();
    throw error;
  }
}

export function resolveRoute(core: CmIdentifierCore, options: CmResolveRouteOptions | undefined): Promise<void> {
  const call = "rdma_resolve_route";
  const given = check.options("options", options, ["timeout", "signal"]);
  const timeout = checkTimeout(given.timeout);
  const signal = check.signal(given.signal);
  const peer = core.peerName;
  if (rdma_resolve_route(core.use(call, ["address-resolved"]), timeout) !== 0) {
    const error = resolveError(call, errno(), peer);
    core.fail(error);
    throw error;
  }
  const awaits = "RDMA_CM_EVENT_ROUTE_RESOLVED";
  return core.follow({ call, peer, during: "resolving-route", awaits, after: "route-resolved" }, signal);
}
