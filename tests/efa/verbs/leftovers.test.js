// A card may complete a queue pair's requests as it is destroyed, and then give its number to the next one.
import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, ReceiveList } from "rdma-ffi";
import { setVariable } from "../../support/environment.js";
import { open, rdmaError, rejection } from "../../support/verbs.js";

setVariable("STAND_IN_EFA_LEFTOVERS", "1");

function active(pd, sendCq) {
  const qp = pd.createQueuePair({ type: "srd", sendCq });
  return qp.activate(), qp;
}

/** Closes a queue pair that has a list of receives posted, and perhaps an `awaited` one. Gives its number. */
async function leaveReceives(pd, cq, awaited) {
  const qp = active(pd, cq);
  const list = new ReceiveList(4);
  while (list.count < 4) list.receive(list.count, null, 0, 0);
  qp.postReceive(list);
  const pending = awaited && rejection(qp.receive(null));
  const { number } = qp;
  qp.close();
  if (awaited) rdmaError("ERR_CLOSED")(await pending);
  return number;
}

async function assertWorks(qp) {
  const to = { addressHandle: qp.protectionDomain.createAddressHandle(qp.endpoint), qpNumber: qp.number };
  const [{ immediate }] = await Promise.all([qp.receive(null), qp.send(null, { immediate: 7, to })]);
  assert.deepEqual([immediate, qp.sendCq.poll(new CompletionList(8))], [7, 0]);
}

test("beside another queue pair, they are gone before their number is used again", async (t) => {
  const { pd, cq } = open(t);
  const other = active(pd, cq);
  const number = await leaveReceives(pd, cq);
  const next = active(pd, cq);
  assert.equal(next.number, number);
  for (const qp of [next, other]) await assertWorks(qp);
});

test("where they cannot be polled yet, no queue pair of the device gets their number", async (t) => {
  const { device, pd, cq } = open(t);
  const otherCq = device.createCompletionQueue();
  const number = await leaveReceives(pd, cq);
  const pairs = [active(pd, otherCq), active(pd, cq)];
  assert.ok(pairs.every((qp) => qp.number !== number));
  pairs.push(active(pd, cq));
  assert.equal(pairs[2].number, number);
  for (const qp of pairs) await assertWorks(qp);
});

test("a completion queue outlasts many such queue pairs, one after another", async (t) => {
  const { pd, cq } = open(t, undefined, { depth: 16 });
  for (let i = 0; i < 50; i++) await leaveReceives(pd, cq, i % 2 === 0);
  await assertWorks(active(pd, cq));
});
