/**
 * The loops that are measured, written as a user of the public API would. Every iteration fills in its request's id,
 * offset and length, and reads each completion's id and status. baseline.c and pyverbs_loops.py do the same.
 */
import type { SendList } from "rdma-ffi";
import type { Fixture } from "./fixture.ts";
import { checkIds } from "./timing.ts";

/** Posts one request and polls it, `count` times. */
export function single({ pairs: [qp], cq, done }: Fixture, list: SendList, count: number): void {
  let sum = 0;
  for (let id = 0; id < count; id++) {
    list.update(0, id, (id & 63) << 6, 8 + (id & 7));
    qp.postSend(list);
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

/** Like {@link single}, but describes the whole request anew each time. */
export function rebuilt({ pairs: [qp], cq, done, region, remote }: Fixture, list: SendList, count: number): void {
  let sum = 0;
  for (let id = 0; id < count; id++) {
    qp.postSend(list.clear().write(id, region, (id & 63) << 6, 8 + (id & 7), remote));
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

/** Like {@link single}, but on each queue pair in turn. */
export function acrossPairs({ pairs, cq, done }: Fixture, list: SendList, count: number): void {
  let sum = 0;
  for (let id = 0, pair = 0; id < count; id++) {
    list.update(0, id, (id & 63) << 6, 8 + (id & 7));
    pairs[pair].postSend(list);
    if (++pair === pairs.length) pair = 0;
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

/** Posts the whole list in one call and polls it in one, until `count` requests have gone. */
export function batch({ pairs: [qp], cq, done }: Fixture, list: SendList, count: number): void {
  const size = list.count;
  let sum = 0;
  for (let id = 0; id < count;) {
    for (let i = 0; i < size; i++, id++) list.update(i, id, (id & 63) << 6, 8 + (id & 7));
    qp.postSend(list);
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

export function empty({ cq, done }: Fixture, count: number): void {
  let found = 0;
  for (let i = 0; i < count; i++) found |= cq.poll(done);
  if (found !== 0) throw new Error("the queue was not empty");
}

/** Awaits `count` writes, on each queue pair in turn, from `inFlight` tasks that each wait for one at a time. */
export async function awaited({ pairs, region, remote }: Fixture, inFlight: number, count: number): Promise<void> {
  let next = 0;
  let pair = 0;
  async function task(): Promise<void> {
    while (next < count) {
      const id = next++;
      const qp = pairs[pair];
      if (++pair === pairs.length) pair = 0;
      await qp.write(region, remote, { offset: (id & 63) << 6, length: 8 + (id & 7) });
    }
  }
  await Promise.all(Array.from({ length: inFlight }, task));
}
