import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { connect, listen, RemoteRegion } from "rdma-ffi";
import { carry, decode, echo, encode, until } from "../../support/connections.js";
import { barrier, exchangeRegions, fallSilent, impair, listens, meet, whenListening } from "../../support/hosts.js";
import { assertPayload, payload } from "../../support/payload.js";
import { rdmaError, rejection, sleep } from "../../support/verbs.js";
import { GREETING, hello } from "../../support/wire.js";

const { RDMA_LAB_PEER } = process.env;

test("messages keep their bytes while TCP holds them on a link with delay", async (t) => {
  const connection = await meet(7501);
  await impair(t, "delay", "20ms");
  await barrier(connection);
  const messages = Array.from({ length: 14 }, (_, i) => new Uint8Array(8000).fill(i + 1));
  for (const message of messages) {
    if (listens) assert.deepEqual(await connection.receive(), message);
    else await connection.send(message);
  }
  await barrier(connection);
  await connection.close();
});

// With no peerTimeout nothing polls a side that sleeps, so a message that raised no event would never be seen.
test("a message wakes a side that has fallen asleep", async () => {
  const connection = await meet(7502, { peerTimeout: 0 });
  if (listens) return await echo(connection);
  for (let i = 0; i < 2; i++) {
    await sleep(500);
    await connection.send(payload(i, 100));
    assertPayload(await connection.receive(), i, 100);
  }
  await connection.close();
});

test("a listener speaks first, and only after the client's first frame", async () => {
  const connection = await meet(7503);
  if (listens) await connection.send(encode("welcome"));
  else assert.equal(decode(await connection.receive()), "welcome");

  // This client sends its first frame by hand.
  const scripted = listens
    ? meet(7504)
    : await meet(7504, { framing: false, privateData: hello({ features: GREETING }) });
  let accepted = false;
  if (listens) scripted.then(() => accepted = true);
  await barrier(connection);
  assert.equal(accepted, false);
  await barrier(connection);
  if (!listens) await scripted.send(new Uint8Array(0));
  const other = await scripted;
  await barrier(connection);
  other.abort();
  await connection.close();
});

test("a client's first frame is an empty one, to a listener that asks for it", async () => {
  const connection = await meet(7505, listens ? { framing: false, privateData: hello({ features: GREETING }) } : {});
  if (listens) assert.deepEqual(await connection.receive(), new Uint8Array(0));
  else await assert.rejects(connection.receive(), { code: "ECONNRESET" });
  connection.abort();
});

test("a listener on every address takes clients of both families", async () => {
  const listener = listens ? await listen({ port: 7506 }) : undefined;
  for (const address of [RDMA_LAB_PEER, process.env.RDMA_LAB_PEER6]) {
    const connection = await (listener?.accept() ?? whenListening(() => connect({ host: address, port: 7506 })));
    assert.equal(connection.remoteAddress.host, address);
    await barrier(connection);
    await connection.close();
  }
  listener?.close();
});

test("a read lands in a region that was made with readTarget", async () => {
  const connection = await meet(7507);
  if (listens) {
    const table = connection.allocate(4096, { remoteRead: true });
    table.bytes.set(payload(0, 512), 1024);
    await connection.send(encode(JSON.stringify(table.remote)));
    assert.equal(await connection.receive(), null);
  } else {
    const table = new RemoteRegion(JSON.parse(decode(await connection.receive())));
    const local = connection.allocate(512, { readTarget: true });
    await connection.read(local, table, { remoteOffset: 1024 });
    assertPayload(local.bytes, 0, 512);
  }
  await connection.close();
});

test("messages go between regions that give the peer no access", async () => {
  const connection = await meet(7508);
  await exchangeRegions(connection, [65_536, 5_000_001, 5, 70_000]);
  await connection.close();
});

// Soft-iWARP ends a connection if a read of no bytes, which could confirm delivery, arrives while it is sending.
test("traffic in both directions is confirmed without harm, with framing and without", async () => {
  const [framed, plain] = [await meet(7520), await meet(7521, { framing: false })];
  await carry(framed, framed, Array(100).fill(30_000));
  await framed.end();
  assert.equal(await framed.receive(), null);
  for (let i = 0; i < 200; i++) await carry(plain, plain, [30_000]);
  await (listens ? plain.close() : plain.receive());
  plain.abort();
});

test("on a slow link a close delivers everything first, with framing and without", async (t) => {
  const connections = [await meet(7509), await meet(7510, { framing: false, receiveSize: 4000 })];
  if (!listens) await impair(t, "rate", "200kbit");
  for (const connection of connections) {
    for (let i = 0; i < 10; i++) {
      if (listens) assertPayload(await connection.receive(), i, 4000);
      else await connection.send(payload(i, 4000));
    }
    if (listens) assert.equal(await connection.receive(), null);
    await connection.close();
  }
});

test("without framing, sends that find no receive are an error on both sides", async () => {
  const connection = await meet(7511, { framing: false, receiveWindow: 1 });
  if (listens) {
    await until(() => connection.closed);
    return await assert.rejects(async () => {
      for (let i = 0;; i++) assertPayload(await connection.receive(), i, 100);
    }, rdmaError("ECONNRESET", /may have been lost/));
  }
  await Promise.allSettled(Array.from({ length: 20 }, (_, i) => connection.send(payload(i, 100))));
  await assert.rejects(connection.close(), { name: "RdmaError" });
});

test("on a dead link nothing is taken for delivered, and the peer is missed", async () => {
  const peerTimeout = 4000;
  const connections = [];
  for (const [i, framing] of [true, true, true, true, false, false].entries()) {
    connections.push(await meet(7512 + i, { peerTimeout, framing }));
  }
  const [idle, ending, closing, writing, plainIdle, plainClosing] = connections;
  const region = writing.allocate(8, { remoteWrite: true });
  await writing.send(encode(JSON.stringify(region.remote)));
  const remote = new RemoteRegion(JSON.parse(decode(await writing.receive())));
  await writing.write(region, remote);
  await barrier(idle);
  // Each host silences itself, so neither hears of it when the other gives up.
  await fallSilent();
  for (const connection of [ending, closing, plainClosing]) await connection.send(encode("lost"));
  const calls = [ending.end(), closing.close(), plainClosing.close(), writing.write(region, remote)];
  const failures = [...calls, idle.receive(), plainIdle.receive()].map(rejection);
  for (const error of await Promise.all(failures)) rdmaError("ETIMEDOUT")(error);
});
