import assert from "node:assert/strict";
import { test } from "node:test";
import { carry, connected } from "../../support/connections.js";
import { assertPayload, payload } from "../../support/payload.js";
import { rdmaError } from "../../support/verbs.js";

const [KIB, MIB] = [1024, 1024 * 1024];

function filledRegion(connection, index, length) {
  const region = connection.allocate(length);
  region.bytes.set(payload(index, length));
  return region;
}

test("a view, a buffer, a region, a segment or an array of these is one message", async (t) => {
  for (const framing of [true, false]) {
    const { client, server } = await connected(t, { framing });
    const { buffer } = payload(0, 64);
    const region = filledRegion(client, 0, 64);
    const shared = new SharedArrayBuffer(64);
    new Uint8Array(shared).set(payload(0, 64));
    const parts = [new Float64Array(buffer, 0, 1), new DataView(buffer, 8, 3), new ArrayBuffer(0), {
      region,
      offset: 11,
    }];
    for (const message of [buffer, shared, new Uint16Array(buffer), new DataView(buffer), region, { region }, parts]) {
      await client.send(message);
      assertPayload(await server.receive(), 0, 64);
    }
    await client.send([]);
    assert.deepEqual(await server.receive(), new Uint8Array(0));
  }
});

test("memory that cannot be used is refused by name, and harms nothing", async (t) => {
  const { client, server } = await connected(t, { maxMessageSize: 100 });
  const [region, closed] = [client.allocate(64), client.allocate(64)];
  closed.close();
  for (
    const [call, expected] of [
      [() => client.send([region, "text"]), { name: "TypeError", message: /part 1 of the message must be/ }],
      [() => client.send([[region]]), { name: "TypeError", message: /part 0/ }],
      [() => client.send(null), { name: "TypeError", message: /message must be/ }],
      [() => client.send({ region, offset: 60, length: 5 }), { name: "RangeError", message: /pass the end/ }],
      [() => client.send({ region: {} }), { name: "TypeError", message: /region of message/ }],
      [() => client.send([region, region]), { name: "RangeError", message: /128 bytes/ }],
      [() => client.send(closed), rdmaError("ERR_CLOSED")],
      [() => client.receive({ into: closed }), rdmaError("ERR_CLOSED")],
      [() => client.receive({ into: new Uint16Array(4) }), { name: "TypeError", message: /into must be/ }],
      [() => client.receive({ into: client.allocate(8, { localWrite: false }) }), { message: /localWrite/ }],
      [() => client.borrow({ into: region }), { name: "TypeError", message: /no "into"/ }],
    ]
  ) await assert.rejects(call(), expected);
  await carry(client, server, [100]);
});

test("a message of any size goes from any memory into any, and the filled part comes back", async (t) => {
  const { client, server } = await connected(t);
  const size = 4 * MIB + 100;
  const [source, target, foreign] = [client.allocate(size), server.allocate(size + 3), client.allocate(size)];
  const array = new Uint8Array(size);
  const places = [[array, array], [target, target.bytes], [{ region: target, offset: 3 }, target.bytes.subarray(3)], [
    foreign,
    foreign.bytes,
  ]];
  let index = 0;
  for (const length of [0, 100, 64 * KIB - 1, 64 * KIB, 300_001, size]) {
    for (const [into, memory] of length === size ? places.slice(1, 2) : places) {
      for (const message of [{ region: source, length }, source.bytes.subarray(0, length)]) {
        source.bytes.set(payload(++index, length));
        const [got] = await Promise.all([server.receive({ into }), client.send(message)]);
        assertPayload(got, index, length);
        assert.ok(got.buffer === memory.buffer && got.byteOffset === memory.byteOffset);
      }
    }
  }
});

test("a message that does not fit is an error, and the next call gets it", async (t) => {
  const { client, server } = await connected(t);
  const into = server.allocate(MIB);
  for (const [index, length] of [100, 20_000, MIB].entries()) {
    const refusal = { name: "RangeError", message: new RegExp(`${length} bytes, and into has ${length - 1}`) };
    const early = assert.rejects(server.receive({ into: { region: into, length: length - 1 } }), refusal);
    const sent = client.send(filledRegion(client, index, length));
    await early;
    if (index < 2) await sent;
    await assert.rejects(server.receive({ into: new Uint8Array(length - 1) }), refusal);
    assertPayload(await server.receive({ into }), index, length);
    await sent;
  }
});

test("a region may be changed as soon as its send resolves, and sends keep their order", async (t) => {
  const { client, server } = await connected(t);
  const [body, into] = [client.allocate(200_000), server.allocate(300_000)];
  const sending = (async () => {
    for (let i = 0; i < 10; i++) {
      const whole = payload(i, 200_010);
      body.bytes.set(whole.subarray(5, -5));
      await Promise.all([client.send([whole.subarray(0, 5), body, whole.subarray(-5)]), client.send(payload(i, 9))]);
      body.bytes.fill(0);
    }
  })();
  for (let i = 0; i < 10; i++) {
    assertPayload(await server.receive({ into }), i, 200_010);
    assertPayload(await server.receive({ into }), i, 9);
  }
  await sending;
});

test("two sides can both send a region before either reads", async (t) => {
  const ends = Object.values(await connected(t, { receiveWindow: 1 }));
  await Promise.all(ends.map((end, i) => end.send(filledRegion(end, i, 500_000))));
  for (const [i, end] of ends.entries()) assertPayload(await end.receive({ into: end.allocate(MIB) }), 1 - i, 500_000);
});

test("a send or a receive that is aborted in mid-message loses nothing, and its memory is free", async (t) => {
  const { client, server } = await connected(t);
  for (const [index, into] of [new Uint8Array(MIB), server.allocate(MIB), server.allocate(MIB)].entries()) {
    // A round trip brings the client credits, so that its send has begun by the time of the abort.
    await carry(client, server, [1]);
    await carry(server, client, [1]);
    const controller = new AbortController();
    const { signal } = controller;
    const region = filledRegion(client, index, MIB);
    const receiving = server.receive({ into, signal }).then((message) => message.slice(), (error) => {
      assert.equal(error.name, "AbortError");
      (into.bytes ?? into).fill(0);
      return server.receive();
    });
    const sending = client.send(index === 0 ? region.bytes : region, { signal }).then(() => region.bytes.fill(0));
    if (index === 2) await null;
    controller.abort();
    assertPayload((await Promise.all([receiving, sending]))[0], index, MIB);
  }
});

test("a close or an abort settles the calls of a transfer between regions", async (t) => {
  for (const side of ["client", "server"]) {
    for (const how of ["close", "abort"]) {
      const ends = await connected(t);
      const { client, server } = ends;
      const calls = Promise.allSettled([
        server.receive({ into: server.allocate(MIB) }).then((message) => assertPayload(message, 0, MIB)),
        client.send(filledRegion(client, 0, MIB)),
      ]);
      await ends[side][how]();
      const reasons = (await calls).map(({ reason }) => reason).filter(Boolean);
      for (const reason of reasons) assert.equal(reason.name, "RdmaError", reason.stack);
      if (side === "client" && how === "close") assert.deepEqual(reasons, []);
    }
  }
});

test("without framing, a region is sent as one SEND", async (t) => {
  const { client, server } = await connected(t, { framing: false, receiveSize: 100_000 });
  const region = filledRegion(client, 0, 100_000);
  await client.send(region);
  region.bytes.fill(0);
  assertPayload(await server.receive({ into: server.allocate(100_000) }), 0, 100_000);
});
