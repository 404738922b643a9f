import { rdma_disconnect } from "../../ffi/cm/connection.ts";
import { Lifetime } from "../support/mod.ts";
import type { CmChannelCore } from "./events/channel-core.ts";

/** The closed identifiers whose peers have not answered yet, and their local ports. */
const lingering = new Map<Lifetime, number | undefined>();

/**
 * Disconnects an `rdma_cm_id` of `channel` that has no queue pair left, and destroys it once the peer has answered or
 * the kernel has given up. Destroying it at once would tell the peer in one packet, which is never sent again.
 */
export function linger(channel: CmChannelCore, id: bigint, port: number | undefined, parent: Lifetime): void {
  const lifetime = new Lifetime("CM identifier", id, [channel.lifetime, parent], () => {
    lingering.delete(lifetime);
    channel.destroyId(id);
  });
  const disconnect = (): void => rdma_disconnect(id) === 0 ? undefined : lifetime.close();
  lingering.set(lifetime, port);
  channel.add(id, {
    receive({ type }): void {
      // One that was still accepting had no connection to end until now.
      if (type === "RDMA_CM_EVENT_ESTABLISHED") disconnect();
      else if (type !== "RDMA_CM_EVENT_ADDR_CHANGE") lifetime.close();
    },
    end(): void {},
  });
  disconnect();
}

/** Destroys the lingering identifiers that have `port`, which the program wants back. Says whether there were any. */
export function reclaimPort(port: number): boolean {
  const holders = [...lingering].filter(([, held]) => held === port);
  for (const [lifetime] of holders) lifetime.close();
  return holders.length > 0;
}
