import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { test } from "node:test";
import { RemoteRegion } from "rdma-ffi";
import { carry, connected, decode, echo, encode, pinned, until } from "../../support/connections.js";
import { onStandIn } from "../../support/kernel.js";
import { assertPayload, payload } from "../../support/payload.js";
import { rdmaError, rejection, REMOTE, remoteOf, sleep } from "../../support/verbs.js";

const [KIB, MIB] = [1024, 1024 * 1024];

async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

// This comes first, while the process has pinned nothing else.
test("an idle connection pins at most 256 KiB, before heavy traffic and after it", {
  skip: onStandIn && "the stand-in pins no memory",
}, async (t) => {
  const before = pinned();
  const { client, server } = await connected(t);
  const each = () => (pinned() - before) / 2;
  assert.ok(each() > 0 && each() <= 256 * KIB, `${each()} bytes`);
  await carry(client, server, Array(24).fill(64 * KIB));
  await client.send(payload(0, 64 * KIB));
  const borrowed = await server.borrow();
  await until(() => each() <= 256 * KIB, () => `${each()} bytes`);
  assertPayload(borrowed, 0, 64 * KIB);
  await carry(client, server, [1, MIB]);
});

test("messages of every size arrive whole and in order, both ways at once", async (t) => {
  const { client, server } = await connected(t);
  const around = (size) => [-25, -24, -9, -8, -7, -1, 0, 1].map((step) => size + step);
  const lengths = [0, 1, 7, 8, 9, 0, ...around(8 * KIB), 300_001, ...around(64 * KIB + 64), 0];
  await Promise.all([carry(client, server, lengths), carry(server, client, lengths)]);
});

test("the default limit is 64 MiB, and a message of that size arrives", async (t) => {
  const { client, server } = await connected(t);
  await assert.rejects(client.send(new Uint8Array(64 * MIB + 1)), { name: "RangeError", message: /is 67108864$/ });
  await carry(client, server, [64 * MIB]);
});

test("the lower of the two limits holds, and a refused message harms nothing", async (t) => {
  const { client, server } = await connected(t, { maxMessageSize: 100 }, {});
  assert.deepEqual([client.maxMessageSize, server.maxMessageSize], [100, 100]);
  await assert.rejects(client.send(new Uint8Array(101)), {
    message: /101 bytes, and the peer's maxMessageSize is 100/,
  });
  await assert.rejects(client.send("text"), { name: "TypeError", message: /message must be a Uint8Array/ });
  await assert.rejects(client.receive({ timeout: 1 }), { name: "TypeError", message: /no "timeout"/ });
  await carry(client, server, [100]);
});

test("a sent buffer may be reused, and a received message outlasts later ones and the close", async (t) => {
  const { client, server } = await connected(t);
  const buffer = new Uint8Array(3000);
  for (let i = 0; i < 100; i++) {
    buffer.set(payload(i, 3000));
    await client.send(buffer);
  }
  await client.close();
  const messages = [];
  for await (const message of server) messages.push(message);
  await server.close();
  assert.equal(messages.length, 100);
  messages.forEach((message, i) => assertPayload(message, i, 3000));
  assert.ok(messages.every(({ buffer }) => buffer instanceof ArrayBuffer && buffer.byteLength === 3000));
});

test("a borrowed message is the device's buffer, and holds still until the next call", async (t) => {
  const { client, server } = await connected(t);
  const first = server.borrow();
  for (let i = 0; i < 60; i++) await client.send(payload(i, 4000));
  await client.end();
  assert.ok((await first).buffer instanceof SharedArrayBuffer);
  assertPayload(await first, 0, 4000);
  for (let i = 1; i < 60; i++) assertPayload(await server.borrow(), i, 4000);
  assert.equal(await server.borrow(), null);
});

