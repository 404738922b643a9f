import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import process from "node:process";
import { test } from "node:test";
import { connect } from "rdma-ffi";
import { carry, connected, echo, host, pinned, serve } from "../../support/connections.js";
import { kernelObjects, onStandIn } from "../../support/kernel.js";
import { assertPayload, payload } from "../../support/payload.js";
import { rejection, sleep } from "../../support/verbs.js";

const PINS = { skip: onStandIn && "the stand-in pins no memory" };
const turn = () => new Promise((resolve) => setImmediate(resolve));

test("a listener sets up one waiting request in each turn of the event loop", PINS, async (t) => {
  const count = 16;
  const gates = [];
  const { listener, port } = await serve(t, { admit: () => new Promise((resolve) => gates.push(resolve)) });
  const clients = Promise.all(Array.from({ length: count }, () => connect({ host, port })));
  while (gates.length < count) await sleep(20);
  const sizes = [pinned()];
  for (const open of gates) open(true);
  for (let i = 0; i < 2 * count; i++) sizes.push(await turn().then(pinned));
  assert.equal(new Set(sizes).size, count + 1);
  for (const client of await clients) client.abort(), (await listener.accept()).abort();
});

test("connections share a completion queue, which loses nothing as it grows and shrinks under traffic", async (t) => {
  const { dial } = await serve(t);
  const busy = await dial();
  const before = await kernelObjects();
  let running = true;
  const traffic = (async () => {
    while (running) await carry(busy.client, busy.server, Array(40).fill(100));
  })();
  const others = [];
  for (let i = 0; i < 20; i++) others.push(await dial());
  const { cq, qp } = await kernelObjects();
  assert.ok(qp - before.qp === 40 && cq - before.cq <= 2, `${cq} completion queues for ${qp} queue pairs`);
  for (const { client, server } of others) {
    client.send(payload(0, 10));
    client.abort();
    server.abort();
    await turn();
  }
  await carry(...Object.values(await dial()), [10]);
  running = false;
  await traffic;
});

test("timers and other connections get their turn beside one that is never idle", async (t) => {
  const { dial } = await serve(t);
  const [busy, quiet] = [await dial(), await dial()];
  const served = [echo(busy.server), echo(quiet.server)];
  const trip = async (
    { client },
    i,
  ) => (await client.send(payload(i, 64)), assertPayload(await client.receive(), i, 64));
  let running = true;
  const traffic = (async () => {
    for (let i = 0; running; i++) await trip(busy, i);
  })();
  for (let i = 0; i < 20; i++) await sleep(1).then(() => trip(quiet, i));
  running = false;
  await traffic;
  await Promise.all([busy.client.close(), quiet.client.close(), ...served]);
});

test("a signal has one listener, however many connections and calls share it", async (t) => {
  const { dial } = await serve(t, { receiveWindow: 1 });
  const controller = new AbortController();
  const { signal } = controller;
  const dialling = Promise.all(Array.from({ length: 11 }, () => dial({ signal })));
  assert.equal(getEventListeners(signal, "abort").length, 1);
  const calls = [];
  for (const { client } of await dialling) {
    await client.send(payload(0, 1));
    calls.push(
      client.send(payload(1, 1), { signal }),
      ...Array.from({ length: 700 }, () => client.receive({ signal })),
    );
  }
  assert.equal(getEventListeners(signal, "abort").length, 1);
  const failures = Promise.all(calls.map(rejection));
  controller.abort();
  assert.ok((await failures).every((error) => error === signal.reason));
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

test("nothing is kept of sends that are aborted behind one that is blocked", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 1 });
  await client.send(payload(0, 1));
  const blocked = client.send(payload(1, 1));
  const withdraw = async () => {
    const [controller, bytes] = [new AbortController(), new Uint8Array(8)];
    const sent = client.send(bytes, { signal: controller.signal });
    controller.abort("enough");
    await rejection(sent);
    return [bytes, sent, controller.signal].map((object) => new WeakRef(object));
  };
  const references = [];
  for (let i = 0; i < 200; i++) references.push(...await withdraw());
  for (let i = 0; i < 2; i++) await sleep(10).then(() => process.versions.bun ? Bun.gc(true) : gc());
  // A collector that scans the stack may find the last few there.
  assert.ok(references.filter((reference) => reference.deref()).length < 20);
  for (let i = 0; i < 2; i++) assertPayload(await server.receive(), i, 1);
  await blocked;
});
