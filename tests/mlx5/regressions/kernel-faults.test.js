// Kernels and drivers that answer less than mlx5 does.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { constants } from "node:os";
import process from "node:process";
import test from "node:test";
import { CompletionList, ReceiveList } from "rdma-ffi";
import { queryCapabilities } from "rdma-ffi/exp";
import { withScene } from "../../support/cm.js";
import { inject } from "../../support/environment.js";
import { dcLoopback, holding, textOf } from "../../support/exp/setup.js";
import { assertBytes, loopback, rdmaError } from "../../support/verbs.js";

for (const code of ["EPERM", "EPROTONOSUPPORT"]) {
  test(`where indirect keys fail with ${code}, DC still works`, async (t) => {
    inject(t, "STAND_IN_DEVX_ERRNO", constants.errno[code]);
    const { device, pd, initiator, server, to } = dcLoopback(t);
    const { dc, indirectKeys } = queryCapabilities(device);
    assert.deepEqual([dc.supported, indirectKeys.supported], [true, false]);
    assert.match(indirectKeys.reason, new RegExp(`mlx5dv_create_mkey fails with ${code}`));
    await initiator.write(holding(pd, "abc"), server.remote, { to });
    assert.equal(textOf(server.memory.bytes.subarray(0, 4)), "abc.");
  });
}

test("without ibv_query_qp, as on mana, a queue pair connects, transfers and knows its state", async (t) => {
  inject(t, "STAND_IN_QUERY_QP", "fails");
  const { a, b, pd, cq, local, target } = loopback(t);
  await assert.rejects(pd.createQueuePair({ sendCq: cq }).send(null), rdmaError("ENOTCONN", /"reset"/));
  assertBytes((await Promise.all([b.receive(target), a.send(local)]))[0].bytes, local.bytes);
  assert.equal(a.state, "rts");
  assert.throws(() => a.connect(b.endpoint), rdmaError("EISCONN"));
  const tooShort = assert.rejects(b.receive(target, { length: 1 }), rdmaError("IBV_WC_LOC_LEN_ERR"));
  await Promise.all([tooShort, assert.rejects(a.send(local), rdmaError("IBV_WC_REM_INV_REQ_ERR"))]);
  assert.deepEqual([a.state, b.state], ["error", "error"]);
});

test("on mana, which grants inline data and never copies it, a queue pair has none", (t) => {
  assert.ok(loopback(t).a.capacity.maxInline >= 128);
  inject(t, "STAND_IN_VENDOR", 0x1414);
  const { a } = loopback(t);
  assert.deepEqual([a.capacity.maxInline, a.query().capacity.maxInline], [0, 0]);

  // Older kernels name its vendor only in sysfs.
  inject(t, "STAND_IN_VENDOR", 0);
  assert.ok(loopback(t).a.capacity.maxInline >= 128);
  writeFileSync(`${process.env.SYSFS_PATH}/class/infiniband/mlx5_0/device/vendor`, "0x1414\n");
  assert.equal(loopback(t).a.capacity.maxInline, 0);
});

test("on qedr, which leaves a destroyed queue pair's completions behind, they are polled first", (t) => {
  for (const [vendor, expected] of [[0x2c9, 0], [0x1077, 1]]) {
    for (const end of [(qp) => qp.close(), (qp) => qp.modify({ state: "reset" })]) {
      inject(t, "STAND_IN_VENDOR", vendor);
      const { a, cq, target } = loopback(t);
      a.postReceive(new ReceiveList(1).receive(1, target, 0, 8));
      end(a);
      assert.equal(cq.poll(new CompletionList(2)), expected);
    }
  }
});

test("on qedr, they are polled even if the thread is held up for longer than it means to poll", (t) => {
  inject(t, "STAND_IN_VENDOR", 0x1077);
  const { a, cq, target } = loopback(t);
  a.postReceive(new ReceiveList(1).receive(1, target, 0, 8));
  const { now } = performance;
  let time = performance.now();
  performance.now = () => time += 50;
  try {
    a.close();
  } finally {
    performance.now = now;
  }
  assert.equal(cq.poll(new CompletionList(2)), 1);
});

test(
  "where ibv_query_qp reports no state, as on Linux 6.1's siw, a queue pair that RDMA CM connected sends",
  withScene(async (scene, t) => {
    inject(t, "STAND_IN_QUERY_QP", "blank");
    const { client, server } = await scene.connection(await scene.listener());
    assert.equal(client.queuePair.state, "rts");
    assert.equal(await scene.pass(client, server, "hello"), "hello");
  }),
);
