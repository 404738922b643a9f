// The first EFA devices have no completion events, no reads, no writes and no choice of retries.
import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, RemoteRegion } from "rdma-ffi";
import { twoSides } from "../../support/efa.js";
import { setVariable } from "../../support/environment.js";
import { rdmaError, rejection, sleep } from "../../support/verbs.js";

setVariable("STAND_IN_EFA_LACKS", "events,read,write,retries");

test("what the device lacks is reported, and refused by name", async (t) => {
  const [{ device, pd, cq, qp, region, to }] = twoSides(t);
  assert.deepEqual(device.query().srd, { maxReadLength: 0, maxWriteLength: 0, rnrRetries: false });
  const lacks = (message) => rdmaError("EOPNOTSUPP", message);
  const remote = new RemoteRegion({ address: 0, length: region.length, remoteKey: 1 });
  await assert.rejects(qp.read(region, remote, { to }), lacks(/IBV_WR_RDMA_READ, which efa_0 lacks/));
  await assert.rejects(qp.write(region, remote, { to }), lacks(/IBV_WR_RDMA_WRITE, which efa_0 lacks/));
  assert.throws(() => pd.createQueuePair({ type: "srd", sendCq: cq }).activate({ rnrRetryCount: 1 }), lacks(/retries/));
  const channel = device.createCompletionChannel();
  assert.throws(() => device.createCompletionQueue({ channel }), lacks(/no completion events/));
});

test("an idle wait looks at most once a millisecond, less often as it goes on, and still sees a message", async (t) => {
  const [a, b] = twoSides(t);
  const receiving = b.qp.receive(null);
  await sleep(100);
  // Polls are counted where the library calls the provider, so that no figure here depends on the machine's speed.
  const core = b.cq[Object.getOwnPropertySymbols(b.cq).find(({ description }) => /inner/.test(description))];
  const { poll } = core;
  let polls = 0;
  core.poll = (...args) => (polls++, poll(...args));
  const began = performance.now();
  await sleep(200);
  const milliseconds = performance.now() - began;
  assert.ok(polls > 0 && polls < milliseconds / 2, `${polls} polls in ${milliseconds} ms`);
  await a.qp.send(null, { immediate: 3, to: a.to });
  assert.equal((await receiving).immediate, 3);
});

test("a sleeping wait ends when it is aborted, and when its queue closes", async (t) => {
  const [{ cq }] = twoSides(t, "ud");
  const list = new CompletionList(1);
  await assert.rejects(cq.wait(list, { signal: AbortSignal.timeout(20) }), { name: "TimeoutError" });
  const waiting = rejection(cq.wait(list, { solicitedOnly: true }));
  await sleep(20);
  cq.close();
  rdmaError("ERR_CLOSED")(await waiting);
});
