/**
 * The least that an awaited receive can cost: a list's post and poll, a promise, and a result with a view of the message.
 * It has no options to check, no queue to wait in, no failures, and never lets the event loop run.
 */
import { CompletionList, type Received, ReceiveList } from "rdma-ffi";
import type { Fixture } from "../native/fixture.ts";
import { IN_FLIGHT, SHORTEST_RECEIVE } from "./loops.ts";

export function bareReceives({ pairs: [qp], cq, region }: Fixture, count: number): () => Promise<void> {
  const list = new ReceiveList(1).receive(0, region, 0, SHORTEST_RECEIVE);
  const done = new CompletionList(IN_FLIGHT);
  const { buffer, byteOffset } = region.bytes;
  const qpNumber = qp.number;
  const sender = { qpNumber, lid: 0, gid: undefined, serviceLevel: 0 };
  const resolvers: ((result: Received) => void)[] = [];
  let left = 0;

  function capture(resolve: (result: Received) => void): void {
    resolvers[left & 63] = resolve;
  }

  async function task(): Promise<void> {
    while (left > 0) {
      const slot = --left & 63;
      qp.postReceive(list.update(0, slot, slot << 6, SHORTEST_RECEIVE + (slot & 7)));
      const { bytes } = await new Promise(capture);
      if (bytes.length < 8) throw new Error("a message is short");
    }
  }

  function complete(): number {
    const found = cq.poll(done);
    for (let i = 0; i < found; i++) {
      const slot = done.id(i);
      const byteLength = done.byteLength(i);
      const bytes = new Uint8Array(buffer, byteOffset + (slot << 6), byteLength);
      resolvers[slot]({
        bytes,
        byteLength,
        opcode: "receive",
        immediate: undefined,
        invalidatedKey: undefined,
        qpNumber,
        sender,
      });
    }
    return found;
  }

  return async () => {
    left = count;
    const tasks = Array.from({ length: IN_FLIGHT }, task);
    while (complete() > 0) await undefined;
    await Promise.all(tasks);
  };
}
