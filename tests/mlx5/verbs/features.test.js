import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, SendList } from "rdma-ffi";
import { callCount, reset } from "../../support/provider.js";
import { assertBytes, connectPair, loopback, open, pattern, REMOTE } from "../../support/verbs.js";

test("the builders gather segments, inline or not, and post_send is never called", async (t) => {
  const { a, b, pd, local, target, remote } = loopback(t, { name: "mlx5_0", options: { builders: true } });
  reset();
  for (const length of [7, 700]) {
    const pieces = [{ region: local, length: 3 }, { region: local, offset: 3, length }];
    assertBytes((await Promise.all([b.receive(target), a.send(pieces)]))[0].bytes, local.bytes.subarray(0, length + 3));
  }
  a.postSend(new SendList(1).write(1, local, 0, 3, remote, 2000, 8).withSegment(local, 3, 7));
  await a.read(
    local,
    await b.bind(pd.createMemoryWindow({ type: 2 }), pd.allocate(4096, { bindWindows: true }), REMOTE),
    { offset: 10 },
  );
  assertBytes(target.bytes.subarray(2000, 2010), pattern(10));
  assert.deepEqual([callCount("ibv_post_send"), callCount("ibv_wr_complete")], [0, 5]);
});

test("timestamps keep their 64 bits, for lists and beside awaited operations", async (t) => {
  const opened = open(t, "mlx5_0", { timestamps: true });
  assert.ok(opened.device.query().timestampMask > 0n);
  const { a, b } = connectPair(opened);
  const receives = [b.receive(null), b.receive(null)];
  a.postSend(new SendList(2).send(1, null, 0, 0).withImmediate(9).send(2, null, 0, 0));
  assert.equal((await Promise.all(receives))[0].immediate, 9);
  const done = new CompletionList(4);
  assert.equal(opened.cq.poll(done), 2);
  assert.ok(done.timestamp(0) > 2n ** 60n && done.timestamp(1) > done.timestamp(0));
  assert.deepEqual([done.id(1), done.opcode(1)], [2, "send"]);
});
