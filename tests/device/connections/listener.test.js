import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { connect, listen, RejectedError } from "rdma-ffi";
import { carry, decode, descriptors, echo, encode, host, kernelObjects } from "../../support/connections.js";
import { LAB_ONLY, pinned, serve, until } from "../../support/connections.js";
import { assertPayload, payload } from "../../support/payload.js";
import { rdmaError, rejection } from "../../support/verbs.js";
import { frame, hello, MESSAGE, message, record } from "../../support/wire.js";

function rejected(reason) {
  return (error) => {
    assert.ok(error instanceof RejectedError, error.stack);
    assert.match(error.reason, reason);
    return rdmaError("ERR_REJECTED")(error);
  };
}

test("each end knows both addresses and the other's private data, exactly", async (t) => {
  const { dial, port } = await serve(t, { privateData: payload(1, 164) });
  const { client, server } = await dial({ privateData: Uint8Array.of(7, 0) });
  assert.deepEqual([client.remoteAddress.host, client.remoteAddress.port], [host, port]);
  assert.deepEqual(server.remoteAddress, client.localAddress);
  assert.deepEqual([...server.privateData], [7, 0]);
  assertPayload(client.privateData, 1, 164);
  assertPayload((await dial({ privateData: payload(2, 24) })).server.privateData, 2, 24);
});

test("without framing private data comes padded, and too much is refused with the limit", async (t) => {
  const { dial, port } = await serve(t, { framing: false });
  const { server } = await dial({ framing: false, privateData: Uint8Array.of(7) });
  assert.deepEqual([...server.privateData], [7, ...Array(55).fill(0)]);
  for (
    const [open, framing, limit] of [[connect, true, 24], [connect, false, 56], [listen, true, 164], [
      listen,
      false,
      196,
    ]]
  ) {
    const opening = open({ host, port, framing, privateData: new Uint8Array(limit + 1) });
    await assert.rejects(opening, { name: "RangeError", message: new RegExp(`at most ${limit} bytes`) });
  }
});

test("bad options are refused by name", async () => {
  for (
    const [options, name, message] of [
      [{ host: undefined }, "TypeError", /host/],
      [{ port: 0 }, "RangeError", /port/],
      [{ port: "1" }, "TypeError", /port/],
      [{ maxMessageSize: 2 ** 31 }, "RangeError", /maxMessageSize/],
      [{ receiveWindow: 0 }, "RangeError", /receiveWindow/],
      [{ receiveSize: 100 }, "TypeError", /framing: false/],
      [{ peerTimeout: -1 }, "RangeError", /peerTimeout/],
      [{ timeout: NaN }, "RangeError", /timeout/],
      [{ privateData: "x" }, "TypeError", /privateData/],
      [{ keepalive: 1 }, "TypeError", /no "keepalive"/],
    ]
  ) await assert.rejects(connect({ host, port: 1, ...options }), { name, message });
  await assert.rejects(listen({ maxConnections: 0 }), { name: "RangeError", message: /maxConnections/ });
  await assert.rejects(listen({ admit: true }), { name: "TypeError", message: /admit must be a function/ });
});

test("refused and address in use have their own codes", async (t) => {
  const { listener, port } = await serve(t);
  await assert.rejects(listen({ host, port }), rdmaError("EADDRINUSE"));
  listener.close();
  await assert.rejects(connect({ host, port }), rdmaError("ECONNREFUSED"));
});

test("an address of no RDMA device is refused with those that would work", async () => {
  const listed = rdmaError("EADDRNOTAVAIL", new RegExp(host));
  await assert.rejects(listen({ host: "127.0.0.1" }), listed);
  await assert.rejects(connect({ host: "127.0.0.1", port: 7471 }), listed);
});

test("an address with no route is unreachable", LAB_ONLY, async () => {
  await assert.rejects(connect({ host: "198.51.100.1", port: 7471 }), rdmaError("EHOSTUNREACH"));
});

test("every spelling of an address reaches a listener on all addresses", LAB_ONLY, async (t) => {
  const { dial } = await serve(t, { host: undefined });
  const six = process.env.RDMA_LAB_ADDRESS6;
  const spellings = [
    [host, [` ${host} `, `::ffff:${host}`]],
    [six, [six, `[${six}]`, six.toUpperCase(), six.replace("::", ":0:0:0:0:0:000")]],
  ];
  for (const [clean, others] of spellings) {
    for (const other of others) {
      const { client, server } = await dial({ host: other });
      assert.equal(client.remoteAddress.host, clean);
      await carry(client, server, [1]);
    }
  }
});

test("admit sees the request, and the client gets its reason", async (t) => {
  const errors = [];
  const verdicts = { yes: true, no: false, why: "wrong token ✗\n", vague: undefined };
  const admit = ({ privateData, remoteAddress }) =>
    Promise.resolve(remoteAddress.host === host && verdicts[decode(privateData)]);
  const { dial, listener } = await serve(t, { admit, onError: (error) => errors.push(error) });
  await assert.rejects(dial({ privateData: encode("why") }), rejected(/^wrong token ✗\n$/));
  await assert.rejects(dial({ privateData: encode("no") }), rejected(/^$/));
  assert.deepEqual(errors, []);
  await assert.rejects(dial({ privateData: encode("vague") }), rejected(/could not set up/));
  assert.match(errors[0].message, /the result of admit/);
  await dial({ privateData: encode("yes") });
  assert.equal(listener.connectionCount, 1);
});

