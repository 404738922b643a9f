/** Taking a local address, and listening on it. */

import { rdma_listen } from "../../ffi/cm/connection.ts";
import { rdma_bind_addr } from "../../ffi/cm/identifier.ts";
import type { RdmaError } from "../../ffi/error.ts";
import { errnoName } from "../../ffi/libc.ts";
import { errno } from "../../ffi/memory.ts";
import { check } from "../support/mod.ts";
import { encodeAddress, familyOf, type Ip, isWildcard, wildcard } from "./addresses/address.ts";
import { bindError, listenError } from "./errors.ts";
import { CmChannelCore } from "./events/channel-core.ts";
import { CmIdentifierCore } from "./identifier-core.ts";
import { reclaimPort } from "./linger.ts";
import { applyOptions, keepToFamily } from "./options.ts";

/** The options of {@link CmIdentifier.listen}. */
export interface CmListenOptions {
  /** The most requests that wait to be taken. Further ones are rejected. The default is 1,024. */
  backlog?: number;
}

function bindOne(core: CmIdentifierCore, call: string, ip: Ip, port: number): void {
  keepToFamily(core);
  const bound = (): boolean => rdma_bind_addr(core.lifetime.handle, encodeAddress(ip, port)) === 0;
  if (!bound() && !(reclaimPort(port) && bound())) throw bindError(call, errno(), core, ip, port);
  core.state = "bound";
  core.refresh();
}

/**
 * Binds to every address of both IP versions. Not every transport lets IPv4 peers in at `::`, and devices come and go,
 * so a twin always takes the same port at 0.0.0.0. It binds first, because only the twin can be thrown away.
 */
function bindBoth(core: CmIdentifierCore, call: string, port: number): void {
  const twin = CmIdentifierCore.create(CmChannelCore.shared(), core.portSpace);
  try {
    twin.lifetime.dependOn(core.lifetime);
    twin.channel.add(twin.lifetime.handle, core);
    applyOptions(twin, core.options);
    bindOne(twin, call, wildcard(4), port);
    bindOne(core, call, wildcard(6), twin.localAddress!.port);
    core.twin = twin;
  } catch (error) {
    twin.lifetime.close();
    throw error;
  }
}

/** Binds to the first of `addresses` that a device has. */
export function bindToAny(core: CmIdentifierCore, call: string, addresses: Ip[], port: number): void {
  core.use(call, ["idle"]);
  let first: unknown;
  for (const ip of addresses) {
    const both = familyOf(ip) === 6 && isWildcard(ip) && !core.options.ipv6Only;
    try {
      return both ? bindBoth(core, call, port) : bindOne(core, call, ip, port);
    } catch (error) {
      // Another address would only hide that this one is taken.
      if ((error as RdmaError).code !== "EADDRNOTAVAIL") throw error;
      first ??= error;
    }
  }
  throw first;
}

export function listen(core: CmIdentifierCore, options: CmListenOptions | undefined): void {
  const { backlog = 1024 } = check.options("options", options, ["backlog"]);
  check.integer("backlog", backlog, 1, check.MAX_I32);
  core.use("rdma_listen", ["bound"]);
  const { twin } = core;
  // The kernel's limit is on unread events. It drops a burst past it even when somebody waits for every request.
  const start = ({ lifetime }: CmIdentifierCore): number =>
    rdma_listen(lifetime.handle, Math.max(backlog, 1024)) === 0 ? 0 : errno();

  core.useSharedChannel();
  const first = start(twin ?? core);
  if (first !== 0) throw listenError(first, core);
  const second = twin ? start(core) : 0;
  // One device that takes no IPv6 listener keeps all others from it too, and leaves IPv4.
  if (errnoName(second) === "EAFNOSUPPORT") core.localAddress = twin!.localAddress;
  else if (second !== 0) {
    const error = listenError(second, core);
    twin!.lifetime.close();
    core.fail(error);
    throw error;
  }
  core.listen(backlog);
}
