import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import test from "node:test";
import { CompletionList, listDevices, openDevice, ReceiveList, SendList } from "rdma-ffi";
import { ibv_query_qp } from "rdma-ffi/c";
import { ibv_qp_attr, ibv_qp_attr_mask, ibv_qp_init_attr } from "rdma-ffi/structs";
import {
  assertBytes,
  completions,
  connectPair,
  loopback,
  nextEvent,
  open,
  rdmaError,
  rejection,
  REMOTE,
  sleep,
  viaJson,
} from "../../support/verbs.js";

const probe = openDevice();
const [attributes, port, gids] = [probe.query(), probe.queryPort(), probe.queryGids()];
probe.close();
const sysfs = (path) =>
  readFileSync(`${process.env.SYSFS_PATH ?? "/sys"}/class/infiniband/${probe.name}/${path}`, "utf8").trim();
const needs = (has, what) => ({ skip: !has && `the device has no ${what}` });
const lacks = (has, what) => ({ skip: has && `the device has ${what}, so it cannot refuse it` });
const windows = needs(attributes.maxMemoryWindows > 0, "memory windows");

test("the device, its port and its tables are what the kernel says", (t) => {
  const guid = BigInt(`0x${sysfs("node_guid").replaceAll(":", "")}`);
  assert.equal(attributes.guid, guid);
  assert.deepEqual(listDevices().find(({ name }) => name === probe.name).guid, guid);
  assert.equal(port.state, "active");
  assert.equal(port.linkLayer, sysfs(`ports/${port.port}/link_layer`).toLowerCase());
  assert.equal(port.rate, parseFloat(sysfs(`ports/${port.port}/rate`)));
  assert.equal(open(t).device.queryPartitionKeys()[0], Number(sysfs(`ports/${port.port}/pkeys/0`)));
  const canonical = (gid) => new URL(`a://[${gid}]`).hostname;
  assert.ok(gids.length > 0);
  for (const { index, gid, networkInterface } of gids) {
    assert.equal(canonical(gid), canonical(sysfs(`ports/${port.port}/gids/${index}`)));
    if (port.linkLayer === "ethernet") {
      assert.equal(networkInterface, sysfs(`ports/${port.port}/gid_attrs/ndevs/${index}`));
    }
  }
  assert.throws(
    () => openDevice("absent"),
    rdmaError("ENODEV", new RegExp(`"absent"; this machine has .*${probe.name}`)),
  );
});

const ipv6 = gids.find(({ gid, type }) => type === "roce-v2" && !/^(::ffff:|fe80)/.test(gid));

test("connect picks a routable RoCE v2 GID of the peer's family", needs(ipv6, "routable IPv6 GID"), async (t) => {
  const opened = open(t);
  assert.match(connectPair(opened).a.query().path.gid, /^::ffff:/);
  const { a, b } = connectPair(opened, {}, {}, { gidIndex: ipv6.index });
  assert.deepEqual([a.query().path.gid, a.query().path.gidIndex], [ipv6.gid, ipv6.index]);
  await Promise.all([b.receive(null), a.send(null)]);
});

test("connect takes the smaller MTU, and every default can be overridden", (t) => {
  const opened = open(t);
  const qp = opened.pd.createQueuePair({ sendCq: opened.cq, psn: 77 });
  const chosen = {
    ackTimeoutCode: 9,
    retryCount: 2,
    rnrRetryCount: 3,
    rnrTimerCode: 4,
    initiatorDepth: 2,
    responderResources: 4,
  };
  qp.connect({ ...qp.endpoint, mtu: 512, psn: 99 }, {
    ...chosen,
    access: { remoteRead: true },
    path: { trafficClass: 32 },
  });
  const now = qp.query();
  assert.deepEqual(now, {
    ...now,
    ...chosen,
    state: "rts",
    mtu: 512,
    sendPsn: 77,
    receivePsn: 99,
    remoteQpNumber: qp.number,
    access: { remoteRead: true, remoteWrite: false, remoteAtomic: false },
  });
  if (port.needsGid) assert.equal(now.path.trafficClass, 32);
  assert.throws(() => qp.connect(qp.endpoint), rdmaError("EISCONN", /modify\(\{ state: "reset" \}\)/));

  const raw = ibv_qp_attr.create();
  assert.equal(ibv_query_qp(qp.handle, raw, ibv_qp_attr_mask.IBV_QP_TIMEOUT, ibv_qp_init_attr.create()), 0);
  assert.equal(raw.timeout, 9);
});

