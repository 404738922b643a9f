import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { buffer, text } from "node:stream/consumers";
import test from "node:test";
import tls from "node:tls";
// By their paths, since Bun answers these names with modules of its own.
import undici from "../../../node_modules/undici/index.js";
import { WebSocket, WebSocketServer } from "../../../node_modules/ws/wrapper.mjs";
import { until } from "../../support/connections.js";
import { payload } from "../../support/payload.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { event, serve, stacks } from "../../support/sockets.js";

const stack = stacks["rdma-ffi/net"];
const { net, host } = stack;
/** Deno's node:http keeps no connection alive on a socket that is not its own. */
const KEEPS_ALIVE = runtime !== "deno";
const body = Buffer.from(payload(1, 1_000_000));

/** Feeds `service` with RDMA sockets, which are listed in `accepted`. */
async function front(t, service) {
  const { server, port, connect } = await serve(t, stack, { allowHalfOpen: true });
  const accepted = [];
  server.on("connection", (socket) => (accepted.push(socket), service.emit("connection", socket)));
  return { port, connect: () => connect({ allowHalfOpen: true }), accepted };
}

function echo(request, response) {
  response.setHeader("x-from", String(request.socket.remoteAddress));
  request.pipe(response);
}

function agent(t) {
  const made = Object.assign(new http.Agent({ keepAlive: true }), { createConnection: net.createConnection });
  t.after(() => made.destroy());
  return made;
}

test("node:http keeps one connection alive for many requests, and knows the client's address", async (t) => {
  const { port, accepted } = await front(t, http.createServer(echo));
  const options = { host, port, agent: agent(t), method: "POST" };
  for (const sent of [body, Buffer.from("small"), Buffer.alloc(0), body]) {
    const [response] = await once(http.request(options).end(sent), "response");
    assert.equal(response.headers["x-from"], host);
    assert.ok((await buffer(response)).equals(sent));
    await new Promise(setImmediate);
  }
  if (KEEPS_ALIVE) assert.equal(accepted.length, 1);
});

test("node:http times out a silent client and a silent server, and sees a request that is cut", async (t) => {
  const service = http.createServer().setTimeout(50);
  const { port, connect } = await front(t, service);
  await once(connect().resume(), "end");
  service.setTimeout(0);
  const request = http.get({ host, port, agent: agent(t), timeout: 50 });
  const [[, response]] = await Promise.all([once(service, "request"), once(request, "timeout")]);
  const [error] = await Promise.all([event(request.destroy(), "error"), event(response, "close")]);
  assert.equal(error.code, "ECONNRESET");
});

test("an HTTP server that is told that it is listening answers half a request with 408", async (t) => {
  const service = http.createServer({ headersTimeout: 50, requestTimeout: 50, connectionsCheckingInterval: 20 });
  service.emit("listening");
  t.after(() => service.close());
  const socket = (await front(t, service)).connect();
  socket.write("GET / HTTP/1.1\r\n");
  assert.match(String(await event(socket, "data")), /^HTTP\/1.1 408/);
});

test("a pooled connection lets its process end", async (t) => {
  const service = Object.assign(http.createServer((_, response) => response.end("pooled")), { keepAliveTimeout: 0 });
  const { port } = await front(t, service);
  const command = scriptCommand(runtime, "tests/mlx5/net/program.js", ["rdma-ffi/net", host, "http", String(port)], {
    denoFlags: ["--allow-env"],
  });
  assert.equal(await output(command), "pooled\n");
});

test("node:http2 carries streams side by side, and closes in good order", async (t) => {
  const service = http2.createServer().on("stream", (stream) => (stream.respond(), stream.pipe(stream)));
  const { port, connect, accepted } = await front(t, service);
  const session = http2.connect(`http://${host}:${port}`, { createConnection: () => connect() });
  const sent = [body, Buffer.from("small"), body.subarray(5, 100_000)];
  const echoes = await Promise.all(sent.map((bytes) => buffer(session.request({ ":method": "POST" }).end(bytes))));
  assert.ok(echoes.every((bytes, i) => bytes.equals(sent[i])));
  session.close();
  await Promise.all([once(session, "close"), once(accepted[0], "close")]);
});

test("node:tls verifies the server, and carries bytes to a clean end", async (t) => {
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=rdma.test";
  const pem = await output(["openssl", ...request.split(" "), "-addext", "subjectAltName=DNS:rdma.test"]);
  const [key, cert] = pem.split(/(?=-----BEGIN CERTIFICATE)/);
  const { connect } = await front(t, tls.createServer({ key, cert }, (secure) => secure.pipe(secure)));
  const secure = tls.connect({ socket: connect(), ca: cert, servername: "rdma.test" });
  await once(secure, "secureConnect");
  assert.ok(secure.authorized);
  const chunks = [];
  secure.on("data", (chunk) => chunks.push(chunk)).end(body);
  // Deno's node:tls can miss the end of any stream that is not its own socket, even of a Duplex in memory.
  await (runtime === "deno"
    ? until(() => secure.bytesRead === body.length && secure.readableLength === 0)
    : once(secure, "end"));
  assert.ok(Buffer.concat(chunks).equals(body));
  const wrong = tls.connect({ socket: connect(), ca: cert, servername: "other.test" });
  assert.equal((await event(wrong, "error")).code, "ERR_TLS_CERT_ALTNAME_INVALID");
});

test("undici pools its connections, for request and for fetch", async (t) => {
  const { port, accepted } = await front(t, http.createServer(echo));
  const dispatcher = new undici.Agent({
    connections: 2,
    connect({ hostname, port }, done) {
      const socket = net.connect(port, hostname, () => done(null, socket.off("error", done))).once("error", done);
    },
  });
  const url = `http://${host}:${port}/`;
  const words = Array.from({ length: 20 }, (_, i) => `request ${i}`);
  const post = async (word) => text((await undici.request(url, { dispatcher, method: "POST", body: word })).body);
  assert.deepEqual(await Promise.all(words.map(post)), words);
  const response = await undici.fetch(url, { dispatcher, method: "POST", body });
  assert.ok(body.equals(new Uint8Array(await response.arrayBuffer())));
  if (KEEPS_ALIVE) assert.equal(accepted.length, 2);
  await dispatcher.close();
});

test("ws upgrades, echoes, pings and closes with its code", async (t) => {
  const service = http.createServer();
  const sockets = new WebSocketServer({ server: service });
  sockets.on("connection", (peer) => peer.on("message", (data, binary) => peer.send(data, { binary })));
  const { port } = await front(t, service);
  const client = new WebSocket(`ws://${host}:${port}`, { agent: agent(t) });
  const [[peer]] = await Promise.all([once(sockets, "connection"), once(client, "open")]);
  for (const sent of [Buffer.from("hello"), body]) {
    client.send(sent);
    assert.ok((await once(client, "message"))[0].equals(sent));
  }
  client.ping();
  await once(client, "pong");
  client.close(4000);
  const closes = await Promise.all([once(client, "close"), once(peer, "close")]);
  assert.deepEqual(closes.map(([code]) => code), [4000, 4000]);
});
