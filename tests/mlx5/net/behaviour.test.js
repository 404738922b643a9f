/** Each test runs on `rdma-ffi/net` and, under Node, on `node:net`, which is what makes it the right behaviour. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { describe, test } from "node:test";
import { until } from "../../support/connections.js";
import { payload } from "../../support/payload.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { event, record, serve, stacks } from "../../support/sockets.js";
import { sleep } from "../../support/verbs.js";

const MIB = 1 << 20;

function streams(stack) {
  const { net, host } = stack;
  const pair = async (t, options, more) => await (await serve(t, stack, options)).pair(more);

  test("writes and an end before the connection is made arrive, and the events come in order", async (t) => {
    const { server, connect } = await serve(t, stack, { allowHalfOpen: true });
    server.on("connection", async (peer) => (await once(peer.resume(), "end"), peer.end(`${peer.bytesRead} bytes`)));
    const client = connect();
    assert.deepEqual([client.connecting, client.pending, client.readyState], [true, true, "opening"]);
    client.write("a");
    client.write("c3a9", "hex");
    client.end(Uint8Array.of(1, 2));
    assert.equal(client.bytesWritten, 5);
    const { text, events } = await record(client);
    assert.deepEqual([text, events], ["5 bytes", "connect, ready, finish, end, close false"]);
    assert.deepEqual([client.bytesRead, client.bytesWritten, client.pending, client.readyState], [
      7,
      5,
      true,
      "closed",
    ]);
  });

  test("chunks of every size come back intact through a pipe, corked or not", async (t) => {
    const { client, peer } = await pair(t);
    peer.pipe(peer);
    const chunks = [0, 1, 64, 4095, 4096, 65_535, 65_536, 65_537, 3, 5 * MIB, 0, 7].map((size, i) => payload(i, size));
    const recorded = record(client);
    for (const chunk of chunks) await new Promise((resolve) => client.write(chunk, resolve));
    for (const chunk of chunks) client.write(chunk);
    client.end();
    assert.ok((await recorded).bytes.equals(Buffer.concat([...chunks, ...chunks])));
  });

  test("cork holds writes back, and they arrive as one chunk", async (t) => {
    const { client, peer } = await pair(t);
    client.cork();
    for (const part of ["a", "b", "c"]) client.write(part);
    await sleep(30);
    assert.deepEqual([peer.bytesRead, client.writableLength, client.bufferSize], [0, 3, 3]);
    client.uncork();
    assert.equal(String(await event(peer, "data")), "abc");
  });

  test("a reader that pauses holds the writer back, until it resumes", async (t) => {
    const { client, peer } = await pair(t);
    let drained = false;
    assert.equal(client.once("drain", () => drained = true).write(Buffer.alloc(32 * MIB)), false);
    await sleep(200);
    assert.ok(!drained && peer.bytesRead < MIB, `${peer.bytesRead}`);
    peer.resume();
    await once(client, "drain");
    client.end();
    await once(peer, "end");
    assert.equal(peer.bytesRead, 32 * MIB);
  });

  test("each side knows both addresses", async (t) => {
    const { server, port, pair } = await serve(t, stack);
    const { client, peer } = await pair();
    const here = { address: host, family: "IPv4", port };
    assert.deepEqual([{ ...server.address() }, { ...peer.address() }], [here, here]);
    assert.deepEqual([client.remoteAddress, client.remoteFamily, client.remotePort], [host, "IPv4", port]);
    assert.deepEqual([client.localAddress, client.localFamily], [host, "IPv4"]);
    assert.deepEqual([peer.remoteAddress, peer.remotePort], [host, client.localPort]);
    assert.equal(peer.server, server);
    await once(client.destroy(), "close");
    assert.deepEqual([client.remoteAddress, client.address(), new net.Socket().address()], [host, {}, {}]);
  });

  test("a timeout fires on each silence, leaves the socket open, and can be taken back", async (t) => {
    const { client, peer } = await pair(t, {}, { timeout: 20 });
    await once(client, "timeout");
    peer.write("x");
    await once(client, "timeout");
    client.write("y");
    await once(client, "timeout");
    assert.deepEqual([client.timeout, client.readyState], [20, "open"]);
    client.setTimeout(5, assert.fail).setTimeout(0);
    await sleep(30);
    assert.equal(client.setNoDelay().setKeepAlive(true, 1000), client);
  });

  test("onread fills the program's buffer, and pauses when told to", async (t) => {
    const seen = [];
    const callback = (count, buffer) => seen.push(buffer.toString("latin1", 0, count)) > 1;
    const { client, peer } = await pair(t, {}, { onread: { buffer: Buffer.alloc(4), callback } });
    peer.end("0123456789");
    await until(() => seen.length > 0);
    assert.deepEqual(seen, ["0123"]);
    await once(client.resume(), "end");
    assert.deepEqual(seen, ["0123", "4567", "89"]);
  });

  test("pauseOnConnect reads nothing until resumed", async (t) => {
    const { client, peer } = await pair(t, { pauseOnConnect: true });
    client.end("x");
    await sleep(30);
    assert.equal(peer.bytesRead, 0);
    assert.equal((await record(peer.resume())).text, "x");
  });
}

function endings(stack) {
  const pair = async (t, options, more) => await (await serve(t, stack, options)).pair(more);

  test("an end ends the other side too, even one that never reads, and a write after that is EPIPE", async (t) => {
    const { client, peer } = await pair(t);
    client.end();
    await Promise.all([once(client, "close"), once(peer, "close")]);
    assert.equal((await new Promise((resolve) => peer.write("x", resolve))).code, "EPIPE");
    assert.equal((await new Promise((resolve) => client.write("x", resolve))).code, "EPIPE");
  });

  test("a socket that is paused as it is accepted still sees its peer leave", async (t) => {
    const { server, connect } = await serve(t, stack);
    const left = new Promise((resolve) => server.on("connection", (peer) => peer.pause().on("close", resolve)));
    connect().end();
    assert.equal(await left, false);
  });

  test("with allowHalfOpen, each direction ends by itself", async (t) => {
    const { client, peer } = await pair(t, { allowHalfOpen: true });
    const recorded = record(client.end());
    await once(peer, "end");
    await sleep(30);
    assert.deepEqual([client.readyState, peer.readyState], ["readOnly", "writeOnly"]);
    peer.end("late");
    assert.equal((await recorded).text, "late");
  });

  test("after destroy, the peer gets what was written and a clean end", async (t) => {
    const { client, peer } = await pair(t);
    client.write("last");
    const [ours, theirs] = await Promise.all([
      record(client.destroy(Object.assign(new Error(), { code: "OWN" }))),
      record(peer),
    ]);
    assert.equal(ours.events, "OWN, close true");
    assert.deepEqual([theirs.text, theirs.events], ["last", "end, finish, close false"]);
  });

  test("a destroy that leaves bytes unread is a reset", async (t) => {
    const { client, peer } = await pair(t, { pauseOnConnect: true });
    await new Promise((resolve) => client.write("unread", resolve));
    await sleep(50);
    peer.destroy();
    assert.equal((await record(client)).events, "ECONNRESET, close true");
  });

  test("resetAndDestroy is ECONNRESET to the peer", async (t) => {
    const { client, peer } = await pair(t);
    const [ours, error] = await Promise.all([record(client.resetAndDestroy()), event(peer, "error")]);
    assert.equal(ours.events, "close false");
    assert.deepEqual([error.message, error.code, error.errno, error.syscall], [
      "read ECONNRESET",
      "ECONNRESET",
      -104,
      "read",
    ]);
  });

  test("to a peer that was destroyed, one write goes unharmed and the next is EPIPE", async (t) => {
    const { client, peer } = await pair(t, { allowHalfOpen: true });
    client.destroy();
    await once(peer, "end");
    assert.ifError(await new Promise((resolve) => peer.write("a", resolve)));
    await sleep(30);
    peer.write("b");
    const { code, syscall } = await event(peer, "error");
    assert.deepEqual([code, syscall], ["EPIPE", "write"]);
  });

  test("a write that waits for a peer fails when that is destroyed", async (t) => {
    const { client, peer } = await pair(t);
    client.write(Buffer.alloc(32 * MIB));
    await sleep(100);
    peer.destroy();
    assert.match((await record(client)).events, /^(ECONNRESET|EPIPE), close true$/);
  });

  test("destroySoon delivers a long write first", async (t) => {
    const { client, peer } = await pair(t);
    client.write(Buffer.alloc(16 * MIB));
    client.destroySoon();
    const { bytes, events } = await record(peer);
    assert.deepEqual([bytes.length, events, client.destroyed], [16 * MIB, "end, finish, close false", true]);
  });

  test("destroying or aborting while connecting fails the early write, and never connects", async (t) => {
    const { connect } = await serve(t, stack);
    const client = connect();
    const written = new Promise((resolve) => client.write("x", resolve));
    assert.equal((await record(client.destroy())).events, "close false");
    assert.equal((await written).code, "ERR_SOCKET_CLOSED_BEFORE_CONNECTION");
    const controller = new AbortController();
    const aborted = record(connect({ signal: controller.signal }));
    controller.abort();
    assert.equal((await aborted).events, "ABORT_ERR, close true");
  });

  const program = (role, port = 0) => {
    const module = Object.keys(stacks).find((name) => stacks[name] === stack);
    return output(scriptCommand(runtime, "tests/mlx5/net/program.js", [module, stack.host, role, String(port)]));
  };

  test("a server keeps the process alive until unref", async () => {
    assert.equal(await program("server"), "alive\n");
  });

  for (const [role, printed, title] of [["client", "alive\n", "after unref"], ["exit", "", "by process.exit"]]) {
    test(`a process that ends ${title} leaves its peer a clean end`, async (t) => {
      const { server, port } = await serve(t, stack);
      const [stdout, { text, events }] = await Promise.all([
        program(role, port),
        event(server, "connection").then(record),
      ]);
      assert.deepEqual([stdout, text, events], [printed, "bye", "end, finish, close false"]);
    });
  }

  test("destroy frees a process from a peer that does not read", async (t) => {
    assert.equal(await program("stuck", (await serve(t, stack)).port), "true\n");
  });

  test("a listener that throws is an uncaught exception", async (t) => {
    const { server, port } = await serve(t, stack);
    server.on("connection", (peer) => peer.write("oops"));
    assert.equal(await program("throws", port), "oops uncaughtException\n");
  });
}

function connecting(stack) {
  const { net, host } = stack;

  test("every form of the arguments reaches a server that listens everywhere", async (t) => {
    const server = new net.Server((peer) => peer.end("hi"));
    t.after(() => server.close());
    await new Promise((resolve) => server.listen(resolve));
    const { port, address } = server.address();
    assert.ok(net.isIP(address));
    for (const args of [[port], [`${port}`, host], [port, "localhost"], [port, "127.0.0.1"], [{ port, other: 1 }]]) {
      let calls = 0;
      assert.deepEqual([(await record(net.createConnection(...args, () => calls++))).text, calls], ["hi", 1]);
    }
  });

  test("a refusal names its place, and the same socket can try again", async (t) => {
    const { server, port } = await serve(t, stack);
    await once(server.close(), "close");
    const client = net.connect(port, host);
    const [error, hadError] = await Promise.all([event(client, "error"), event(client, "close")]);
    assert.deepEqual({ ...error }, { errno: -111, code: "ECONNREFUSED", syscall: "connect", address: host, port });
    assert.deepEqual([error.message, hadError], [`connect ECONNREFUSED ${host}:${port}`, true]);
    await once(server.listen(port, host), "listening");
    server.on("connection", (peer) => peer.pipe(peer));
    for (const word of ["again", "and again"]) {
      assert.equal((await record(client.connect(port, host).end(word))).text, word);
    }
  });

  test("a name goes through lookup", async (t) => {
    const { connect } = await serve(t, stack);
    const answer = (...args) => (_name, _options, done) => setTimeout(done, 0, ...args);
    const found = connect({ host: "a.invalid", lookup: answer(null, [{ address: host, family: 4 }]) });
    assert.deepEqual(await once(found, "lookup"), [null, host, 4, "a.invalid"]);
    await once(found, "connect");
    const failure = Object.assign(new Error("no such name"), { code: "ENOTFOUND" });
    const missing = connect({ host: "b.invalid", lookup: answer(failure) });
    assert.equal((await record(missing)).events, "ENOTFOUND, close true");
  });

  test("bad arguments have Node's codes", async () => {
    const cases = [
      ["ERR_MISSING_ARGS", () => net.connect({})],
      ["ERR_SOCKET_BAD_PORT", () => net.connect(65_536)],
      ["ERR_SOCKET_BAD_PORT", () => net.createServer().listen(-1)],
      ["ERR_INVALID_ARG_TYPE", () => net.connect({ port: true })],
      ["ERR_INVALID_ARG_TYPE", () => net.connect({ port: 1, lookup: 1 })],
      ["ERR_INVALID_IP_ADDRESS", () => net.connect({ port: 1, localAddress: "here" })],
      ["ERR_INVALID_ARG_TYPE", () => net.createServer("options")],
      ["ERR_INVALID_ARG_VALUE", () => net.createServer().listen({})],
      ["ERR_INVALID_ARG_TYPE", () => new net.Socket().setTimeout("1")],
      ["ERR_OUT_OF_RANGE", () => new net.Socket().setTimeout(-1)],
      ["ERR_INVALID_ARG_TYPE", () => new net.Socket().write(1)],
    ];
    for (const [code, call] of cases) assert.throws(call, { code }, String(call));
    const socket = new net.Socket();
    socket.write("x");
    assert.equal((await event(socket, "error")).code, "ERR_SOCKET_CLOSED");
  });

  test("a port that is taken is an error, after which the server can listen elsewhere", async (t) => {
    const { server, port } = await serve(t, stack);
    assert.throws(() => server.listen(0), { code: "ERR_SERVER_ALREADY_LISTEN" });
    const second = net.createServer().listen(port, host);
    const error = await event(second, "error");
    assert.deepEqual({ ...error }, { errno: -98, code: "EADDRINUSE", syscall: "listen", address: host, port });
    assert.deepEqual([second.listening, second.address()], [false, null]);
    const controller = new AbortController();
    await once(second.listen({ host, port: 0, signal: controller.signal }), "listening");
    controller.abort();
    await once(second, "close");
    assert.equal((await new Promise((resolve) => second.close(resolve))).code, "ERR_SERVER_NOT_RUNNING");
  });

  test("close refuses newcomers, and waits for the sockets that are open", async (t) => {
    const { server, pair, connect } = await serve(t, stack);
    const { client, peer } = await pair();
    let closed = false;
    server.close(() => closed = true);
    assert.equal((await event(connect(), "error")).code, "ECONNREFUSED");
    const count = await new Promise((resolve) => server.getConnections((_, count) => resolve(count)));
    assert.deepEqual([closed, server.listening, count], [false, false, 1]);
    client.end("still here");
    assert.deepEqual([(await record(peer)).text, closed], ["still here", true]);
  });

  test("past maxConnections a client is dropped", async (t) => {
    const { server, port, pair, connect } = await serve(t, stack);
    server.maxConnections = 1;
    await pair();
    const [dropped, { events }] = await Promise.all([event(server, "drop"), record(connect())]);
    assert.deepEqual([dropped.localPort, dropped.remoteAddress], [port, host]);
    assert.equal(events, "connect, ready, end, finish, close false");
  });
}

for (const [name, stack] of Object.entries(stacks)) {
  if (name === "node:net" && runtime !== "node") continue;
  for (const group of [streams, endings, connecting]) describe(`${name}: ${group.name}`, () => group(stack));
}
