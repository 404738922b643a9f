/** The self-tests of each kind of request, and of completions. */
import { setTimeout as sleep } from "node:timers/promises";
import { CompletionList, type CompletionQueue, RemoteRegion, SendFlags, SendList } from "rdma-ffi";
import { carry, expect, expectBytes, expectRefusal, LENGTH, needs, offered, type Rig, type SelfTest } from "./rig.ts";

/** Waits for one completion, which must be a success with this id. */
async function completion(cq: CompletionQueue, id: number): Promise<CompletionList> {
  const done = new CompletionList(1);
  await cq.wait(done);
  if (done.status(0) !== "IBV_WC_SUCCESS") throw done.error(0);
  expect("the completion's id", done.id(0), id);
  return done;
}

/** Posts two writes and a read of what they wrote as one list. */
async function postList(rig: Rig, builders: boolean): Promise<void> {
  const [near] = await rig.pair({ builders });
  const [source, target, copy] = [rig.memory(2048), rig.memory(2048), rig.memory(2048)];
  const list = new SendList(3)
    .write(1, source, 0, 1000, target.remote, 0, SendFlags.none)
    .write(2, source, 1000, 1048, target.remote, 1000, SendFlags.none)
    .read(3, copy, 0, 2048, target.remote, 0);
  await offered(() => near.postSend(list));
  await completion(rig.cq, 3);
  expectBytes("what was written and read back", copy.bytes, source.bytes);
}

export const requestTests: Record<string, SelfTest> = {
  async send(rig) {
    const [near, far] = await rig.pair();
    // Some devices put a message of up to 32 or 64 bytes inside its completion.
    for (const length of [1, 32, 64, rig.port.mtu, LENGTH]) {
      await carry(near, far, rig.memory(length), rig.memory(length));
    }
    const [{ byteLength }] = await Promise.all([far.receive(null), near.send(null)]);
    expect("the length of an empty message", byteLength, 0);
  },

  async write(rig) {
    const [near] = await rig.pair();
    const [source, target] = [rig.memory(), rig.memory(LENGTH + 6)];
    const expected = target.bytes.slice();
    expected.set(source.bytes, 3);
    await near.write(source, target.remote, { remoteOffset: 3 });
    // A write can complete before its bytes are in place. A read that follows it cannot.
    await near.read(rig.memory(1), target.remote);
    expectBytes("the target", target.bytes, expected);
  },

  async read(rig) {
    const [near] = await rig.pair();
    const source = rig.memory(LENGTH + 3);
    const targets = [1, 64, LENGTH].map((length) => rig.memory(length));
    await Promise.all(targets.map((target) => near.read(target, source.remote, { remoteOffset: 3 })));
    for (const { bytes } of targets) expectBytes("what was read", bytes, source.bytes.subarray(3, 3 + bytes.length));
  },

  async inline(rig) {
    const [near, far] = await rig.pair();
    const length = near.capacity.maxInline;
    needs(length > 0, "the device grants no inline data");
    const source = rig.memory(length);
    const expected = source.bytes.slice();
    const receiving = far.receive(rig.memory(length));
    near.postSend(new SendList(1).send(1, source, 0, length, SendFlags.signaled | SendFlags.inline));
    source.bytes.fill(0);
    expectBytes("the message", (await Promise.all([receiving, completion(rig.cq, 1)]))[0].bytes, expected);
    return `${length} bytes`;
  },

  async segments(rig) {
    needs(rig.attributes.maxSegments > 1, "the device takes one segment in a request");
    const [near, far] = await rig.pair({ maxSendSegments: 2 }, { maxReceiveSegments: 2 });
    const [from, to] = [[700, 5000], [5001, 699]].map((lengths) => lengths.map((length) => rig.memory(length)));
    await Promise.all([far.receive(to.map((region) => ({ region }))), near.send(from.map((region) => ({ region })))]);
    const [sent, received] = [from, to].map(([first, second]) => Uint8Array.of(...first.bytes, ...second.bytes));
    expectBytes("the message", received, sent);
  },

  async immediate(rig) {
    const [near, far] = await rig.pair();
    const [source, target] = [rig.memory(), rig.memory()];
    const immediate = 0xf1020304;
    const [written] = await offered(() =>
      Promise.all([far.receive(null), near.write(source, target.remote, { immediate })])
    );
    expect("a write's immediate value", written.immediate, immediate);
    expectBytes("the target", target.bytes, source.bytes);
    // iWARP's devices have it for writes at most.
    if (rig.target.needsCm) return "with writes";
    const [sent] = await Promise.all([far.receive(target), near.send(source, { immediate })]);
    expect("a send's immediate value", sent.immediate, immediate);
  },

  async atomics(rig) {
    needs(rig.attributes.atomics !== "none", "the device claims no atomics");
    const [near] = await rig.pair();
    const { remote, bytes } = rig.pd.allocate(8, { remoteAtomic: true });
    const value = 0x0102030405060708n;
    expect("the value before an add", await near.fetchAdd(remote, value), 0n);
    expect("the value after an add", await near.compareSwap(remote, 1n, 2n), value);
    expect("the value after a swap that did not match", await near.compareSwap(remote, value, 3n), value);
    expect("the memory after a swap", new BigUint64Array(bytes.buffer, bytes.byteOffset, 1)[0], 3n);
  },

  lists: (rig) => postList(rig, false),
  builders: (rig) => postList(rig, true),

  async protection(rig) {
    const [near] = await rig.pair();
    const [target, secret] = [rig.memory(64), rig.memory(64, { remoteRead: false })];
    // Without its access, as a C peer would describe it, so that the device has to refuse and not the library.
    const { address, length, remoteKey } = secret.remote;
    const forged = new RemoteRegion({ address, length, remoteKey });
    const before = target.bytes.slice();
    await expectRefusal("a read of memory that does not allow it", near.read(target, forged));
    expectBytes("the target of the refused read", target.bytes, before);
    await expectRefusal("a send after the failure", near.send(target));
  },

  async notifications(rig) {
    const channel = await offered(() => rig.device.createCompletionChannel());
    const recvCq = rig.device.createCompletionQueue({ depth: 16, channel });
    const [near, far] = await rig.pair({}, { recvCq });
    // By the time of the send, the receive has stopped polling, and only the device's interrupt can wake it.
    const source = rig.memory(100);
    const [{ bytes }] = await Promise.all([far.receive(rig.memory(100)), sleep(100).then(() => near.send(source))]);
    expectBytes("the message", bytes, source.bytes);
  },

  async resize(rig) {
    const [near] = await rig.pair();
    const [source, target] = [rig.memory(8), rig.memory(8)];
    near.postSend(new SendList(1).write(7, source, 0, 8, target.remote, 0));
    await sleep(20);
    await offered(() => rig.cq.resize(1000));
    await completion(rig.cq, 7);
    near.postSend(new SendList(1).write(8, source, 0, 8, target.remote, 0));
    await completion(rig.cq, 8);
  },

  async timestamps(rig) {
    needs(rig.attributes.timestampMask > 0n, "the device claims no timestamps");
    const sendCq = rig.device.createCompletionQueue({ depth: 16, timestamps: true });
    const [near] = await rig.pair({ sendCq });
    const list = new SendList(1).write(1, rig.memory(8), 0, 8, rig.memory(8).remote, 0);
    async function stamp(): Promise<bigint> {
      near.postSend(list);
      return (await completion(sendCq, 1)).timestamp(0)!;
    }
    const [first, second] = [await stamp(), await sleep(5).then(stamp)];
    if (second <= first) throw new Error(`the timestamp ${second} came after ${first}`);
  },
};
