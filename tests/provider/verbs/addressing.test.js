import assert from "node:assert/strict";
import test from "node:test";
import { listDevices, openDevice } from "rdma-ffi";
import { lastArguments, setPort } from "../../support/provider.js";
import { assertBytes, connectPair, loopback, nextEvent, open, rdmaError } from "../../support/verbs.js";

const talk = (a, b) => Promise.all([b.receive(null), a.send(null)]);

test("openDevice passes over a device whose port is down, and says so when all are", (t) => {
  assert.deepEqual(listDevices().map(({ name, transport }) => `${name} ${transport}`), [
    "mlx5_down infiniband",
    "mlx5_0 infiniband",
    "mlx5_roce infiniband",
    "iwarp0 iwarp",
    "basic0 infiniband",
  ]);
  assert.equal(open(t).device.name, "mlx5_0");
  const ports = [["mlx5_0", 1], ["mlx5_0", 2], ["mlx5_roce", 1], ["iwarp0", 1], ["basic0", 1]];
  t.after(() => ports.forEach((port) => setPort(...port, { down: false })));
  setPort("mlx5_0", 1, { down: true });
  assert.equal(open(t).device.queryPort().port, 2);
  for (const port of ports) setPort(...port, { down: true });
  assert.throws(() => openDevice(), rdmaError("ENETDOWN", /port 1 of mlx5_down is "down"/));
});

test("InfiniBand is addressed by LID, and two ports agree on the smaller MTU", async (t) => {
  const { a, b } = connectPair(open(t, "mlx5_0"), { port: 1 }, {}, { port: 2 });
  assert.deepEqual([a.endpoint.mtu, b.endpoint.mtu], [4096, 1024]);
  assert.deepEqual([a, b].map((qp) => qp.query()).map(({ mtu, path }) => [mtu, path.lid, path.gid]), [
    [1024, 2, undefined],
    [1024, 1, undefined],
  ]);
  await talk(a, b);
});

test("RoCE takes a routable v2 GID, the peer's family, and the peer's protocol", async (t) => {
  const opened = open(t, "mlx5_roce");
  assert.deepEqual(opened.device.queryGids().map(({ index, type, address }) => `${index} ${type} ${address}`), [
    "0 roce-v1 fe80::3",
    "1 roce-v2 fe80::3",
    "4 roce-v1 192.0.2.3",
    "5 roce-v2 192.0.2.3",
    "8 roce-v1 2001:db8::3",
    "9 roce-v2 2001:db8::3",
  ]);
  for (const [gidIndex, chosen] of [[undefined, 5], [9, 9], [1, 1], [4, 4]]) {
    const { a, b } = connectPair(opened, {}, {}, { gidIndex });
    assert.deepEqual([a.query().path.gidIndex, b.query().path.gidIndex], [chosen, chosen]);
    await talk(a, b);
  }
  assert.throws(
    () => connectPair(opened, { gidIndex: 5 }, {}, { gidIndex: 9 }),
    rdmaError("EADDRNOTAVAIL", /no GID of the same family as 2001:db8::3/),
  );
  assert.throws(() => connectPair(opened, { gidIndex: 2 }), /gidIndex 2 is an empty row .* in use: 0, 1, 4, 5, 8, 9/);
  const qp = opened.pd.createQueuePair({ sendCq: opened.cq });
  assert.throws(() => qp.connect({ qpNumber: 1, psn: 1, lid: 1 }), /gid must be given/);
});

test("every spelling of a GID means the same", (t) => {
  const { pd } = open(t, "mlx5_roce");
  const spellings = {
    "::ffff:192.0.2.3": [
      "192.0.2.3",
      " 192.0.2.3\n",
      "::FFFF:C000:203",
      "[::ffff:192.0.2.3]",
      "0:0:0:0:0:ffff:c000:0203",
    ],
    "fe80::3": ["FE80::3%eth0", "[fe80::3%2]", "fe80:0000:0000:0000:0000:0000:0000:0003"],
  };
  for (const [clean, others] of Object.entries(spellings)) {
    for (const gid of others) {
      assert.deepEqual(pd.createAddressHandle({ gid }).path, pd.createAddressHandle({ gid: clean }).path);
    }
    assert.equal(pd.createAddressHandle({ gid: clean }).path.gid, clean);
  }
  for (const gid of ["", "host", "192.0.2", "192.0.2.256", "192.0.02.3", "1::2::3", "fe80::3/64"]) {
    assert.throws(() => pd.createAddressHandle({ gid }), { name: "RangeError", message: /gid must be a GID/ });
  }
});

