// Queues that are full, or deeper than was asked for.
import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, SendFlags, SendList } from "rdma-ffi";
import { holding, textOf } from "../../support/exp/setup.js";
import { completions, connectPair, loopback, open, rdmaError, REMOTE, remoteOf } from "../../support/verbs.js";

for (const flags of ["signaled", "none"]) {
  test(`builders refuse the request that does not fit, and lose none that did (${flags})`, async (t) => {
    const { a, b, cq, pd, target, remote } = loopback(t, { options: { builders: true, sendDepth: 4 } });
    const letters = holding(pd, "ABCDEFGHIJKLMNOPQRSTUVWXYZ".repeat(2));
    const write = (i, how) => a.postSend(new SendList(1).write(i, letters, i, 1, remote, i, how));
    const room = a.capacity.sendDepth - 1;
    // With no receive for it, this holds up the queue.
    a.postSend(new SendList(1).send(99, null, 0, 0, SendFlags.none));
    for (let i = 0; i < room; i++) write(i, i === room - 1 ? SendFlags.signaled : SendFlags[flags]);
    assert.throws(() => write(room, SendFlags.signaled), rdmaError("ENOMEM", /queue is full/));
    await assert.rejects(a.write(letters, remote), rdmaError("ENOMEM", /full of requests from lists/));
    await b.receive(null);
    const ids = (await completions(cq, flags === "none" ? 1 : room)).map(({ id }) => id);
    assert.deepEqual(ids, [...Array(room).keys()].slice(-ids.length));
    assert.equal(textOf(target.bytes.subarray(0, room + 2)), `${textOf(letters.bytes.subarray(0, room))}..`);

    // The last completion has freed every slot, and a list of one more than that is refused whole.
    const list = new SendList(room + 2);
    for (let i = 0; i <= room; i++) list.write(7, letters, i, 1, remote, 100 + i);
    a.postSend(list);
    assert.ok((await completions(cq, room + 1)).every(({ id }) => id === 7));
    assert.throws(() => a.postSend(list.write(7, letters, 0, 1, remote, 0)), { code: "ENOMEM", index: 0 });
  });
}

test("with builders, flushed requests keep their ids, and a reset frees every slot", async (t) => {
  const { a, b, cq, local, remote } = loopback(t, { options: { builders: true, sendDepth: 4 } });
  const list = new SendList(a.capacity.sendDepth);
  while (list.count < list.capacity) list.send(2n ** 63n + BigInt(list.count), null, 0, 0);
  a.postSend(list);
  a.modify({ state: "error" });
  const ids = (await completions(cq, list.count)).map(({ id }) => Number(id - 2n ** 63n));
  assert.deepEqual(ids, [...Array(list.count).keys()]);
  const reconnect = () => {
    for (const qp of [a, b]) qp.modify({ state: "reset" });
    a.connect(b.endpoint);
    b.connect(a.endpoint);
  };
  reconnect();
  a.postSend(list);
  reconnect();
  cq.poll(new CompletionList(64));
  await Promise.all(Array.from({ length: 20 }, () => a.write(local, remote)));
});

test("a uc queue pair posts through the builders that its provider has", async (t) => {
  const { a, b, local, target } = loopback(t, { options: { type: "uc", builders: true } });
  const [{ bytes }] = await Promise.all([b.receive(target), a.send(local, { length: 9 })]);
  assert.deepEqual([...bytes], [...local.bytes.subarray(0, 9)]);
});

test("awaited operations keep to the depth asked for, which is what completion queues are sized by", async (t) => {
  const opened = open(t, undefined, { depth: 500 });
  const { pd, device } = opened;
  const [local, remote] = [pd.allocate(8), remoteOf(pd.allocate(8, REMOTE))];
  const peers = { sendCq: device.createCompletionQueue() };
  const senders = Array.from({ length: 5 }, () => connectPair(opened, { sendDepth: 100 }, {}, peers).a);
  const writes = senders.flatMap((qp) => Array.from({ length: 300 }, () => qp.write(local, remote)));
  // A change posts all that there is room for first. Then nothing polls for a while.
  for (const qp of senders) qp.modify({ state: "rts" });
  for (const end = performance.now() + 30; performance.now() < end;);
  assert.equal((await Promise.all(writes)).length, 1500);
});

test("a connection whose initiatorDepth is 0 refuses reads and atomics, and says why", async (t) => {
  const { a, local, remote } = loopback(t, { connect: { initiatorDepth: 0 } });
  await assert.rejects(a.read(local, remote), rdmaError("EINVAL", /initiatorDepth is 0/));
  await assert.rejects(a.fetchAdd(remote, 1), rdmaError("EINVAL", /initiatorDepth is 0/));
  await a.write(local, remote);
});
