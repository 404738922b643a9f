/** Times an SRD queue pair that sends to itself. See ../native/timing.ts for its command line. */
import { CompletionList, openDevice, SendList } from "rdma-ffi";
import { BATCH, type Fixture } from "../native/fixture.ts";
import * as loops from "../native/loops.ts";
import { type Case, OPERATIONS, timeCases } from "../native/timing.ts";

const IN_FLIGHT = 64;

const pd = openDevice().createProtectionDomain();
const cq = pd.device.createCompletionQueue();
const region = pd.allocate(8192, { remoteRead: true });
const qp = pd.createQueuePair({ type: "srd", sendCq: cq });
qp.activate();
const to = { addressHandle: pd.createAddressHandle(qp.endpoint), qpNumber: qp.number };
const made: Fixture = { pd, cq, pairs: [qp], region, remote: region.remote, done: new CompletionList(BATCH) };

function listCase(size: number, append: (list: SendList) => SendList): Case {
  const list = new SendList(size);
  while (list.count < size) append(list).to(to);
  return { operations: OPERATIONS, run: () => (size === 1 ? loops.single : loops.batch)(made, list, OPERATIONS) };
}

async function awaitSends(): Promise<void> {
  let next = 0;
  async function task(): Promise<void> {
    while (next < OPERATIONS) {
      const id = next++;
      await qp.send(region, { offset: (id & 63) << 6, length: 8 + (id & 7), to });
    }
  }
  await Promise.all(Array.from({ length: IN_FLIGHT }, task));
}

await timeCases({
  send: () => listCase(1, (list) => list.send(0, region, 0, 8)),
  batch: () => listCase(BATCH, (list) => list.send(0, region, 0, 8)),
  read: () => listCase(1, (list) => list.read(0, region, 0, 8, made.remote)),
  awaited: () => ({ operations: OPERATIONS, run: awaitSends }),
});