test("a refused transition is named, with what is missing or not allowed", async (t) => {
  const { pd, cq } = open(t);
  const qp = pd.createQueuePair({ sendCq: cq });
  const refused = (attributes, message) => assert.throws(() => qp.modify(attributes), rdmaError("EINVAL", message));
  refused({ state: "rts" }, /no way of moving an rc queue pair from "reset" to "rts"; .* can go to "reset", "init"/);
  refused({ state: "init", port: port.port, qkey: 1 }, /also needs partitionKeyIndex, access, and does not allow qkey/);
  await assert.rejects(qp.send(null), rdmaError("ENOTCONN", /its state is "reset". Call connect\(\)/));
  assert.throws(() => qp.postSend(new SendList(1).send(1, null, 0, 0)), rdmaError("ENOTCONN"));

  qp.modify({ state: "init", port: port.port, partitionKeyIndex: 0, access: {} });
  const { gid, lid } = qp.endpoint;
  const ready = { state: "rtr", path: { gid, lid }, mtu: 1024, remoteQpNumber: qp.number, receivePsn: 1 };
  refused(ready, /from "init" to "rtr" also needs responderResources, rnrTimerCode/);
  qp.modify({ ...ready, responderResources: 1, rnrTimerCode: 12 });
  qp.modify({ state: "rts", sendPsn: 1, ackTimeoutCode: 14, retryCount: 7, rnrRetryCount: 7, initiatorDepth: 1 });
  await Promise.all([qp.receive(null), qp.send(null)]);
});

test("a drained send queue holds its requests until it is ready again", async (t) => {
  const { a, local, target, remote } = loopback(t);
  a.modify({ state: "sqd", notifyDrained: true });
  assert.equal(a.state, "sqd");
  const writing = a.write(local, remote);
  await sleep(30);
  assert.ok(target.bytes.every((byte) => byte === 0));
  a.modify({ state: "rts" });
  // Soft-RoCE looks at its send queue again only when something is posted.
  await Promise.all([writing, a.write(null, remote)]);
  assertBytes(target.bytes, local.bytes);
});

test("a queue pair recovers from an error through the reset state", async (t) => {
  const { a, b, local, target, remote } = loopback(t);
  const flushed = rejection(a.receive(null));
  a.modify({ state: "error" });
  rdmaError("IBV_WC_WR_FLUSH_ERR", /the program moved the queue pair to the error state/)(await flushed);
  await assert.rejects(a.write(local, remote), rdmaError("IBV_WC_WR_FLUSH_ERR"));
  const dropped = rejection(b.receive(null));
  for (const qp of [a, b]) qp.modify({ state: "reset" });
  rdmaError("IBV_WC_WR_FLUSH_ERR", /to the reset state/)(await dropped);
  const receiving = b.receive(target);
  a.connect(b.endpoint);
  b.connect(a.endpoint);
  await a.send(local);
  assertBytes((await receiving).bytes, local.bytes);
});

test(
  "an alternate path on RoCE is refused with the reason",
  needs(port.linkLayer === "ethernet", "Ethernet port"),
  (t) => {
    const { a } = connectPair(open(t));
    const change = { alternatePath: { gid: a.endpoint.gid }, migrationState: "rearm" };
    assert.throws(() => a.modify(change), rdmaError("EINVAL", /alternatePath only on InfiniBand/));
    assert.equal(a.state, "rts");
  },
);

test("UC carries sends and writes, and refuses reads", async (t) => {
  const { a, b, local, target, remote } = loopback(t, { options: { type: "uc" } });
  const [{ immediate }] = await Promise.all([b.receive(null), a.write(local, remote, { immediate: 5 })]);
  assert.equal(immediate, 5);
  assertBytes(target.bytes, local.bytes);
  await assert.rejects(a.read(local, remote), { name: "TypeError", message: /a uc queue pair cannot carry/ });
});

