// A request that is filled again skips the checks that it has passed. It must keep nothing else from its last use.
import assert from "node:assert/strict";
import test from "node:test";
import fc from "fast-check";
import { CompletionList, ReceiveList, SendList } from "rdma-ffi";
import { open, pattern } from "../../support/verbs.js";

const SLOTS = 8;
const SLOT_LENGTH = 128;

/** A sender on one device. Each of its `destinations` has the `name` of its receiver, or the `fault` that it must be refused for. */
function network(t) {
  const [here, there] = ["efa_0", "efa_1"].map((name) => open(t, name));
  const active = ({ pd, cq }, qkey) => {
    const qp = pd.createQueuePair({ type: "srd", sendCq: cq, qkey });
    return qp.activate(), qp;
  };
  const receivers = [[there], [there], [there, 77], [here]].map(([{ device, pd }, qkey], name) => {
    const cq = device.createCompletionQueue();
    const [qp, region] = [active({ pd, cq }, qkey), pd.allocate(SLOTS * SLOT_LENGTH)];
    const post = (slot) => qp.postReceive(new ReceiveList(1).receive(slot, region, slot * SLOT_LENGTH, SLOT_LENGTH));
    for (let slot = 0; slot < SLOTS; slot++) post(slot);
    return { name, qp, cq, region, post, qkey };
  });
  const far = here.pd.createAddressHandle(receivers[0].qp.endpoint);
  const destinations = receivers.map(({ name, qp, qkey }) => {
    const addressHandle = name < 3 ? far : here.pd.createAddressHandle(qp.endpoint);
    return { name, to: { addressHandle, qpNumber: qp.number, ...qkey && { qkey } } };
  });
  const foreign = here.device.createProtectionDomain().createAddressHandle(receivers[0].qp.endpoint);
  destinations.push({ fault: /another protection domain/, to: { ...destinations[0].to, addressHandle: foreign } });
  const regions = [1, 2].map((seed) => {
    const region = here.pd.allocate(SLOT_LENGTH);
    return region.bytes.set(pattern(SLOT_LENGTH, seed)), region;
  });
  const done = new CompletionList(SLOTS);
  const describe = (name, bytes, immediate) => `${name} ${immediate} ${bytes.join()}`;

  /** Checks that exactly these requests have arrived. The stand-in delivers a message as it is posted. */
  function assertArrived(requests) {
    const arrived = receivers.flatMap(({ name, cq, region, post }) =>
      Array.from({ length: cq.poll(done) }, (_, i) => {
        const { bytes } = done.datagram(i, region.bytes.subarray(done.id(i) * SLOT_LENGTH));
        return post(done.id(i)), describe(name, bytes, done.immediate(i));
      })
    );
    const expected = requests.map(({ destination, region, length, immediate }) =>
      describe(destination.name, region.bytes.subarray(0, length), immediate)
    );
    assert.deepEqual(arrived.sort(), expected.sort());
  }
  return { ...here, qp: active(here), destinations, regions, assertArrived };
}

const faultOf = ({ destination }) => destination ? destination.fault : /must have a destination/;

/** Mostly the first, so that requests often repeat. */
const mostly = (...values) => fc.oneof({ weight: 3, arbitrary: fc.constant(values[0]) }, fc.constantFrom(...values));

