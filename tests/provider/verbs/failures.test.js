import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, openDevice, ReceiveList, SendList } from "rdma-ffi";
import { ibv_event_type, ibv_wc_status } from "rdma-ffi/structs";
import * as provider from "../../support/provider.js";
import { connectPair, loopback, open, rdmaError, rejection, sleep } from "../../support/verbs.js";

test("each event comes with its object and its meaning, already acknowledged", async (t) => {
  const messages = new Set();
  for (const [type, value] of Object.entries(ibv_event_type).filter(([type]) => type !== "IBV_EVENT_WQ_FATAL")) {
    const { device, pd, cq, a } = loopback(t);
    const target = /_CQ_/.test(type)
      ? cq
      : /_SRQ_/.test(type)
      ? pd.createSharedReceiveQueue()
      : /QP|COMM|SQ_|PATH/.test(type)
      ? a
      : device;
    const next = device.events().next();
    if (target === device) provider.raiseDeviceEvent(value, device.handle, 2);
    else provider.raiseEvent(value, target.handle);
    const { value: event } = await next;
    assert.deepEqual([event.type, event.port], [type, target === device && !/FATAL/.test(type) ? 2 : undefined]);
    assert.equal(event.target, target);
    if (target !== device && !target.closed) assert.equal(provider.unacknowledged(target.handle), 0);
    messages.add(event.message);
    device.close();
  }
  assert.equal(messages.size, 19);
});

test("each iterator gets every event, and ends when the device closes", async (t) => {
  const { device } = open(t);
  const types = async () => {
    const all = [];
    for await (const { type } of device.events()) all.push(type);
    return all;
  };
  const both = Promise.all([types(), types()]);
  const last = device.events().next();
  provider.raiseDeviceEvent(ibv_event_type.IBV_EVENT_LID_CHANGE, device.handle, 1);
  await last;
  device.close();
  assert.deepEqual(await both, [["IBV_EVENT_LID_CHANGE"], ["IBV_EVENT_LID_CHANGE"]]);
});

test("each completion status is explained, and is the cause of the flushes behind it", async (t) => {
  const opened = open(t);
  const { IBV_WC_SUCCESS: _, IBV_WC_WR_FLUSH_ERR: __, ...failures } = ibv_wc_status;
  for (const [status, value] of Object.entries(failures)) {
    const { a } = connectPair(opened);
    provider.completeNextWith(value);
    const [first, second] = await Promise.all([a.send(null), a.send(null)].map(rejection));
    rdmaError(status, /^ibv_post_send: \w[^(]{30,}/)(first);
    assert.equal(typeof first.vendorError, "number");
    assert.deepEqual([second.code, second.cause], ["IBV_WC_WR_FLUSH_ERR", first]);
  }
});

test("a failed device rejects every wait and operation with the event", async (t) => {
  const { device, pd, cq, a } = loopback(t);
  const srq = pd.createSharedReceiveQueue();
  connectPair({ pd, cq }, { srq });
  const channel = device.createCompletionChannel();
  const pending = [a.receive(null), a.send(null), srq.receive(null), cq.wait(new CompletionList(1)), channel.wait()]
    .map(rejection);
  await sleep(5);
  provider.raiseDeviceEvent(ibv_event_type.IBV_EVENT_DEVICE_FATAL, device.handle);
  for (const error of await Promise.all(pending)) rdmaError("IBV_EVENT_DEVICE_FATAL")(error);
});

test("a fatal event of a queue pair is the cause of its flushes, and spares its neighbours", async (t) => {
  const opened = open(t);
  const [{ a }, other] = [connectPair(opened), connectPair(opened)];
  const receiving = rejection(a.receive(null));
  await sleep(5);
  provider.raiseEvent(ibv_event_type.IBV_EVENT_QP_ACCESS_ERR, a.handle);
  assert.equal((await receiving).cause.code, "IBV_EVENT_QP_ACCESS_ERR");
  await Promise.all([other.a.receive(null), other.b.send(null)]);
});

test("a completion that lands just before the queue is armed is found without an event", async (t) => {
  const opened = open(t, undefined, { spin: 0 });
  const { a, b } = connectPair(opened);
  b.postReceive(new ReceiveList(1).receive(1, null, 0, 0));
  provider.reset();
  provider.hold();
  a.postSend(new SendList(1).send(2, null, 0, 0));
  const poller = opened.cq[Object.getOwnPropertySymbols(opened.cq).find(({ description }) => description === "inner")];
  const { notify } = poller;
  poller.notify = (...args) => (provider.release(), notify(...args));
  assert.equal(await opened.cq.wait(new CompletionList(2)), 2);
  assert.equal(provider.callCount("ibv_req_notify_cq"), 1);
});

test("a post that the provider refuses rejects that operation alone", async (t) => {
  const { a, local, remote } = loopback(t);
  provider.failNext("ibv_post_send", "EINVAL");
  const [first, second] = await Promise.allSettled([a.write(local, remote), a.write(local, remote)]);
  rdmaError("EINVAL")(first.reason);
  assert.equal(second.status, "fulfilled");
});

test("the operations of one tick share one native call", async (t) => {
  const { a, local, remote } = loopback(t);
  provider.reset();
  await Promise.all(Array.from({ length: 50 }, () => a.write(local, remote)));
  assert.equal(provider.callCount("ibv_post_send"), 2);
});

test("closing a device destroys all that was made from it, with events unread and work in flight", async (t) => {
  const before = provider.liveObjects();
  const device = openDevice();
  const pd = device.createProtectionDomain();
  const channel = device.createCompletionChannel();
  const cq = device.createCompletionQueue({ channel });
  const { a, b } = connectPair({ pd, cq }, {}, {}, { srq: pd.createSharedReceiveQueue() });
  const region = pd.allocate(64, { bindWindows: true });
  cq.requestNotification();
  for (const type of [1, 2]) await a.bind(pd.createMemoryWindow({ type }), region, { remoteRead: true });
  pd.createAddressHandle(b.endpoint);
  provider.raiseEvent(ibv_event_type.IBV_EVENT_COMM_EST, b.handle);
  provider.hold();
  t.after(provider.release);
  const sending = rejection(a.send(region));
  assert.notDeepEqual(provider.liveObjects(), before);
  device.close();
  assert.deepEqual(provider.liveObjects(), before);
  rdmaError("ERR_CLOSED")(await sending);
});

test("a destroy that fails is reported, after everything else has closed", () => {
  const device = openDevice();
  const pd = device.createProtectionDomain();
  const cq = device.createCompletionQueue();
  const region = pd.allocate(8);
  provider.failNext("ibv_dealloc_pd", "EBUSY");
  assert.throws(() => pd.close(), rdmaError("EBUSY", /made through rdma-ffi\/c/));
  assert.deepEqual([pd.closed, region.closed, cq.closed], [true, true, false]);
});

test("aborting a receive that a shared queue holds closes the queue, which is the only way to take it back", async (t) => {
  const srq = open(t).pd.createSharedReceiveQueue();
  const controller = new AbortController();
  const [aborted, other] = [srq.receive(null, { signal: controller.signal }), srq.receive(null)].map(rejection);
  controller.abort("enough");
  assert.deepEqual([await aborted, (await other).code, srq.closed], ["enough", "ECANCELED", true]);
});