for (const builders of [false, true]) {
  test(`a datagram comes with its payload and its sender apart, and can be answered${builders ? ", with builders" : ""}`, async (t) => {
    const { pd, cq, local, target } = loopback(t);
    const [a, b] = [7, 7].map((qkey) => pd.createQueuePair({ type: "ud", sendCq: cq, qkey, builders }));
    a.activate();
    b.activate();
    const to = {
      addressHandle: pd.createAddressHandle(viaJson(b.endpoint)),
      qpNumber: b.number,
      qkey: b.endpoint.qkey,
    };
    const [{ bytes, byteLength, sender }] = await Promise.all([b.receive(target), a.send(local, { length: 200, to })]);
    assertBytes(bytes, local.bytes.subarray(0, 200));
    assert.deepEqual([byteLength, sender.qpNumber], [200, a.number]);
    if (port.needsGid) assert.equal(sender.gid, a.endpoint.gid);

    a.postReceive(new ReceiveList(1).receive(1, target, 1000, 100));
    const back = { addressHandle: pd.createAddressHandle(sender), qpNumber: sender.qpNumber, qkey: 7 };
    await b.send(local, { offset: 9, length: 4, to: back });
    const done = new CompletionList(1);
    await cq.wait(done);
    const answer = done.datagram(0, target.bytes.subarray(1000));
    assertBytes(answer.bytes, local.bytes.subarray(9, 13));
    assert.equal(answer.sender.qpNumber, b.number);

    const large = pd.allocate(port.mtu + 1);
    await assert.rejects(a.send(large, { to }), { name: "RangeError", message: /a datagram must fit the port's MTU/ });
    await assert.rejects(a.send(local, { length: 1 }), { name: "TypeError", message: /must have a destination/ });
  });
}

test("a shared receive queue serves several queue pairs, reports its limit and grows", async (t) => {
  const opened = open(t);
  const srq = opened.pd.createSharedReceiveQueue({ depth: 8 });
  const events = opened.device.events();
  const pairs = [0, 1].map(() => connectPair(opened, {}, {}, { srq }));
  const receives = Array.from({ length: 4 }, () => srq.receive(null));
  srq.modify({ limit: 2 });
  assert.equal(srq.query().limit, 2);
  for (let i = 0; i < 4; i++) await pairs[i % 2].a.send(null, { immediate: i });
  const received = await Promise.all(receives);
  assert.deepEqual(
    received.map(({ immediate, qpNumber }) => [immediate, qpNumber]),
    received.map((_, i) => [i, pairs[i % 2].b.number]),
  );
  assert.equal((await nextEvent(events, "IBV_EVENT_SRQ_LIMIT_REACHED")).target, srq);
  await assert.rejects(pairs[0].b.receive(null), /uses a shared receive queue has no receive queue of its own/);

  if (attributes.capabilities.includes("IBV_DEVICE_SRQ_RESIZE")) {
    srq.modify({ depth: 100 });
    assert.ok(srq.query().depth >= 100);
  }
  srq.postReceive(new ReceiveList(1).receive(44, null, 0, 0));
  await pairs[1].a.send(null);
  assert.equal((await completions(opened.cq, 1))[0].id, 44);
  const ended = rejection(srq.receive(null));
  srq.close();
  rdmaError("ERR_CLOSED")(await ended);
  assert.deepEqual(pairs.map(({ a, b }) => [a.closed, b.closed]), [[false, true], [false, true]]);
});

test("a completion queue keeps its completions as it is resized", async (t) => {
  const opened = open(t, undefined, { depth: 4 });
  const { a } = connectPair(opened);
  const { remote } = opened.pd.allocate(8, REMOTE);
  const list = new SendList(1);
  for (let id = 0; id < 3; id++) a.postSend(list.clear().write(id, null, 0, 0, remote));
  await sleep(20);
  opened.cq.resize(100);
  assert.ok(opened.cq.depth >= 100);
  for (let id = 3; id < 60; id++) a.postSend(list.update(0, id, 0, 0));
  assert.deepEqual((await completions(opened.cq, 60)).map(({ id }) => id), [...Array(60).keys()]);
});

test("a channel names the queue that has news, and a solicited-only request passes over other messages", async (t) => {
  const opened = open(t);
  const channel = opened.device.createCompletionChannel();
  const queues = [0, 1].map(() => opened.device.createCompletionQueue({ channel }));
  const pairs = queues.map((recvCq) => connectPair(opened, {}, {}, { recvCq }));
  const receives = new ReceiveList(2).receive(1, null, 0, 0).receive(2, null, 0, 0);
  for (const { b } of pairs) b.postReceive(receives);
  queues[0].requestNotification({ solicitedOnly: true });
  queues[1].requestNotification();
  await pairs[0].a.send(null);
  await pairs[1].a.send(null);
  assert.equal(await channel.wait(), queues[1]);
  await pairs[0].a.send(null, { solicited: true });
  assert.equal(await channel.wait(), queues[0]);
  assert.equal(queues[0].poll(new CompletionList(4)), 2);

  pairs[0].b.postReceive(receives);
  const done = new CompletionList(4);
  const waiting = queues[0].wait(done, { solicitedOnly: true });
  await sleep(20);
  await pairs[0].a.send(null);
  await sleep(20);
  await pairs[0].a.send(null, { solicited: true });
  assert.equal(await waiting, 2);
});

for (const type of [1, 2]) {
  test(`a window of type ${type} opens its range and no more, until it is withdrawn`, windows, async (t) => {
    const { a, b, pd, local } = loopback(t);
    const region = pd.allocate(4096, { bindWindows: true });
    const window = pd.createMemoryWindow({ type });
    const remote = await b.bind(window, region, { offset: 100, length: 50, remoteWrite: true });
    assert.equal(remote.remoteKey, window.remoteKey);
    await a.write(local, remote, { length: 50 });
    assertBytes(region.bytes.subarray(99, 151), [0, ...local.bytes.subarray(0, 50), 0]);
    await assert.rejects(a.write(local, remote, { length: 51 }), RangeError);
    await (type === 1 ? b.bind(window, null) : b.invalidate(window.remoteKey));
    await assert.rejects(a.write(local, remote, { length: 50 }), rdmaError("IBV_WC_REM_ACCESS_ERR"));
  });
}

test("a send invalidates a window at its receiver, which can then be bound again", windows, async (t) => {
  const { a, b, pd, local } = loopback(t);
  const region = pd.allocate(64, { bindWindows: true });
  const window = pd.createMemoryWindow({ type: 2 });
  const first = await b.bind(window, region, { remoteRead: true });
  const [received] = await Promise.all([b.receive(null), a.send(null, { invalidate: first.remoteKey })]);
  assert.equal(received.invalidatedKey, first.remoteKey);
  const second = await b.bind(window, region, { remoteWrite: true });
  assert.notEqual(second.remoteKey, first.remoteKey);
  await a.write(local, second, { length: 64 });
  assertBytes(region.bytes, local.bytes.subarray(0, 64));
  const [, , , fourth] = await Promise.all([
    b.invalidate(window.remoteKey),
    b.bind(window, region, { remoteRead: true }),
    b.invalidate(window.remoteKey),
    b.bind(window, region, { remoteRead: true }),
  ]);
  await a.read(local, fourth, { length: 64 });
  b.close();
  assert.ok(window.closed);
});

test("a region is registered again with other access and other memory", async (t) => {
  const { a, pd, local } = loopback(t);
  const plain = pd.allocate(4096);
  const open = plain.reregister({ access: { remoteWrite: true, relaxedOrdering: true } });
  assert.ok(plain.closed);
  await a.write(local, open.remote);
  assertBytes(open.bytes, local.bytes);
  const bytes = new Uint8Array(100);
  await a.write(local, open.reregister({ bytes }).remote, { length: 100 });
  assertBytes(bytes, local.bytes.subarray(0, 100));
});

test("XRC is refused cleanly", lacks(attributes.capabilities.includes("IBV_DEVICE_XRC"), "XRC"), (t) => {
  const { device, pd, cq } = open(t);
  assert.throws(() => device.openXrcDomain(), rdmaError("EOPNOTSUPP", /has no XRC/));
  assert.throws(() => pd.createQueuePair({ type: "xrc-send", sendCq: cq }), rdmaError("EOPNOTSUPP", /no xrc-send/));
});

test("timestamps are refused cleanly", lacks(attributes.timestampMask > 0n, "timestamps"), (t) => {
  assert.throws(
    () => open(t).device.createCompletionQueue({ timestamps: true }),
    rdmaError("EOPNOTSUPP", /no completion timestamps/),
  );
});

test("on-demand paging and dma-buf are refused cleanly", lacks(attributes.onDemandPaging, "on-demand paging"), (t) => {
  const { pd } = open(t);
  assert.throws(() => pd.allocate(64, { onDemand: true }), rdmaError("EOPNOTSUPP", /no on-demand paging/));
  assert.throws(() => pd.registerDmaBuffer(0, 4096), rdmaError("EOPNOTSUPP", /dma-buf needs/));
});