test("every member of a path reaches C", (t) => {
  const path = {
    port: 2,
    lid: 1,
    gid: "fe80::1",
    gidIndex: 0,
    serviceLevel: 3,
    trafficClass: 4,
    flowLabel: 5,
    hopLimit: 6,
    sourcePathBits: 7,
    staticRate: 2.5,
  };
  assert.deepEqual(open(t, "mlx5_0").pd.createAddressHandle(path).path, path);
  const seen = Object.fromEntries(
    Object.entries(lastArguments("ibv_create_ah")).map(([name, value]) => [name.split(".").at(-1), value]),
  );
  assert.deepEqual(seen, { ...seen, port_num: 2, dlid: 1, dgid: "fe80::1", is_global: 1, sl: 3 });
});

test("version 1 of an endpoint is written and read as it always was", async (t) => {
  const { pd, cq } = open(t, "mlx5_roce");
  const qp = pd.createQueuePair({ sendCq: cq, psn: 5 });
  const stored = `{"version":1,"type":"rc","qpNumber":${qp.number},"psn":5,"lid":0,"gid":"::ffff:192.0.2.3",` +
    '"gidType":"roce-v2","otherGids":["2001:db8::3","fe80::3"],"mtu":1024,"responderResources":16}';
  assert.equal(JSON.stringify(qp.endpoint), stored);
  assert.throws(() => qp.connect({ ...JSON.parse(stored), type: "uc" }), /endpoint.type must be "rc"/);
  qp.connect({ ...JSON.parse(stored), added: "by a later release" });
  await talk(qp, qp);
});

test("read depths come from both devices", (t) => {
  const { pd, cq } = open(t, "mlx5_0");
  for (const [responderResources, initiatorDepth] of [[16, 8], [2, 2], [undefined, 1]]) {
    const qp = pd.createQueuePair({ sendCq: cq });
    qp.connect({ ...qp.endpoint, responderResources });
    assert.deepEqual([qp.query().initiatorDepth, qp.query().responderResources], [initiatorDepth, 16]);
  }
});

test("on iWARP a read needs remote write on its target, and says so", async (t) => {
  const { a, pd, local, target, remote } = loopback(t, { name: "iwarp0" });
  target.bytes.set(local.bytes);
  await assert.rejects(a.read(pd.allocate(8), remote), /must be registered with readTarget: iWARP/);
  const landing = pd.allocate(4096, { remoteWrite: true });
  await a.read(landing, remote);
  assertBytes(landing.bytes, local.bytes);
});

test("a connection moves to its alternate path when its port goes down", async (t) => {
  const alternatePath = { port: 2, lid: 2, ackTimeoutCode: 11 };
  const { device, a, local, target, remote } = loopback(t, { name: "mlx5_0", connect: { alternatePath, mtu: 1024 } });
  const before = a.query();
  assert.deepEqual([before.migrationState, before.alternatePath.lid, before.alternatePath.ackTimeoutCode], [
    "armed",
    2,
    11,
  ]);
  setPort("mlx5_0", 1, { down: true });
  t.after(() => setPort("mlx5_0", 1, { down: false }));
  await a.write(local, remote);
  assertBytes(target.bytes, local.bytes);
  assert.ok(
    [a.number, before.remoteQpNumber].includes((await nextEvent(device.events(), "IBV_EVENT_PATH_MIG")).target.number),
  );
  assert.deepEqual([a.query().migrationState, a.query().path.lid], ["migrated", 2]);
});
