/** The loops that ../native/loops.ts lacks: receives, changing destinations, and awaited datagrams. */
import type { Destination, ReceiveList, SendList } from "rdma-ffi";
import type { Fixture } from "../native/fixture.ts";
import { checkIds } from "../native/timing.ts";

/** Room for UD's header and 8 bytes. The hollow card fills each receive. */
export const SHORTEST_RECEIVE = 48;

export const IN_FLIGHT = 64;

/** Prime to the number in flight and to a list's length, so that no request has the same destination twice in a row. */
export const PEERS = 7;

/** Posts the whole list in one call and polls it in one, until `count` messages have come. */
export function receives({ pairs: [qp], cq, done }: Fixture, list: ReceiveList, count: number): void {
  const size = list.count;
  let sum = 0;
  for (let id = 0; id < count;) {
    for (let i = 0; i < size; i++, id++) list.update(i, id, (id & 63) << 6, SHORTEST_RECEIVE + (id & 7));
    qp.postReceive(list);
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      if (done.byteLength(i) < SHORTEST_RECEIVE) throw new Error("a message is short");
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

/** The same for sends that are described anew each time, with immediate data and the next of the `peers`. */
export function fanout(
  { pairs: [qp], cq, done, region }: Fixture,
  list: SendList,
  peers: Destination[],
  count: number,
): void {
  const size = list.capacity;
  let sum = 0;
  for (let id = 0; id < count;) {
    list.clear();
    for (let i = 0; i < size; i++, id++) {
      list.send(id, region, (id & 63) << 6, 8 + (id & 7)).withImmediate(id).to(peers[id % PEERS]);
    }
    qp.postSend(list);
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      sum = sum + done.id(i) | 0;
    }
  }
  checkIds(sum, count);
}

/** What the tasks of one run share. `left` counts the operations that none of them has started. */
interface Work {
  left: number;
}

/** For each verb, a task that awaits one operation at a time. */
const TASKS = {
  async send({ pairs: [qp], region }: Fixture, [to]: Destination[], work: Work): Promise<void> {
    while (work.left > 0) {
      const id = --work.left;
      await qp.send(region, { offset: (id & 63) << 6, length: 8 + (id & 7), to });
    }
  },
  async fanout({ pairs: [qp], region }: Fixture, peers: Destination[], work: Work): Promise<void> {
    while (work.left > 0) {
      const id = --work.left;
      await qp.send(region, { offset: (id & 63) << 6, length: 8 + (id & 7), immediate: id, to: peers[id % PEERS] });
    }
  },
  async receive({ pairs: [qp], region }: Fixture, _peers: Destination[], work: Work): Promise<void> {
    while (work.left > 0) {
      const id = --work.left;
      const { bytes } = await qp.receive(region, { offset: (id & 63) << 6, length: SHORTEST_RECEIVE + (id & 7) });
      if (bytes.length < 8) throw new Error("a message is short");
    }
  },
  async read({ pairs: [qp], region, remote }: Fixture, [to]: Destination[], work: Work): Promise<void> {
    while (work.left > 0) {
      const id = --work.left;
      await qp.read(region, remote, { offset: (id & 63) << 6, length: 8 + (id & 7), to });
    }
  },
  async write({ pairs: [qp], region, remote }: Fixture, [to]: Destination[], work: Work): Promise<void> {
    while (work.left > 0) {
      const id = --work.left;
      await qp.write(region, remote, { offset: (id & 63) << 6, length: 8 + (id & 7), to });
    }
  },
};

export type Verb = keyof typeof TASKS;

/** Awaits `count` operations, 64 at a time. */
export async function awaited(made: Fixture, verb: Verb, peers: Destination[], count: number): Promise<void> {
  const work = { left: count };
  await Promise.all(Array.from({ length: IN_FLIGHT }, () => TASKS[verb](made, peers, work)));
}
