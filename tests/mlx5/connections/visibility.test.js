// What a program can see of connections: their figures, classes, console.log and diagnostics channels.
import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import test from "node:test";
import { inspect } from "node:util";
import { connect, Connection, ConnectionRequest, Listener } from "rdma-ffi";
import { connected, host, serve, until } from "../../support/connections.js";
import { output, run } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { sleep } from "../../support/verbs.js";

const program = (name) => scriptCommand(runtime, "tests/mlx5/connections/watched.js", [name, host]);
const assertHas = (stats, expected) => assert.deepEqual(stats, { ...stats, ...expected });

for (const framing of [true, false]) {
  test(`stats count messages and bytes each way, with framing ${framing}`, async (t) => {
    const { client, server } = await connected(t, { framing });
    assert.equal(client.stats().pinnedBytes, (framing ? 32 : 192) * 1024);
    await client.send(new Uint8Array(10));
    await client.send([new Uint8Array(20_000), new Uint8Array(5)]);
    await server.send(new Uint8Array(0));
    await client.receive();
    await until(() => server.stats().messagesReceived === 2);
    assertHas(server.stats(), { messagesSent: 1, bytesSent: 0, bytesReceived: 20_015, bytesUnread: 20_015 });
    await server.receive();
    assert.equal(server.stats().bytesUnread, 20_005);

    const { pinnedBytes } = client.stats();
    client.allocate(50).close();
    client.allocate(100);
    assert.equal(client.stats().pinnedBytes, pinnedBytes + 100);
    await client.close();
    assert.deepEqual(client.stats(), {
      messagesSent: 2,
      bytesSent: 20_015,
      messagesReceived: 1,
      bytesReceived: 0,
      bytesUnsent: 0,
      bytesUnread: 0,
      stalledTime: 0,
      pinnedBytes: 0,
      limitedByMemlock: false,
    });
  });
}

test("stalledTime grows only while a send waits for the peer's window", async (t) => {
  const { client, server } = await connected(t, { receiveWindow: 100 });
  const grows = async () => {
    const before = client.stats().stalledTime;
    await sleep(20);
    return client.stats().stalledTime > before;
  };
  await client.send(new Uint8Array(100));
  assert.equal(await grows(), false);
  const controller = new AbortController();
  const aborted = client.send(new Uint8Array(30), { signal: controller.signal });
  assert.deepEqual([client.stats().bytesUnsent, await grows()], [30, true]);
  controller.abort();
  await assert.rejects(aborted);
  assert.deepEqual([client.stats().bytesUnsent, await grows()], [0, false]);
  const sent = client.send(new Uint8Array(40));
  assert.equal(await grows(), true);
  await Promise.all([server.receive(), sent]);
  assert.equal(await grows(), false);
  assertHas(client.stats(), { messagesSent: 2, bytesSent: 140, bytesUnsent: 0 });
});

test("limitedByMemlock is set when the limit keeps the buffers from growing", async () => {
  const limited = (bytes) => output(["prlimit", `--memlock=${bytes}`, ...program("busy")]);
  assert.deepEqual(await Promise.all([limited(256 * 1024), limited(8 * 1024 * 1024)]), ["true\n", "false\n"]);
});

test("instanceof works, new says what to call instead, and each object prints as a few lines", async (t) => {
  let request;
  const { listener, dial } = await serve(t, { admit: (given) => (request = given, true) });
  const { client } = await dial({ privateData: new Uint8Array(24) });
  const show = globalThis.Deno?.inspect ?? globalThis.Bun?.inspect ?? inspect;
  for (const [object, type] of [[client, Connection], [listener, Listener], [request, ConnectionRequest]]) {
    assert.ok(object instanceof type);
    assert.throws(() => new type({}, {}), { name: "TypeError", message: /not made with new; call \w+\(/ });
    const text = show(object);
    assert.ok(text.startsWith(`${type.name} {`) && text.includes(host) && text.split("\n").length <= 8, text);
  }
  client.abort();
  assert.equal(show(client), "Connection { closed: true }");
});

test("the lives of listeners and connections are published on diagnostics channels", async (t) => {
  const seen = [];
  for (const subject of ["connection", "listener"]) {
    for (const event of ["open", "error", "close"]) {
      const note = (message) => seen.push({ object: message[subject], event, ...message });
      subscribe(`rdma-ffi:${subject}:${event}`, note);
      t.after(() => void unsubscribe(`rdma-ffi:${subject}:${event}`, note));
    }
  }
  const story = (subject) => seen.filter(({ object }) => object === subject).map((m) => m.error?.code ?? m.event);
  const { listener, port, dial } = await serve(t, { maxConnections: 2 });
  const [clean, broken] = [await dial(), await dial()];
  await assert.rejects(connect({ host, port }));
  await clean.client.close();
  broken.client.abort();
  listener.close();
  listener.close();
  await until(() => [clean.server, broken.server].every((each) => story(each).includes("close")));
  assert.deepEqual([clean.client, clean.server, broken.client, broken.server, listener].map(story), [
    ["open", "close"],
    ["open", "close"],
    ["open", "ECONNABORTED", "close"],
    ["open", "ECONNRESET", "close"],
    ["open", "ERR_REJECTED", "close"],
  ]);
});

test("an onError that throws or rejects is reported, and the listener carries on", async () => {
  const { code, stdout, stderr } = await run(program("careless"));
  assert.deepEqual([code, stdout], [0, "connected\n"], stderr);
  assert.match(stderr, /onError failed[^]*thrown[^]*onError failed[^]*rejected/);
});

test("a message has an ArrayBuffer, so that the web's classes take it", async (t) => {
  const { client, server } = await connected(t);
  const texts = ["", "short", "é".repeat(3000), "long ".repeat(40_000)];
  for (const text of texts) {
    const source = client.register(new TextEncoder().encode(`.${text}`));
    const [message] = await Promise.all([server.receive(), client.send({ region: source, offset: 1 })]);
    assert.ok(message.buffer instanceof ArrayBuffer);
    assert.deepEqual([await new Response(message).text(), await new Blob([message]).text()], [text, text]);
  }
  assert.ok(client.privateData.buffer instanceof ArrayBuffer);
  for (const text of texts) await client.send(new TextEncoder().encode(text));
  await client.end();
  let decoded = "";
  for await (const text of server.readable.pipeThrough(new TextDecoderStream())) decoded += text;
  assert.equal(decoded, texts.join(""));
});