test("a handshake ends at either side's timeout, or at a signal", async (t) => {
  const admit = () => new Promise(() => {});
  const { dial } = await serve(t, { admit });
  await assert.rejects(dial({ timeout: 100 }), rdmaError("ETIMEDOUT", /100 ms/));
  await assert.rejects(dial({ signal: AbortSignal.timeout(50) }), { name: "TimeoutError" });
  await assert.rejects(dial({ signal: AbortSignal.abort() }), { name: "AbortError" });
  const impatient = await serve(t, { admit, timeout: 50 });
  await assert.rejects(impatient.dial(), rejected(/ETIMEDOUT/));
  assert.equal(impatient.listener.connectionCount, 0);
});

test("a listener at its limit rejects, and takes more once one has closed", async (t) => {
  const { dial, listener } = await serve(t, { maxConnections: 2 });
  const [{ client, server }] = [await dial(), await dial()];
  await assert.rejects(dial(), rejected(/limit of 2 connections/));
  await Promise.all([client.close(), server.close()]);
  assert.equal(listener.connectionCount, 1);
  await dial();
});

test("closing a listener ends its loop and what it had not handed out, and nothing else", async (t) => {
  const { dial, listener, port } = await serve(t);
  const { client, server } = await dial();
  await assert.rejects(listener.accept({ signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
  const unaccepted = await connect({ host, port });
  listener.close();
  for await (const connection of listener) assert.fail(connection);
  await assert.rejects(listener.accept(), rdmaError("ERR_CLOSED"));
  await assert.rejects(unaccepted.receive(), { name: "RdmaError" });
  await carry(client, server, [10]);
});

test("a client that sends and closes before it is accepted is heard in full", async (t) => {
  const { listener, port } = await serve(t);
  const client = await connect({ host, port });
  await client.send(encode("hello"));
  await client.close();
  const server = await listener.accept();
  assert.deepEqual([decode(await server.receive()), await server.receive()], ["hello", null]);
});

test("peers that speak something else are told so, and the listener carries on", async (t) => {
  const errors = [];
  const { dial } = await serve(t, { onError: (error) => errors.push(error.code) });
  await assert.rejects(dial({ framing: false }), rdmaError("EPROTO", /framing: false/));
  const later = hello({ lowest: 2, highest: 2 });
  await assert.rejects(dial({ framing: false, privateData: later }), rdmaError("EPROTO", /versions 2 to 2/));
  assert.deepEqual(errors, ["EPROTO", "EPROTO"]);
  await assert.rejects((await serve(t, { framing: false })).dial(), rdmaError("EPROTO", /does not speak/));
  const { client, server } = await dial();
  await carry(client, server, [10]);
});

test("a peer that breaks the format loses its own connection, and no other", async (t) => {
  const { dial } = await serve(t, { receiveWindow: 4096 });
  const bystander = await dial();
  for (
    const [frames, pattern] of [
      [[encode("GET / HTTP/1.1\r\n")], /unknown type 71/],
      [[record(MESSAGE, 5000, { payload: [1] })], /overstated a length/],
      [[record(MESSAGE, 0xffffffff, { flags: 1, payload: [1] })], /maxMessageSize is 67108864/],
      [[new Uint8Array(8193)], /longer than its credit/],
      [Array(3).fill(message(new Uint8Array(4096))), /ignored its credits.*window/],
      [Array(200).fill(frame()), /ignored its credits.*had none/],
    ]
  ) {
    const { client, server } = await dial({ framing: false, privateData: hello({ credits: 4 }) });
    await client.send(message(encode("sound")));
    assert.equal(decode(await server.receive()), "sound");
    await Promise.allSettled(frames.map((bytes) => client.send(bytes)));
    await until(() => server.closed);
    rdmaError("EPROTO", pattern)(await rejection(server.send(encode("x"))));
    await until(() => client.closed);
    await carry(bystander.client, bystander.server, [100]);
  }
});

async function echoAll(listener) {
  const served = [];
  for await (const connection of listener) served.push(echo(connection));
  await Promise.all(served);
}

async function visit(client, index) {
  await client.send(payload(index, 100));
  assertPayload(await client.receive(), index, 100);
  await client.close();
}

test("200 connections are open at once", async (t) => {
  const { listener, port } = await serve(t, { timeout: 0 });
  const serving = echoAll(listener);
  const clients = await Promise.all(Array.from({ length: 200 }, () => connect({ host, port, timeout: 0 })));
  assert.equal(listener.connectionCount, 200);
  await Promise.all(clients.map(visit));
  listener.close();
  await serving;
});

// A thousand take minutes under emulation, so CI runs fewer. No count may grow at all, so one leak shows either way.
const CYCLES = Number(process.env.RDMA_TEST_CYCLES ?? 100);

test(`${CYCLES} connections come and go, and leave no descriptor, kernel object or pinned page`, async (t) => {
  const { listener, port } = await serve(t);
  const serving = echoAll(listener);
  const cycle = async (index) => await visit(await connect({ host, port }), index);
  const census = async () => {
    await until(() => listener.connectionCount === 0);
    return { descriptors: descriptors(), pinned: pinned(), ...await kernelObjects() };
  };
  await cycle(0);
  // A closed identifier stays in the kernel until its peer has answered, and the pipes of the child that counts them
  // stay for a moment after it has ended. So a count must hold still before it is believed.
  let before, now;
  await until(async () => isDeepStrictEqual(before, before = await census()));
  await Promise.all([0, 1, 2, 3].map(async (lane) => {
    for (let i = lane; i < CYCLES; i += 4) await cycle(i);
  }));
  const nothingGrew = async () => Object.entries(now = await census()).every(([kind, count]) => count <= before[kind]);
  await until(nothingGrew, () => JSON.stringify({ before, now }));
  listener.close();
  await serving;
});