test("a slow reader slows the sender, and a send that is aborted meanwhile delivers nothing", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 5 * (1000 + 256) }, {});
  let sent = 0;
  const controller = new AbortController();
  const sends = Array.from({ length: 20 }, (_, i) => client.send(payload(i, 1000)).then(() => sent++));
  const withdrawn = rejection(client.send(encode("never"), { signal: controller.signal }));
  await carry(server, client, [1, 1]);
  assert.equal(sent, 5);
  controller.abort(new Error("too slow"));
  assert.equal((await withdrawn).message, "too slow");
  const closed = client.close();
  for (let i = 0; i < 20; i++) assertPayload(await server.receive(), i, 1000);
  assert.equal(await server.receive(), null);
  await Promise.all([...sends, closed]);
});

test("two sides that both send more than the window before they read do not deadlock", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 64 * KIB });
  await Promise.all([client.send(payload(0, MIB)), server.send(payload(1, MIB))]);
  assertPayload(await server.receive(), 0, MIB);
  assertPayload(await client.receive(), 1, MIB);
});

test("an aborted receive loses no message", async (t) => {
  const { client, server } = await connected(t);
  await assert.rejects(server.receive({ signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
  await carry(client, server, [5]);
});

test("after a close, this side's calls say closed, and the peer's sends say EPIPE", async (t) => {
  const { client, server } = await connected(t);
  const [pending, iterated] = [rejection(client.receive()), collect(client)];
  await Promise.all([client.close(), client.close()]);
  rdmaError("ERR_CLOSED")(await pending);
  assert.equal((await iterated).length, 0);
  for (const call of [client.send(encode("x")), client.receive(), client.borrow(), client.end()].map(rejection)) {
    rdmaError("ERR_CLOSED")(await call);
  }
  assert.throws(() => client.allocate(8), rdmaError("ERR_CLOSED"));
  assert.equal(await server.receive(), null);
  assert.ok(client.closed && server.closed);
  await assert.rejects(server.send(encode("x")), rdmaError("EPIPE"));
  await server.close();
});

test("two sides that close at once, with sends waiting on both, finish", async (t) => {
  const ends = Object.values(await connected(t, { receiveWindow: 1 }));
  const sends = ends.flatMap((end) => [0, 1, 2].map((i) => end.send(payload(i, 50_000)).catch(rdmaError("EPIPE"))));
  await Promise.all([...ends.map((end) => end.close().catch(rdmaError("EPIPE"))), ...sends]);
});

test("a close that cannot deliver gives up at its timeout, and the peer sees no clean end", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 1 });
  await client.send(encode("first"));
  const stuck = rejection(client.send(encode("second")));
  await carry(server, client, [1]);
  await assert.rejects(client.close({ timeout: 50 }), rdmaError("ETIMEDOUT", /50 ms/));
  rdmaError("ETIMEDOUT")(await stuck);
  assert.equal(decode(await server.receive()), "first");
  await assert.rejects(server.receive(), rdmaError("ECONNRESET"));
});

test("half-close leaves the other direction open, and the second end frees the connection", async (t) => {
  const { client, server } = await connected(t);
  await client.send(encode("request"));
  await client.end();
  await assert.rejects(client.send(encode("more")), rdmaError("EPIPE", /end\(\)/));
  assert.equal(decode(await collect(server)), "request");
  await server.send(encode("reply"));
  await server.end();
  await until(() => client.closed && server.closed);
  assert.equal(decode(await collect(client)), "reply");
});

test("streams pipe, with chunks longer than a message, and half-close", async (t) => {
  const { client, server } = await connected(t, { maxMessageSize: 10_000 });
  const echoed = server.readable.pipeTo(server.writable);
  const whole = payload(0, 400_000);
  const source = new ReadableStream({
    start(controller) {
      for (const [start, end] of [[0, 1], [1, 1], [1, 300_000], [300_000]]) {
        controller.enqueue(whole.subarray(start, end));
      }
      controller.close();
    },
  });
  const [back] = await Promise.all([collect(client.readable), source.pipeTo(client.writable), echoed]);
  assertPayload(back, 0, 400_000);
});

test("Duplex.fromWeb makes a Node stream of a connection", async (t) => {
  const { client, server } = await connected(t);
  const echoed = echo(server);
  const duplex = Duplex.fromWeb(client, { allowHalfOpen: true });
  duplex.end(payload(0, 100_000));
  assertPayload(await collect(duplex), 0, 100_000);
  await echoed;
});

