/**
 * Passes a request from one thread to another. Its `rdma_cm_id` belongs to the process, so all that must be settled is
 * which thread answers for it. One word of shared memory says that, whichever thread stops, and whenever.
 */

import { rdma_disconnect, rdma_reject } from "../../ffi/cm/connection.ts";
import { rdma_create_event_channel, rdma_destroy_event_channel } from "../../ffi/cm/events.ts";
import { rdma_destroy_id, rdma_migrate_id } from "../../ffi/cm/identifier.ts";
import { errno } from "../../ffi/memory.ts";
import { created, failure, inner, succeeded } from "../support/mod.ts";
import { coreOf } from "../verbs/internal.ts";
import { CmChannelCore } from "./events/channel-core.ts";
import { CmIdentifierCore } from "./identifier-core.ts";
import { CmIdentifier } from "./identifier.ts";
import type { CmPeer } from "./parameters.ts";

/** A request that no thread has. It can be posted to any number of them, and the first to take it gets it. */
export interface Ticket {
  readonly id: bigint;
  /** A channel of its own, which nobody reads, so that its events wait for the thread that takes it. */
  readonly channel: bigint;
  readonly peer: CmPeer;
  readonly state: Int32Array;
}

const [OFFERED, TAKEN, BREAKING, DONE] = [0, 1, 2, 3];

const CALL = "rdma_migrate_id";

/** Lets go of a request that has no queue pair. `identifier` then counts as closed. If this throws, it is as it was. */
export function offerRequest(identifier: CmIdentifier): Ticket {
  const core = coreOf(identifier);
  const id = core.use(CALL, ["requested"]);
  const channel = created("rdma_create_event_channel", rdma_create_event_channel());
  if (rdma_migrate_id(id, channel) !== 0) {
    const error = failure(CALL, errno());
    rdma_destroy_event_channel(channel);
    throw error;
  }
  core.givenAway = true;
  core.lifetime.close();
  return { id, channel, peer: core.peer!, state: new Int32Array(new SharedArrayBuffer(4)) };
}

/** Gives the request, unless another thread has taken it. If this throws, the request has been rejected. */
export function takeRequest({ id, channel, peer, state }: Ticket): CmIdentifier | undefined {
  if (Atomics.compareExchange(state, 0, OFFERED, TAKEN) !== OFFERED) return undefined;
  const release = (): void => {
    // A runtime may report a Worker's end while its last steps still run.
    while (Atomics.compareExchange(state, 0, TAKEN, DONE) === BREAKING) Atomics.wait(state, 0, BREAKING, 1);
  };
  let own: CmChannelCore | undefined;
  try {
    own = CmChannelCore.shared();
    succeeded(CALL, rdma_migrate_id(id, own.lifetime.handle));
  } catch (error) {
    release();
    rdma_destroy_id(id);
    own?.closeIfUnused();
    throw error;
  } finally {
    rdma_destroy_event_channel(channel);
  }
  const core = new CmIdentifierCore(own, id, "tcp");
  core.beforeDestroy = release;
  try {
    own.watchAnew();
    core.refresh();
  } catch (error) {
    core.lifetime.close();
    throw error;
  }
  core.state = "requested";
  core.peer = peer;
  return new CmIdentifier(inner, core);
}

/** Whether the thread that took the request, or the connection that it became, has finished with it. */
export function isFinished({ state }: Ticket): boolean {
  return Atomics.load(state, 0) === DONE;
}

/**
 * Stops the queue pair of a request whose thread has ended without closing it, and tells the peer. Nothing is destroyed:
 * that thread may have read an event and not acknowledged it, and a destroy call would then wait for ever.
 */
export function breakRequest({ id, state }: Ticket): void {
  if (Atomics.compareExchange(state, 0, TAKEN, BREAKING) !== TAKEN) return;
  // Each of these fails, harmlessly, in the states that call for the other.
  rdma_reject(id, null, 0);
  rdma_disconnect(id);
  Atomics.store(state, 0, DONE);
}
