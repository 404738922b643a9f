// libmlx5's builders do not survive a full queue, and DC and UMR have no other way to post.
import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, SendFlags, SendList } from "rdma-ffi";
import { ExpSendList } from "rdma-ffi/exp";
import { keyLoopback } from "../../support/exp/keys.js";
import { dcLoopback, holding, textOf } from "../../support/exp/setup.js";
import { completions, rdmaError, REMOTE } from "../../support/verbs.js";

test("a DC initiator refuses the request that does not fit, and loses none that did", async (t) => {
  const { pd, cq, initiator, server, to } = dcLoopback(t, undefined, { sendDepth: 4 });
  const letters = holding(pd, "ABCDEFGHIJKLMNOP");
  const write = (i) => initiator.postSend(new ExpSendList(1).write(i, letters, i, 1, server.remote, i).to(to));
  const room = initiator.capacity.sendDepth - 1;
  initiator.postSend(new ExpSendList(1).send(99, null, 0, 0, SendFlags.none).to(to));
  for (let i = 0; i < room; i++) write(i);
  assert.throws(() => write(room), rdmaError("ENOMEM", /queue is full/));
  await server.srq.receive(null);
  assert.deepEqual((await completions(cq, room)).map(({ id }) => id), [...Array(room).keys()]);
  assert.equal(textOf(server.memory.bytes.subarray(0, room + 2)), `${textOf(letters.bytes.subarray(0, room))}..`);
});

test("a bind on a queue that lists have filled is refused, and works once they have completed", async (t) => {
  const { qp, peer, cq, key, letters, gathered } = keyLoopback(t, undefined, { sendDepth: 4 });
  const { sendDepth } = qp.capacity;
  const list = new SendList(sendDepth + 1);
  while (list.count < list.capacity) list.send(list.count, null, 0, 0);
  assert.throws(() => qp.postSend(list), { code: "ENOMEM", index: sendDepth });
  const layout = { entries: [{ region: letters, length: 3 }] };
  await assert.rejects(qp.bindKey(key, layout), rdmaError("ENOMEM"));
  assert.throws(() => qp.postSend(new ExpSendList(1).bindKey(1, key, layout)), rdmaError("ENOMEM"));
  await Promise.all(Array.from({ length: sendDepth }, () => peer.receive(null)));
  assert.deepEqual((await completions(cq, sendDepth)).map(({ id }) => id), [...Array(sendDepth).keys()]);
  await qp.bindKey(key, layout);
  assert.equal(await gathered(key), "abc");
});

for (const options of [{}, { sendDepth: 3 }, { signalAll: true }]) {
  test(`200 rebinds, of two slots each, wait their turn among writes: ${JSON.stringify(options)}`, async (t) => {
    const { qp, peer, cq, key, letters, target, remote } = keyLoopback(t, undefined, options);
    const all = [qp.send(null), qp.write(letters, remote, { remoteOffset: 500 })];
    for (let i = 0; i < 200; i++) {
      all.push(qp.bindKey(key, { entries: [{ region: letters, offset: i % 16, length: 1 }] }));
      all.push(qp.write(key, remote, { remoteOffset: i }));
    }
    await Promise.all([peer.receive(null), ...all]);
    assert.equal(textOf(target.bytes.subarray(0, 200)), "abcdefghijklmnop".repeat(13).slice(0, 200));
    assert.equal(cq.poll(new CompletionList(1)), 0);
  });
}

test("a rebind that is flushed makes one completion, not one for each of its slots", async (t) => {
  const { qp, cq, key, letters } = keyLoopback(t);
  const layout = { entries: [{ region: letters }] };
  await qp.bindKey(key, layout);
  qp.postSend(new ExpSendList(3).send(1, null, 0, 0).bindKey(2, key, layout).send(3, null, 0, 0));
  qp.modify({ state: "error" });
  assert.deepEqual((await completions(cq, 3)).map(({ id }) => id), [1, 2, 3]);
});

test("a window of type 1, which libmlx5 posts by itself, is counted too", async (t) => {
  const { qp, pd, key, letters, gathered } = keyLoopback(t, undefined, { sendDepth: 2 });
  const [window, region] = [pd.createMemoryWindow(), pd.allocate(64, { bindWindows: true })];
  const binds = Array.from({ length: 20 }, (_, i) => [
    qp.bind(window, region, REMOTE),
    qp.bindKey(key, { entries: [{ region: letters, offset: i % 4, length: 2 }] }),
  ]);
  await Promise.all(binds.flat());
  assert.equal(await gathered(key), "de");
});
