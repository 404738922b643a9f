// The card counts a managed queue in 64-byte blocks, and MLNX_OFED's enable counts it in requests.
import assert from "node:assert/strict";
import test from "node:test";
import { SendFlags, SendList } from "rdma-ffi";
import { IndirectKey } from "rdma-ffi/exp";
import { managedLoopback } from "../../support/exp/cross-channel.js";
import { lastArguments } from "../../support/provider.js";
import { assertBytes, pattern } from "../../support/verbs.js";

const TOO_LARGE = { name: "RangeError", message: /64 bytes that a managed send can take/ };

test("an awaited managed write goes inline only while it fits in one block, and runs", async (t) => {
  const { qp, pd, manager, target, remote } = managedLoopback(t, "mlx5_0", { managedSends: true });
  const local = pd.allocate(200);
  for (const length of [28, 29, 128, 188]) {
    local.bytes.set(pattern(200, length));
    const write = qp.write(local, remote, { length });
    assert.equal((lastArguments("ibv_post_send").send_flags & SendFlags.inline) !== 0, length === 28, `${length}`);
    await Promise.all([manager.enableSends(qp, 1), write]);
    assertBytes(target.bytes.subarray(0, length), local.bytes.subarray(0, length));
  }
});

test("a managed request of more than one block is refused", async (t) => {
  const options = { managedSends: true, indirectKeys: true, maxAtomicSize: 16 };
  const { qp, pd, remote } = managedLoopback(t, "mlx5_0", options);
  const local = pd.allocate(200);
  const segments = (count) => Array.from({ length: count }, () => ({ region: local, length: 1 }));
  const inline = new SendList(1).write(1, local, 0, 28, remote, 0, SendFlags.inline);
  qp.postSend(inline);
  assert.throws(() => qp.postSend(inline.update(0, 1, 0, 29)), TOO_LARGE);
  qp.postSend(new SendList(1).send(1, local, 0, 44, SendFlags.inline));
  assert.throws(() => qp.postSend(new SendList(1).send(1, local, 0, 45, SendFlags.inline)), TOO_LARGE);
  await assert.rejects(qp.write(segments(3), remote), TOO_LARGE);
  await assert.rejects(qp.send(segments(4)), TOO_LARGE);
  await assert.rejects(qp.invalidate(1), TOO_LARGE);
  await assert.rejects(qp.bindKey(new IndirectKey(pd), { entries: [{ region: local }] }), TOO_LARGE);
  await assert.rejects(qp.maskedFetchAdd(remote, { size: 16, addend: 1n }), TOO_LARGE);
  await assert.rejects(qp.maskedCompareSwap(remote, { expected: 0n, replacement: 1n }), TOO_LARGE);
});
