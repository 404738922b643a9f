/** What `rdma-ffi/net` has, or refuses, that `node:net` does not. */
import assert from "node:assert/strict";
import { once } from "node:events";
import test from "node:test";
import { RdmaError } from "rdma-ffi";
import { connected, decode, encode, serve as listen } from "../../support/connections.js";
import { payload } from "../../support/payload.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { event, record, serve, stacks } from "../../support/sockets.js";

const stack = stacks["rdma-ffi/net"];
const { net, host } = stack;

test("paths, descriptors, shared ports and unknown RDMA settings are refused", () => {
  const cases = [
    [/Unix path "a.sock"/, () => net.connect("a.sock")],
    [/Unix path "a.sock"/, () => net.createServer().listen({ path: "a.sock" })],
    [/file descriptor/, () => new net.Socket({ fd: 0 })],
    [/file descriptor/, () => net.createServer().listen({ fd: 3 })],
    [/reusePort/, () => net.createServer().listen({ port: 0, reusePort: true })],
    [/no "framing"/, () => net.createServer({ rdma: { framing: false } })],
    [/must be a Connection/, () => new net.Socket({ connection: {} })],
  ];
  for (const [message, call] of cases) assert.throws(call, { name: "TypeError", message });
});

test("a server that asks for loopback is not put on the network", async () => {
  const error = await event(net.createServer().listen(0, "127.0.0.1"), "error");
  assert.equal(error.code, "EADDRNOTAVAIL");
  assert.ok(error.cause instanceof RdmaError && error.message.includes(host), error.message);
});

test("a name's addresses are tried in turn, but for those that are blocked", async (t) => {
  const { connect } = await serve(t, stack);
  const blockList = new net.BlockList();
  blockList.addAddress("198.18.0.2");
  const lookup = (_name, _options, done) => done(null, ["198.18.0.2", host].map((address) => ({ address, family: 4 })));
  await once(connect({ host: "both.invalid", lookup, blockList }), "connect");
  assert.equal((await event(connect({ host: "198.18.0.2", blockList }), "error")).code, "ERR_IP_BLOCKED");
});

test("a server's blockList closes a client before the program sees it", async (t) => {
  const blockList = new net.BlockList();
  blockList.addAddress(host);
  const { server, connect } = await serve(t, stack, { blockList });
  server.on("connection", assert.fail);
  assert.equal((await record(connect())).events, "connect, ready, end, finish, close false");
});

test("a listener's refusal is ECONNREFUSED, with its reason", async (t) => {
  const { port } = await listen(t, { admit: () => "not today" });
  const { code, message } = await event(net.connect(port, host), "error");
  assert.deepEqual([code, /not today/.test(message)], ["ECONNREFUSED", true]);
});

test("the RDMA settings reach the connection", async (t) => {
  const { connect } = await serve(t, stack);
  assert.match((await event(connect({ rdma: { receiveWindow: 0 } }), "error")).message, /receiveWindow/);
  const server = net.createServer({ rdma: { receiveWindow: 0 } }).listen(0, host);
  assert.match((await event(server, "error")).message, /receiveWindow/);
});

test("a socket takes over a connection, whose peer may use messages of any size", async (t) => {
  const { client, server } = await connected(t, { maxMessageSize: 200_000 });
  const socket = new net.Socket({ connection: server });
  assert.deepEqual([socket.connection, socket.remotePort], [server, client.localAddress.port]);
  socket.write("hello");
  assert.equal(decode(await client.receive()), "hello");
  const recorded = record(socket);
  for (const message of [new Uint8Array(0), payload(1, 200_000), encode("!")]) await client.send(message);
  await client.close();
  assert.deepEqual(new Uint8Array((await recorded).bytes), Uint8Array.from([...payload(1, 200_000), 33]));
});

test("a socket that has closed still has its connection's statistics", async (t) => {
  const { client, peer } = await (await serve(t, stack)).pair();
  client.end("hi");
  await record(peer);
  assert.equal(peer.connection.stats().bytesReceived, 2);
});

test("a refusal at localhost names the RDMA address that was tried", async () => {
  const { code, address } = await event(net.connect(9, "127.0.0.1"), "error");
  assert.deepEqual([code, address], ["ECONNREFUSED", host]);
});

test("a slow writer whose peer keeps up lets timers run", async (t) => {
  const { server, port } = await serve(t, stack);
  server.on("connection", (peer) => peer.resume());
  for (const size of ["64", "20000"]) {
    const args = ["rdma-ffi/net", host, "slow", String(port), size];
    const most = Number(await output(scriptCommand(runtime, "tests/mlx5/net/program.js", args)));
    assert.ok(most > 0 && most < 100, `a timer waited for ${most} writes of ${size} bytes`);
  }
});
