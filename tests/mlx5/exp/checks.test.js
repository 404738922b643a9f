import assert from "node:assert/strict";
import { test } from "node:test";
import { DcTarget, ExpCompletionQueue, ExpQueuePair, ExpSendList, IndirectKey, queryCapabilities } from "rdma-ffi/exp";
import { ibv_query_qp } from "rdma-ffi/c";
import { ibv_qp_attr, ibv_qp_attr_mask, ibv_qp_init_attr } from "rdma-ffi/structs";
import { testChecks } from "../../support/exp/checks.js";
import { keyLoopback } from "../../support/exp/keys.js";
import { refusalsOf } from "../../support/exp/refusals.js";
import { dcLoopback } from "../../support/exp/setup.js";
import { failNext, liveObjects } from "../../support/provider.js";
import { open, rdmaError } from "../../support/verbs.js";

testChecks({
  createTarget: "ibv_create_qp",
  createKey: "mlx5dv_create_mkey",
  modify: "ibv_modify_qp",
  post: "ibv_wr_complete",
});

test("rdma-core has DC and UMR on an mlx5 device, and says that MLNX_OFED has the rest", (t) => {
  const opened = open(t, "mlx5_0");
  const reasons = refusalsOf(opened);
  assert.deepEqual(Object.keys(reasons), ["keyViolationEvents", "maskedAtomics", "crossChannel", "taskLists", "calc"]);
  for (const reason of Object.values(reasons)) assert.match(reason, /^rdma-core's libibverbs .* MLNX_OFED 4.9$/);
  assert.equal(queryCapabilities(opened.device).library, "rdma-core");
  assert.throws(() => new ExpCompletionQueue(opened.device), rdmaError("EOPNOTSUPP", /createCompletionQueue/));
});

test("an mlx5 device that refuses a DC initiator has no DC, but running out of memory is an error", (t) => {
  const opened = open(t, "mlx5_0");
  const before = liveObjects();
  failNext("ibv_create_qp", "ENOMEM");
  assert.throws(() => queryCapabilities(opened.device), rdmaError("ENOMEM", /memlock/));
  assert.deepEqual(liveObjects(), before);
  failNext("ibv_create_qp", "EOPNOTSUPP");
  const reasons = refusalsOf(opened);
  assert.match(reasons.dc, /^the device mlx5_0 does not have DC/);
  assert.equal(reasons.indirectKeys, undefined);
});

test("a DC target that cannot be made ready is destroyed, and one that is has the path that was asked for", (t) => {
  const { device, server: { pd, srq, cq } } = dcLoopback(t, "mlx5_0");
  const before = liveObjects();
  failNext("ibv_modify_qp", "EINVAL", { skip: 1 });
  assert.throws(() => new DcTarget(pd, { srq, recvCq: cq }), rdmaError("EINVAL", /refused the target/));
  assert.deepEqual(liveObjects(), before);
  const { index, gid } = device.queryGids().at(-1);
  const target = new DcTarget(pd, { srq, recvCq: cq, gidIndex: index, trafficClass: 32, rnrTimerCode: 3 });
  const seen = ibv_qp_attr.create();
  const { IBV_QP_AV, IBV_QP_MIN_RNR_TIMER } = ibv_qp_attr_mask;
  assert.equal(ibv_query_qp(target.handle, seen, IBV_QP_AV | IBV_QP_MIN_RNR_TIMER, ibv_qp_init_attr.create()), 0);
  const { sgid_index, traffic_class } = seen.ah_attr.grh;
  assert.deepEqual([target.endpoint.gid, sgid_index, traffic_class, seen.min_rnr_timer], [gid, index, 32, 3]);
});

test("maxInlineEntries makes room for as many entries, or says that the device has none", async (t) => {
  const { pd, cq, qp, letters, gathered } = keyLoopback(t, "mlx5_0", { maxInlineEntries: 16, maxInline: 0 });
  const key = new IndirectKey(pd, { maxEntries: 16 });
  const entries = Array.from({ length: 16 }, (_, i) => ({ region: letters, offset: 15 - i, length: 1 }));
  await qp.bindKey(key, { entries, repeat: 1 });
  assert.equal(await gathered(key), "ponmlkjihgfedcba");
  assert.throws(
    () => new ExpQueuePair(pd, { sendCq: cq, indirectKeys: true, maxInlineEntries: 60 }),
    rdmaError("EINVAL", /maxInlineEntries 60, which takes 1024 bytes/),
  );
  assert.throws(() => new IndirectKey(pd, { maxEntries: 5000 }), rdmaError("EINVAL", /lower maxEntries/));
});

test("a request that only MLNX_OFED has says so when it is posted", async (t) => {
  const { qp, letters, remote } = keyLoopback(t, "mlx5_0");
  const missing = (name) => rdmaError("EOPNOTSUPP", new RegExp(`does not have ${name}, .*MLNX_OFED`));
  await assert.rejects(qp.maskedFetchAdd(remote, { addend: 1 }), missing("masked atomics"));
  const list = new ExpSendList(1).send(1, letters, 0, 16).withCalc("add", "int");
  assert.throws(() => qp.postSend(list), missing("calc"));
});
