import assert from "node:assert/strict";
import { closeSync, openSync } from "node:fs";
import test from "node:test";
import { fileURLToPath } from "node:url";
import { openDevice } from "rdma-ffi";
import { structAt } from "rdma-ffi/c";
import { ibv_qp, ibv_qp_type } from "rdma-ffi/structs";
import { start } from "../../support/process.js";
import { liveObjects } from "../../support/provider.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { assertBytes, loopback, open, rdmaError } from "../../support/verbs.js";

const PEER = fileURLToPath(new URL("xrc-peer.js", import.meta.url));

function domainFile(t) {
  const fd = openSync(PEER, "r");
  t.after(() => closeSync(fd));
  return fd;
}

test("one XRC connection reaches each shared receive queue by its number", async (t) => {
  const { device, pd, cq, local, target, remote } = loopback(t, { name: "mlx5_0" });
  const xrcDomain = device.openXrcDomain();
  const queues = [0, 1].map(() => pd.createSharedReceiveQueue({ xrcDomain, recvCq: cq }));
  const receiver = xrcDomain.createQueuePair();
  assert.equal(structAt(ibv_qp, receiver.handle).qp_type, ibv_qp_type.IBV_QPT_XRC_RECV);
  const sender = pd.createQueuePair({ type: "xrc-send", sendCq: cq });
  sender.connect(receiver.endpoint);
  receiver.connect(sender.endpoint);
  const receives = queues.map((srq, i) => srq.receive(target, { offset: 100 * i, length: 100 }));
  for (const i of [1, 0]) await sender.send(local, { offset: i, length: 10, srqNumber: queues[i].number });
  for (const i of [0, 1]) assertBytes((await receives[i]).bytes, local.bytes.subarray(i, i + 10));
  await sender.write(local, remote, { srqNumber: queues[0].number });
  assertBytes(target.bytes, local.bytes);
  await assert.rejects(sender.send(null), /must have an srqNumber/);
  await assert.rejects(receiver.send(null), /has no send queue/);
  await assert.rejects(sender.receive(null), /has no receive queue/);

  const again = xrcDomain.openQueuePair(receiver.number);
  receiver.close();
  assert.equal(again.state, "rts");
  xrcDomain.close();
  assert.deepEqual([again, ...queues, sender].map(({ closed }) => closed), [true, true, true, false]);
});

test("an XRC domain is shared through a file, unless it must be new", (t) => {
  const fd = domainFile(t);
  const [{ device }, other] = [open(t), open(t)];
  const { number } = device.openXrcDomain({ fd, exclusive: true }).createQueuePair();
  assert.throws(() => other.device.openXrcDomain({ fd, exclusive: true }), rdmaError("EINVAL"));
  assert.equal(other.device.openXrcDomain({ fd }).openQueuePair(number).number, number);
  assert.throws(() => other.device.openXrcDomain().openQueuePair(number), rdmaError("EINVAL"));
});

test("one XRC connection reaches the queue of another process in the domain", async (t) => {
  const { device, pd, cq, local } = loopback(t);
  const receiver = device.openXrcDomain({ fd: domainFile(t) }).createQueuePair();
  const sender = pd.createQueuePair({ type: "xrc-send", sendCq: cq });
  sender.connect(receiver.endpoint);
  receiver.connect(sender.endpoint);
  const peer = start(scriptCommand(runtime, PEER, [], { denoFlags: ["--allow-read"] }), { t });
  const [, srqNumber] = await peer.line(/queue (\d+)/);
  await sender.send(local, { length: 50, srqNumber: Number(srqNumber) });
  assert.equal((await peer.line(/received (.*)/))[1], local.bytes.subarray(0, 50).join());
});

test("closing a device closes its XRC objects", () => {
  const before = liveObjects();
  const device = openDevice();
  const xrcDomain = device.openXrcDomain();
  xrcDomain.openQueuePair(xrcDomain.createQueuePair().number);
  device.createProtectionDomain().createSharedReceiveQueue({ xrcDomain, recvCq: device.createCompletionQueue() });
  assert.deepEqual([liveObjects().xrcd, liveObjects().qp], [before.xrcd + 1, before.qp + 1]);
  device.close();
  assert.deepEqual(liveObjects(), before);
});