test("a source that fails cuts the stream, even while a write waits for the reader", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 1 });
  const writer = client.writable.getWriter();
  const write = rejection(writer.write(payload(0, MIB)));
  await carry(server, client, [1]);
  await writer.abort(new Error("the disk failed")).catch(() => {});
  assert.equal((await write).message, "the disk failed");
  await assert.rejects(collect(server.readable), rdmaError("ECONNRESET"));
});

test("a close or a cancel in mid-stream delivers what was written, and is no clean end", async (t) => {
  for (const stop of [(client) => client.close(), (client) => client.readable.cancel()]) {
    const { client, server } = await connected(t);
    await client.writable.getWriter().write(payload(0, 20_000));
    await stop(client);
    assertPayload(await server.receive(), 0, 20_000);
    await assert.rejects(server.receive(), rdmaError("ECONNRESET"));
  }
  const { client, server } = await connected(t);
  const writer = client.writable.getWriter();
  await writer.write(payload(0, 10));
  writer.releaseLock();
  await client.close();
  assertPayload(await collect(server.readable), 0, 10);
});

test("an end or a close says so when the peer has closed on sends that still waited", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 1 });
  await client.send(encode("first"));
  const failures = [client.send(encode("second")), client.end()].map(rejection);
  await carry(server, client, [1]);
  await server.close();
  (await Promise.all(failures)).forEach(rdmaError("EPIPE"));
  await assert.rejects(client.close(), rdmaError("EPIPE"));
});

test("an abort from the body of a loop ends the loop with its reason", async (t) => {
  const { client, server } = await connected(t);
  await client.send(encode("x"));
  await assert.rejects(async () => {
    for await (const _ of server) server.abort(new Error("enough"));
  }, /enough/);
});

test("a chunk that is not bytes cuts the stream", async (t) => {
  const { client, server } = await connected(t);
  await assert.rejects(client.writable.getWriter().write("text"), { name: "TypeError" });
  await client.close();
  await assert.rejects(collect(server.readable), rdmaError("ECONNRESET"));
});

test("cancelling the readable side stops the peer's writer", async (t) => {
  const { client, server } = await connected(t);
  const endless = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(1000)) });
  const piped = rejection(endless.pipeTo(client.writable));
  const reader = server.readable.getReader();
  await reader.read();
  await reader.cancel();
  rdmaError("EPIPE")(await piped);
});

test("a peer reads, writes and runs atomics on a region whose descriptor came as JSON", async (t) => {
  const { client, server } = await connected(t);
  const table = server.allocate(100_000, REMOTE);
  table.bytes.set(payload(0, 90_000), 8);
  await server.send(encode(JSON.stringify(table.remote)));
  const remote = new RemoteRegion(JSON.parse(decode(await client.receive())));

  const local = client.register(new Uint8Array(90_000));
  await client.read(local, remote, { remoteOffset: 8 });
  assertPayload(local.bytes, 0, 90_000);
  await assert.rejects(client.read(local, remote, { remoteOffset: 20_000 }), { name: "RangeError" });
  await assert.rejects(client.write(local, remote, { immediate: 1 }), { name: "TypeError" });

  // There are more of these than the send queue holds, with messages among them.
  const sums = Promise.all(Array.from({ length: 200 }, () => client.fetchAdd(remote, 1)));
  await carry(client, server, Array(50).fill(5000));
  assert.deepEqual(await sums, Array.from({ length: 200 }, (_, i) => BigInt(i)));
  assert.equal(await client.compareSwap(remote, 200, 2n ** 63n), 200n);

  local.bytes.set(payload(1, 500), 100);
  await Promise.all([client.write(local, remote, { offset: 100, length: 500, remoteOffset: 8 }), client.close()]);
  assert.equal(await server.receive(), null);
  await sleep(20);
  assertPayload(table.bytes.subarray(8, 508), 1, 500);
  assert.equal(new DataView(table.bytes.buffer, table.bytes.byteOffset).getBigUint64(0, true), 2n ** 63n);
  await server.close();
  assert.ok(local.closed && table.closed);
});

