/**
 * Where the provider `leavesCompletions`, it tells those of a destroyed queue pair only by their number. It takes them
 * for those of a new queue pair that has the same number, and then writes outside its tables. So they are polled away
 * at once. It does not poll a completion queue that has no queue pair, so there the number is kept out of use until
 * the queue has one again.
 */

import { structAt } from "../../../ffi/memory.ts";
import { ibv_destroy_qp } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_qp } from "../../../structs/verbs.ts";
import type { CompletionQueueCore } from "../completions/completion-queue-core.ts";
import type { DeviceCore } from "../devices/device-core.ts";

/** For each device, the completion queues that could not be polled, and the number that each was left with. */
const unswept = new WeakMap<DeviceCore, Map<CompletionQueueCore, number>>();

/** Those of one device that are still open. */
function unsweptOn(context: DeviceCore): Map<CompletionQueueCore, number> {
  let queues = unswept.get(context);
  if (!queues) unswept.set(context, queues = new Map());
  for (const cq of queues.keys()) if (!cq.lifetime.open) queues.delete(cq);
  return queues;
}

/** Call this for each of its completion queues, once the queue pair with this `number` has joined or left them. */
export function sweep(cq: CompletionQueueCore, number: number): void {
  if (!cq.context.provider.leavesCompletions) return;
  const queues = unsweptOn(cq.context);
  if (cq.users.size === 0) return void queues.set(cq, number);
  queues.delete(cq);
  cq.drainAll();
}

/** Calls `create` until it gives 0n, or an `ibv_qp` whose number no completion that is left over can have. */
export function createWithCleanNumber(context: DeviceCore, create: () => bigint): bigint {
  const taken = [...unsweptOn(context).values()];
  const unwanted: bigint[] = [];
  let handle = create();
  for (; handle !== 0n && taken.includes(structAt(ibv_qp, handle).qp_num); handle = create()) {
    unwanted.push(handle);
  }
  for (const each of unwanted) ibv_destroy_qp(each);
  return handle;
}