test("however a list is refilled, each send has the destination and the immediate data that it was last given", (t) => {
  const { qp, cq, destinations, regions, assertArrived } = network(t);
  const addition = fc.oneof(
    { weight: 4, arbitrary: fc.record({ destination: fc.constantFrom(...destinations) }) },
    fc.record({ immediate: fc.nat(3) }),
  );
  const additions = fc.array(addition, { maxLength: 3 });
  const request = fc.record({ region: mostly(...regions), length: mostly(8, 100, 0), additions });
  const round = fc.record({ clear: mostly(true, false), requests: fc.array(request, { maxLength: 2 }), additions });
  const counts = { posted: 0, refused: 0 };
  const property = fc.property(fc.array(round, { minLength: 30 }), (rounds) => {
    const [list, done] = [new SendList(3), new CompletionList(3)];
    let model = [];
    const add = (addition) => {
      if (addition.destination) list.to(addition.destination.to);
      else list.withImmediate(addition.immediate);
      Object.assign(model.at(-1), addition);
    };
    for (const { clear, requests, additions } of rounds) {
      if (clear) list.clear(), model = [];
      for (const { region, length, additions } of requests.slice(0, 3 - model.length)) {
        list.send(0, region, 0, length);
        model.push({ region, length });
        additions.forEach(add);
      }
      if (model.length > 0 && !clear) additions.forEach(add);
      const fault = model.map(faultOf).find(Boolean);
      if (fault) assert.throws(() => qp.postSend(list), fault);
      else qp.postSend(list);
      assert.equal(cq.poll(done), fault ? 0 : model.length);
      assertArrived(fault ? [] : model);
      counts[fault ? "refused" : "posted"] += model.length;
    }
  });
  fc.assert(property, { seed: 15, numRuns: 100 });
  assert.ok(counts.posted > 500 && counts.refused > 500, JSON.stringify(counts));
});

test("each awaited send has its own destination and immediate data, whatever the one before had", async (t) => {
  const { qp, destinations, regions, assertArrived } = network(t);
  const request = fc.record({
    region: mostly(...regions),
    length: mostly(8, 100, 0),
    immediate: mostly(undefined, 0, 5),
    destination: fc.constantFrom(...destinations, undefined),
    more: mostly({}, { signal: new AbortController().signal }),
  });
  for (const each of fc.sample(request, { seed: 15, numRuns: 3000 })) {
    const { region, length, immediate, destination, more } = each;
    const sending = qp.send(region, { length, immediate, to: destination?.to, ...more });
    await (faultOf(each) ? assert.rejects(sending, faultOf(each)) : sending);
    assertArrived(faultOf(each) ? [] : [each]);
  }
});

test("a destination that has been used is refused once its address handle has closed", async (t) => {
  const { qp, destinations: [{ to }], regions: [region] } = network(t);
  const [kept, refilled] = [1, 2].map((id) => new SendList(1).send(id, region, 0, 8).to(to));
  for (const list of [kept, refilled]) qp.postSend(list);
  await qp.send(region, { to });
  refilled.clear().send(2, region, 0, 8);
  to.addressHandle.close();
  assert.throws(() => qp.postSend(kept), { code: "ERR_CLOSED" });
  assert.throws(() => refilled.to(to), { code: "ERR_CLOSED" });
  assert.throws(() => qp.postSend(refilled), /must have a destination/);
  await assert.rejects(qp.send(region, { to }), { code: "ERR_CLOSED" });
});

test("a region that closes while a list waits for its destination is noticed", (t) => {
  const { qp, destinations: [{ to }], regions: [region] } = network(t);
  const list = new SendList(1).send(1, region, 0, 8).to(to);
  qp.postSend(list);
  list.clear().send(1, region, 0, 8);
  region.close();
  assert.throws(() => qp.postSend(list.to(to)), { code: "ERR_CLOSED" });
  assert.throws(() => list.clear().send(1, region, 0, 8), { code: "ERR_CLOSED" });
  assert.equal(list.count, 0);
});

test("a buffer that is detached after it has been used is refused", async (t) => {
  const { pd, qp, regions: [other], destinations: [{ to: away }] } = network(t);
  const to = { addressHandle: pd.createAddressHandle(qp.endpoint), qpNumber: qp.number };
  const list = new SendList(1);
  const uses = [
    (region) => Promise.all([qp.receive(region), qp.send(other, { length: 8, to })]),
    (region) => qp.postSend(list.clear().send(1, region, 0, 8).to(away)),
  ];
  for (const use of uses) {
    const buffer = new ArrayBuffer(64);
    const region = pd.register(buffer);
    await use(region);
    try {
      ArrayBuffer.prototype.transfer?.call(buffer);
    } catch (error) {
      // Here the runtime lets the library forbid it, and the region stays usable.
      assert.ok(error instanceof TypeError);
    }
    if (buffer.byteLength > 0) await use(region);
    else await assert.rejects(async () => await use(region), { code: "ERR_CLOSED", message: /detached/ });
  }
});
