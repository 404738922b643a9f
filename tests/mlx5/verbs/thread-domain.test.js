import assert from "node:assert/strict";
import test from "node:test";
import { openDevice } from "rdma-ffi";
import { ibv_alloc_td, ibv_dealloc_td } from "rdma-ffi/c";
import { ibv_pd, ibv_qp } from "rdma-ffi/structs";
import { structAt } from "#source/ffi/memory";

const domainOf = (qp) => structAt(ibv_qp, qp.handle).pd;

async function writeToItself(pd, sendCq) {
  const qp = pd.createQueuePair({ sendCq });
  qp.connect(qp.endpoint);
  const region = pd.allocate(2, { remoteWrite: true });
  region.bytes[0] = 7;
  await qp.write(region, region.remote, { length: 1, remoteOffset: 1 });
  assert.equal(region.bytes[1], 7);
  return qp;
}

function open(t) {
  const device = openDevice("mlx5_0");
  t.after(() => device.close());
  return [device, device.createCompletionQueue()];
}

test("queue pairs are in a parent domain of their protection domain, unless that is threadSafe", async (t) => {
  const [device, cq] = open(t);
  const pd = device.createProtectionDomain();
  const [a, b] = [await writeToItself(pd, cq), await writeToItself(pd, cq)];
  assert.notEqual(domainOf(a), pd.handle);
  assert.equal(domainOf(a), domainOf(b));
  assert.equal(structAt(ibv_pd, domainOf(a)).handle, structAt(ibv_pd, pd.handle).handle);
  pd.close();

  const safe = device.createProtectionDomain({ threadSafe: true });
  assert.equal(domainOf(await writeToItself(safe, cq)), safe.handle);
  assert.throws(() => device.createProtectionDomain({ threadSafe: 1 }), TypeError);
});

test("more protection domains than the card has doorbells all share one", (t) => {
  const [device, cq] = open(t);
  for (let i = 0; i < 300; i++) {
    const pd = device.createProtectionDomain();
    assert.notEqual(domainOf(pd.createQueuePair({ sendCq: cq, sendDepth: 1, receiveDepth: 1 })), pd.handle);
  }
});

test("with no doorbell left, a queue pair keeps its locks and works", async (t) => {
  const [device, cq] = open(t);
  const taken = [];
  for (let td; (td = ibv_alloc_td(device.handle, new Uint32Array(2))) !== 0n;) taken.push(td);
  const pd = device.createProtectionDomain();
  assert.equal(domainOf(await writeToItself(pd, cq)), pd.handle);
  for (const td of taken) ibv_dealloc_td(td);
});
