import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { connect, listen, RemoteRegion } from "rdma-ffi";
import { decode, encode, host } from "../../support/connections.js";
import { barrier, exchangeRegions, fallSilent, impair, listens, meet, tc } from "../../support/hosts.js";
import { assertPayload, payload, randomIntegers } from "../../support/payload.js";
import { output } from "../../support/process.js";
import { rdmaError, rejection, REMOTE } from "../../support/verbs.js";

const { RDMA_LAB_INTERFACE, RDMA_LAB_PEER } = process.env;

test("20 MiB of mixed sizes arrive whole and in order under 2% loss with reordering", async (t) => {
  const connection = await meet(7481, { ackTimeoutCode: 14, peerTimeout: 120_000 });
  const dropped = async () => Number(/dropped (\d+)/.exec(await tc("show"))[1]);
  const droppedBefore = await dropped();
  // One packet in fifty is held back, and those behind it overtake.
  await impair(t, "loss", "2%", "delay", "1ms", "reorder", "98%");
  await barrier(connection);
  const random = randomIntegers(1);
  const lengths = [];
  for (let total = 0; total < 20 * 2 ** 20; total += lengths.at(-1)) {
    lengths.push(random([1, 100, 10_000, 70_000, 70_000, 600_000][random(6)]));
  }
  for (const [index, length] of lengths.entries()) {
    if (listens) assertPayload(await connection.receive(), index, length);
    else await connection.send(payload(index, length));
  }
  if (listens) assert.equal(await connection.receive(), null);
  await connection.close({ timeout: 0 });
  if (!listens) assert.ok(await dropped() - droppedBefore > 20, "the link lost no packets");
});

test("writes, reads and atomics among messages are right under loss, and a wrong range writes nothing", async (t) => {
  const connection = await meet(7489, { ackTimeoutCode: 14, peerTimeout: 120_000 });
  const [size, rounds] = [50_000, 12];
  const region = connection.allocate(8 + size, REMOTE);
  await connection.send(encode(JSON.stringify(region.remote)));
  const remote = new RemoteRegion(JSON.parse(decode(await connection.receive())));
  await impair(t, "loss", "3%");
  for (let i = 0; i < rounds; i++) {
    if (listens) {
      assertPayload(await connection.receive(), i, 10_000);
      continue;
    }
    region.bytes.set(payload(i, size));
    const halves = [{ region, length: 9000 }, { region, offset: 9000, length: size - 9000 }];
    const [, , ticket] = await Promise.all([
      connection.write(halves, remote, { remoteOffset: 8 }),
      connection.send(payload(i, 10_000)),
      connection.fetchAdd(remote, 1),
    ]);
    assert.equal(ticket, BigInt(i));
    region.bytes.fill(0);
    await assert.rejects(connection.write(region, remote, { remoteOffset: 8 }), { name: "RangeError" });
    await connection.read(region, remote, { length: size, remoteOffset: 8 });
    assertPayload(region.bytes.subarray(0, size), i, size);
  }
  await barrier(connection);
  await connection.close({ timeout: 0 });
});

test("messages between regions arrive whole under loss", async (t) => {
  const connection = await meet(7490, { ackTimeoutCode: 14, peerTimeout: 120_000 });
  await impair(t, "loss", "2%");
  await exchangeRegions(connection, [65_536, 300_001, 5, 70_000]);
  await connection.close({ timeout: 0 });
});

test("a listener with a smaller MTU refuses and names both, and one with a larger works", async (t) => {
  const control = await meet(7491);
  const setMtu = (mtu) => output(["ip", "link", "set", RDMA_LAB_INTERFACE, "mtu", mtu]);
  const usual = readFileSync(`/sys/class/net/${RDMA_LAB_INTERFACE}/mtu`, "utf8").trim();
  t.after(() => setMtu(usual));
  if (listens) await setMtu("1500");
  const errors = [];
  const listener = await listen({ host, port: 7492, onError: (error) => errors.push(error) });
  t.after(() => listener.close());
  await barrier(control);
  const dial = () => connect({ host: RDMA_LAB_PEER, port: 7492 });
  const mismatch = rdmaError("EPROTO", /MTU of 4096 bytes, and the listener 1024/);
  if (!listens) await assert.rejects(dial(), mismatch);
  await barrier(control);
  if (listens) mismatch(errors[0]);
  const connection = await (listens ? dial() : listener.accept());
  await Promise.all([
    connection.send(payload(0, 100_000)),
    connection.receive().then((m) => assertPayload(m, 0, 100_000)),
  ]);
  await Promise.all([connection.close(), barrier(control)]);
  await control.close();
});

test("a peer whose event loop is blocked for longer than the timeout is not taken for dead", async () => {
  const connection = await meet(7482, { peerTimeout: listens ? 3000 : 0 });
  if (!listens) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3500);
  await barrier(connection);
  await connection.close();
});

test("a packet that this host cannot send aborts the connection, and is not blamed on the peer", async () => {
  const connection = await meet(7488);
  if (listens) {
    await connection.send(encode("ready"));
    return await assert.rejects(connection.receive(), rdmaError("ECONNRESET"));
  }
  await connection.receive();
  // The queue has room again before the event loop turns, and so before CM has to send the disconnection.
  const limit = (packets) =>
    execFileSync("tc", ["qdisc", "change", "dev", RDMA_LAB_INTERFACE, "root", "netem", "limit", packets]);
  limit("0");
  connection.send(encode("x"));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  limit("100000");
  await assert.rejects(connection.receive(), rdmaError("ECONNABORTED", /host (cannot|could not) send a packet/));
});

test("a host that vanishes is noticed by a side that only receives, and by one that sends", async (t) => {
  const peerTimeout = 4000;
  const framed = await meet(7483, { peerTimeout });
  const plain = await meet(7484, { peerTimeout, framing: false });
  const senders = [
    await meet(7485, { peerTimeout, framing: false, ackTimeoutCode: 16 }),
    await meet(7486, { peerTimeout }),
  ];
  const failures = [framed, plain, ...senders].map((connection) => rejection(drain(connection)));
  await barrier(await meet(7487).then((connection) => (t.after(() => connection.abort()), connection)));
  // Each host silences itself, so neither hears of it when the other gives up.
  await fallSilent();
  failures.push(...senders.map((connection) => rejection(flood(connection))));
  const nobody = rejection(connect({ host: "192.0.2.77", port: 7471 }));
  for (const error of await Promise.all(failures)) rdmaError("ETIMEDOUT")(error);
  rdmaError("EHOSTUNREACH")(await nobody);
});

async function drain(connection) {
  while (await connection.borrow() !== null);
}

async function flood(connection) {
  while (true) await connection.send(new Uint8Array(1000));
}
