/** Taking a local address, and listening on it. */

import { rdma_listen } from "../../ffi/cm/connection.ts";
import { rdma_bind_addr } from "../../ffi/cm/identifier.ts";
import type { RdmaError } from "../../ffi/error.ts";
import { errnoName } from "../../ffi/libc.ts";
import { errno } from "../../ffi/memory.ts";
import * as check from "../verbs/support/check.ts";
import { encodeAddress, familyOf, type Ip, isWildcard, wildcard } from "./address.ts";
import { Agent } from "./engine/agent.ts";
import { EventChannel } from "./engine/event-channel.ts";
import { reclaimPort } from "./engine/linger.ts";
import { bindError, listenError } from "./errors.ts";
import { applyOptions, keepToFamily } from "./options.ts";

/** The options of {@link CmIdentifier.listen}. */
export interface CmListenOptions {
  /** The most requests that wait to be taken. Further ones are rejected. The default is 1,024. */
  backlog?: number;
}

function bindOne(agent: Agent, call: string, ip: Ip, port: number): void {
  keepToFamily(agent);
  const bound = (): boolean => rdma_bind_addr(agent.lifetime.handle, encodeAddress(ip, port)) === 0;
  if (!bound() && !(reclaimPort(port) && bound())) throw bindError(call, errno(), ip, port);
  agent.state = "bound";
  agent.refresh();
}

/**
 * Binds to every address of both IP versions. Not every transport lets IPv4 peers in at `::`, and devices come and go,
 * so a twin always takes the same port at 0.0.0.0. It binds first, because only the twin can be thrown away.
 */
function bindBoth(agent: Agent, call: string, port: number): void {
  const twin = Agent.create(EventChannel.shared(), agent.portSpace);
  try {
    twin.lifetime.dependOn(agent.lifetime);
    twin.channel.add(twin.lifetime.handle, agent);
    applyOptions(twin, agent.options);
    bindOne(twin, call, wildcard(4), port);
    bindOne(agent, call, wildcard(6), twin.localAddress!.port);
    agent.twin = twin;
  } catch (error) {
    twin.lifetime.close();
    throw error;
  }
}

/** Binds to the first of `addresses` that a device has. */
export function bindToAny(agent: Agent, call: string, addresses: Ip[], port: number): void {
  agent.use(call, ["idle"]);
  let first: unknown;
  for (const ip of addresses) {
    const both = familyOf(ip) === 6 && isWildcard(ip) && !agent.options.ipv6Only;
    try {
      return both ? bindBoth(agent, call, port) : bindOne(agent, call, ip, port);
    } catch (error) {
      // Another address would only hide that this one is taken.
      if ((error as RdmaError).code !== "EADDRNOTAVAIL") throw error;
      first ??= error;
    }
  }
  throw first;
}

export function listen(agent: Agent, options: CmListenOptions | undefined): void {
  const { backlog = 1024 } = check.options("options", options, ["backlog"]);
  check.integer("backlog", backlog, 1, check.MAX_I32);
  agent.use("rdma_listen", ["bound"]);
  const { twin } = agent;
  // The kernel's limit is on unread events. It drops a burst past it even when somebody waits for every request.
  const start = ({ lifetime }: Agent): number =>
    rdma_listen(lifetime.handle, Math.max(backlog, 1024)) === 0 ? 0 : errno();

  agent.settle();
  const first = start(twin ?? agent);
  if (first !== 0) throw listenError(first, agent);
  const second = twin ? start(agent) : 0;
  // One device that takes no IPv6 listener keeps all others from it too, and leaves IPv4.
  if (errnoName(second) === "EAFNOSUPPORT") agent.localAddress = twin!.localAddress;
  else if (second !== 0) {
    const error = listenError(second, agent);
    twin!.lifetime.close();
    agent.fail(error);
    throw error;
  }
  agent.listen(backlog);
}
