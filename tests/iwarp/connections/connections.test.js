import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { connect, listen, RemoteRegion } from "rdma-ffi";
import { decode, echo, encode } from "../../support/connections.js";
import { barrier, impair, listens, meet, whenListening } from "../../support/hosts.js";
import { assertPayload, payload } from "../../support/payload.js";
import { sleep } from "../../support/verbs.js";
import { hello } from "../../support/wire.js";

const { RDMA_LAB_PEER } = process.env;
const GREETING = 1;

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