test("the completion queue holds all that can complete while the program does not poll", async (t) => {
  const ends = Object.values(await connected(t, { framing: false, receiveSize: 64 }));
  const remotes = ends.map((end) => remoteOf(end.allocate(8, REMOTE)));
  const work = ends.flatMap((end, side) => [
    ...Array.from({ length: 100 }, () => end.fetchAdd(remotes[1 - side], 1)),
    ...Array.from({ length: 100 }, (_, i) => end.send(payload(i, 64))),
  ]);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  for (const end of ends) {
    for (let i = 0; i < 100; i++) assertPayload(await end.receive(), i, 64);
  }
  await Promise.all(work);
  assert.deepEqual(await Promise.all(ends.map((end, side) => end.fetchAdd(remotes[1 - side], 0))), [100n, 100n]);
});

test("a region is out of reach of every other connection", async (t) => {
  const [owner, other] = [await connected(t), await connected(t)];
  const secret = owner.server.allocate(64, REMOTE);
  const waiting = rejection(other.client.receive());
  await assert.rejects(
    other.client.read(other.client.allocate(64), remoteOf(secret)),
    rdmaError("IBV_WC_REM_ACCESS_ERR"),
  );
  rdmaError("ECONNABORTED", /IBV_WC_REM_ACCESS_ERR/)(await waiting);
  await assert.rejects(other.server.receive(), ({ code }) => ["ECONNABORTED", "ECONNRESET"].includes(code));
  await owner.client.read(owner.client.allocate(64), remoteOf(secret));
});

test("aborting an operation that the device has breaks the connection, and the others say so", async (t) => {
  const { client, server } = await connected(t, { framing: false, receiveWindow: 1 });
  const [local, remote] = [client.allocate(64), remoteOf(server.allocate(64, REMOTE))];
  // The last of these finds no receive, so the reads behind it stay in the device.
  for (let i = 0; i < 5; i++) await client.send(encode("x"));
  const controller = new AbortController();
  const reads = Array.from(
    { length: 40 },
    (_, i) => client.read(local, remote, i ? {} : { signal: controller.signal }),
  );
  const failures = Promise.all(reads.map(rejection));
  controller.abort(new Error("enough"));
  const [first, ...others] = await failures;
  assert.equal(first.message, "enough");
  others.forEach(rdmaError("ECONNABORTED", /aborted/));
});

test("a queue pair that stops with no word from CM fails pending operations with the connection's error", async (t) => {
  const { client, server } = await connected(t);
  const table = server.allocate(64, REMOTE);
  const [local, remote] = [server.allocate(64), remoteOf(client.allocate(64, REMOTE))];
  const read = async () => {
    while (true) await server.read(local, remote);
  };
  const failures = Promise.all([rejection(read()), rejection(server.receive())]);
  // A refused request stops the queue pair that refuses it too.
  const beyond = new RemoteRegion({ ...table.remote.toJSON(), length: 128 });
  await rejection(client.read(client.allocate(128), beyond));
  const [ofRead, ofReceive] = await failures;
  assert.equal(ofRead, ofReceive);
});

test("without framing, sends that find no receive wait for a slow reader, and a close delivers them", async (t) => {
  const { client, server } = await connected(t, {
    framing: false,
    receiveSize: 100_000,
    receiveWindow: 1,
    peerTimeout: 0,
  });
  const lengths = [0, 1, 100_000, 8192, 8193, 70_000, 5, 5, 5, 5];
  const sent = Promise.all([...lengths.map((length, i) => client.send(payload(i, length))), client.close()]);
  await sleep(100);
  for (const [i, length] of lengths.entries()) assertPayload(await server.receive(), i, length);
  assert.equal(await server.receive(), null);
  await sent;
});

test("without framing, a message past the receive size is an error that names the option", async (t) => {
  const { client, server } = await connected(t, { framing: false });
  await carry(client, server, [32 * KIB]);
  await client.send(new Uint8Array(32 * KIB + 1));
  await assert.rejects(server.receive(), rdmaError("EMSGSIZE", /receiveSize of 32768/));
  await assert.rejects(client.close(), { name: "RdmaError" });
});
