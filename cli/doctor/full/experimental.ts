/** The self-tests of `rdma-ffi/exp`. */
import { setTimeout as sleep } from "node:timers/promises";
import { SendFlags } from "rdma-ffi";
import { DcInitiator, DcTarget, ExpCompletionQueue, ExpQueuePair, type ExpQueuePairOptions } from "rdma-ffi/exp";
import { ExpSendList, type ExpSupport, IndirectKey, queryCapabilities, TaskList } from "rdma-ffi/exp";
import { carry, expect, expectBytes, join, QUEUE_DEPTH, type Rig, type SelfTest, Unclaimed } from "./rig.ts";

function claimed<Limits>(support: ExpSupport<Limits>): Limits {
  if (!support.supported) throw new Unclaimed(support.reason);
  return support;
}

function expQueuePair({ pd, cq, port: { port } }: Rig, options: Partial<ExpQueuePairOptions>): ExpQueuePair {
  return new ExpQueuePair(pd, { sendCq: cq, sendDepth: QUEUE_DEPTH, receiveDepth: QUEUE_DEPTH, port, ...options });
}

export const experimentalTests: Record<string, SelfTest> = {
  async dc(rig) {
    claimed(queryCapabilities(rig.device).dc);
    const { pd, cq, port: { port } } = rig;
    const srq = pd.createSharedReceiveQueue({ depth: QUEUE_DEPTH });
    const initiator = new DcInitiator(pd, { sendCq: cq, sendDepth: QUEUE_DEPTH, port });
    for (const target of [0, 1].map(() => new DcTarget(pd, { srq, recvCq: cq, port }))) {
      const to = initiator.destination(target.endpoint);
      const [source, copy] = [rig.memory(), rig.memory()];
      const [{ bytes }] = await Promise.all([srq.receive(rig.memory()), initiator.send(source, { to })]);
      expectBytes("the message", bytes, source.bytes);
      await initiator.read(copy, source.remote, { to });
      expectBytes("what was read", copy.bytes, source.bytes);
    }
  },

  async "indirect-keys"(rig) {
    claimed(queryCapabilities(rig.device).indirectKeys);
    const [near, far] = join(expQueuePair(rig, { indirectKeys: true }), await rig.queuePair());
    const region = rig.memory(1024);
    const key = new IndirectKey(rig.pd, { maxEntries: 1 });
    await near.bindKey(key, { entries: [{ region, offset: 0, length: 64, stride: 256 }], repeat: 4 });
    const [{ bytes }] = await Promise.all([far.receive(rig.memory(256)), near.send(key)]);
    expectBytes("the strided message", bytes, region.bytes.filter((_, index) => index % 256 < 64));
  },

  async "masked-atomics"(rig) {
    claimed(queryCapabilities(rig.device).maskedAtomics);
    const [near] = join(expQueuePair(rig, { maxAtomicSize: 8 }), expQueuePair(rig, { maxAtomicSize: 8 }));
    const { remote } = rig.pd.allocate(8, { remoteAtomic: true });
    const add = (addend: bigint) => near.maskedFetchAdd(remote, { addend, boundaries: 0x8000n });
    await add(0x1_ffffn);
    await add(2n);
    const swap = { expected: 1, compareMask: 0xffn, replacement: 0xff00n, swapMask: 0x0f00n };
    expect("the value after a field overflowed", await near.maskedCompareSwap(remote, swap), 0x1_0001n);
    expect("the value after a masked swap", await add(0n), 0x1_0f01n);
  },

  async "cross-channel"(rig) {
    const { crossChannel, taskLists } = queryCapabilities(rig.device);
    claimed(crossChannel);
    const arrivals = new ExpCompletionQueue(rig.device, { crossChannel: true, ignoreOverrun: true });
    const [near, far] = await rig.pair({}, { recvCq: arrivals });
    const [held] = join(expQueuePair(rig, { managedSends: true }), await rig.queuePair());
    const manager = expQueuePair(rig, { crossChannel: true });
    manager.connect(manager.endpoint);
    const [source, target] = [rig.memory(64), rig.memory(64)];
    const before = target.bytes.slice();
    const writing = held.write(source, target.remote);
    const release = new ExpSendList(2).waitFor(1, arrivals, 1, SendFlags.none).enableSends(2, held, 1);
    if (taskLists.supported) new TaskList(rig.device, 1).send(manager, release).post();
    else manager.postSend(release);
    await sleep(20);
    expectBytes("the target of a write that must wait", target.bytes, before);
    await Promise.all([writing, carry(near, far, rig.memory(8), rig.memory(8))]);
    expectBytes("the target of the released write", target.bytes, source.bytes);
  },

  async calc(rig) {
    if (!claimed(queryCapabilities(rig.device).calc).uint.includes("add")) throw new Unclaimed("calc cannot add");
    const [near, far] = join(expQueuePair(rig, { crossChannel: true }), await rig.queuePair());
    const region = rig.pd.allocate(32);
    const view = ({ buffer, byteOffset }: Uint8Array) => new DataView(buffer, byteOffset);
    view(region.bytes).setBigUint64(0, 40n);
    view(region.bytes).setBigUint64(16, 2n);
    const records = [0, 16].map((offset) => ({ region, offset, length: 16 }));
    const [{ bytes }] = await Promise.all([far.receive(rig.memory(32)), near.calc(records, "add", "uint")]);
    expect("the sum of 40 and 2", view(bytes).getBigUint64(0), 42n);
  },
};
