import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import fc from "fast-check";
import { FramedProtocol } from "#source/lib/connections/protocol/framed";
import { PlainProtocol } from "#source/lib/connections/protocol/plain";
import { assertPayload, payload } from "../../support/payload.js";
import { ask, MemoryLink, region, settle, span } from "./fabric.js";

const IDLE = 32 * 1024;
const DIRECT = 2;

function pair(receiveWindow = 1 << 22, maxSend = undefined) {
  const links = [new MemoryLink(), new MemoryLink()];
  for (const link of links) {
    link.maxSend = maxSend ?? link.maxSend;
    link.protocol = new FramedProtocol(link, 1 << 26, receiveWindow);
  }
  // One side's device sends nothing inline.
  links[1].maxShort = 0;
  links.forEach((link, i) => {
    link.peer = links[1 - i];
    link.protocol.start(link.peer.protocol.terms, DIRECT);
  });
  return links;
}

/** Sends bytes, or an array of parts, as a connection does. */
function send({ protocol }, message, signal) {
  if (message instanceof Uint8Array && protocol.trySend(message)) return Promise.resolve();
  const parts = (Array.isArray(message) ? message : [span(message)]).filter(({ length }) => length > 0);
  const sent = protocol.outbox.add(parts, parts.reduce((sum, { length }) => sum + length, 0), signal);
  protocol.flush();
  return sent.promise;
}

function take({ protocol }, options) {
  const message = ask(protocol, options);
  protocol.flush();
  return message;
}

const jobs = () => new Promise((resolve) => setImmediate(resolve));

/** How many of `promises` have resolved by now. */
async function resolved(promises) {
  let count = 0;
  for (const promise of promises) promise.then(() => count++);
  await jobs();
  return count;
}

function rest(links) {
  for (let period = 0; period < 4; period++) {
    for (const { protocol } of links) protocol.trim();
    settle(...links);
  }
}

test("under any schedule, all arrives in order with no RNR, and the two sides fall silent and shrink", async () => {
  const length = fc.oneof(fc.nat(40), fc.nat(9000), fc.integer({ min: 65_500, max: 65_620 }), fc.nat(400_000));
  const sending = ["send", "burst", "region", "region", "parts"];
  const reading = ["read", "borrow", "into", "into region", "into region"];
  const others = ["carry", "carry", "poll", "poll", "run", "trim", "spare", "give up", "abort", "abort reads"];
  const step = fc.record({
    side: fc.nat(1),
    action: fc.constantFrom(...sending, ...reading, ...others),
    count: fc.integer({ min: 1, max: 20 }),
    length,
  });
  const window = fc.constantFrom(1, 1000, 100_000, 1 << 22);
  const steps = fc.array(step, { maxLength: 120, size: "max" });
  let uncopied = 0;
  await fc.assert(
    fc.asyncProperty(window, fc.constantFrom(undefined, 4096), steps, async (receiveWindow, maxSend, steps) => {
      const links = pair(receiveWindow, maxSend);
      const sides = links.map(() => {
        return { sent: [], got: [], calls: 0, sends: new AbortController(), reads: new AbortController() };
      });
      const failures = [];
      const tolerate = (error) => error.name === "AbortError" || failures.push(error);
      // Memory is spoilt as soon as its call has settled, so a device that still used it would be found out.
      const giveBack = (i, parts) => {
        for (const { memory, bytes } of parts) {
          if (memory && links[i].uses(memory)) {
            failures.push(new Error("a call settled while the device had its memory"));
          }
          bytes.fill(0xee);
        }
      };
      const write = (i, length, kind) => {
        const entry = { index: sides[i].sent.length, length };
        const bytes = payload(entry.index, length);
        const cuts = [[0, 5, span], [5, 80_000, region], [80_000, 80_100, span], [80_100, length, region]];
        const parts = kind === "parts"
          ? cuts.map(([start, end, make]) => make(bytes.slice(start, end)))
          : [kind === "region" ? region(bytes) : span(bytes)];
        sides[i].sent.push(entry);
        send(links[i], kind ? parts : bytes, sides[i].sends.signal)
          .then(() => entry.resolved = true, tolerate).then(() => giveBack(i, parts));
      };
      const read = (i, kind) => {
        const side = sides[i];
        side.checkLoan?.();
        side.checkLoan = undefined;
        const call = ++side.calls;
        const into = kind.startsWith("into") ? (kind === "into" ? span : region)(new Uint8Array(400_000)) : null;
        take(links[i], { borrows: kind === "borrow", into, signal: side.reads.signal }).then((message) => {
          const copy = message.slice();
          side.got.push(copy);
          // What was borrowed is good until the next call, so it is checked again just before that.
          if (side.calls === call && !into) side.checkLoan = () => assert.equal(Buffer.compare(message, copy), 0);
        }, tolerate).then(() => giveBack(i, into ? [into] : []));
      };
      const abort = (side, what) => (side[what].abort(), side[what] = new AbortController());

      for (const { side, action, count, length } of steps) {
        const link = links[side];
        if (action === "burst") { for (let i = 0; i < 3 * count; i++) write(side, length % 3000); }
        else if (sending.includes(action)) write(side, length, action === "send" ? undefined : action);
        else if (reading.includes(action)) read(side, action);
        else if (action === "carry") link.carry(count);
        else if (action === "poll") link.complete(count);
        else if (action === "run") settle(...links);
        else if (action === "trim") link.protocol.trim();
        else if (action === "spare") link.spareAllowed = count > 5;
        else if (action === "give up") link.protocol.stopWaitingForReader();
        else abort(sides[side], action === "abort" ? "sends" : "reads");
        link.protocol.flush();
        for (let i = 0; i < 3; i++) await null;
      }
      settle(...links);
      await jobs();
      for (const i of [0, 1]) for (const _ of sides[1 - i].sent) read(i, "read");
      rest(links);
      await jobs();
      assert.deepEqual(failures, []);
      for (const i of [0, 1]) {
        const expected = sides[1 - i].sent.filter(({ resolved }) => resolved);
        assert.equal(sides[i].got.length, expected.length, "a message is stuck, or came though its send rejected");
        expected.forEach(({ index, length }, at) => assertPayload(sides[i].got[at], index, length));
        assert.ok(links[i].protocol.delivered && links[i].protocol.outbox.idle);
        assert.equal(links[i].pinned, IDLE);
        uncopied += links[i].uncopied;
      }
    }),
    { seed: 7471, numRuns: 300 },
  );
  assert.ok(uncopied > 10_000_000, `only ${uncopied} bytes went from region to region`);
});

test("a reader that stalls stops the sender at the window, and each read lets one more go", async () => {
  const [a, b] = pair(10 * (1000 + 256));
  const messages = Array.from({ length: 100 }, (_, i) => send(a, payload(i, 1000)));
  for (let read = 0; read < 5; read++) {
    settle(a, b);
    assert.equal(await resolved(messages), 10 + read);
    assertPayload(await take(b), read, 1000);
  }
});

test("two sides that each send more than the window before reading do not deadlock", async () => {
  const links = pair(1000);
  const messages = links.map((link, i) => send(link, payload(i, 5_000_000)));
  settle(...links);
  assert.equal(await resolved(messages), 2);
  assertPayload(await take(links[0]), 1, 5_000_000);
});

test("a send resolves only once it is posted, and those that had to wait share frames", async () => {
  const [a, b] = pair();
  const sends = Array.from({ length: 200 }, (_, i) => send(a, payload(i, 8)));
  assert.deepEqual([await resolved(sends), a.travelling.length], [5, 5]);
  a.log = [];
  settle(a, b);
  assert.equal(await resolved(sends), 200);
  assert.deepEqual(a.log.map(({ length }) => length).filter((length) => length > 16), [195 * 16]);
});

test("buffers grow with the traffic until they hold 4 MiB, and shrink by steps", () => {
  const [a, b] = pair(1 << 30);
  const carry = (count, length) => {
    for (let i = 0; i < count; i++) (send(a, payload(i, length)), settle(a, b));
    for (const { protocol } of [a, b]) protocol.trim();
    settle(a, b);
    return b.receives.reduce((sum, { bytes }) => sum + bytes.length, 0) >> 18;
  };
  // In units of 256 KiB, of which a few receives are always waiting to be posted.
  assert.deepEqual([carry(10, 100), carry(20, 100_000) >= 2, carry(20, 1 << 20) >= 10], [0, true, true]);
  assert.ok(a.pinned > 4 << 20 && b.pinned > 4 << 20);
  carry(20, 100_000);
  assert.deepEqual([a.pinned >> 20, b.pinned >> 20], [1, 1]);
  rest([a, b]);
  assert.deepEqual([a.pinned, b.pinned], [IDLE, IDLE]);
});

test("a link that takes a tenth of a second for each round trip is soon kept full", () => {
  for (const length of [4000, 100_000]) {
    const [a, b] = pair(1 << 30, 4096);
    for (let i = 0; i < 4_000_000 / length; i++) send(a, payload(i, length));
    let inFlight;
    for (let trip = 1; trip <= 20; trip++) {
      inFlight = a.carry();
      b.complete();
      b.protocol.inbox.evacuate();
      b.protocol.flush();
      b.carry();
      a.complete();
      if (trip % 10 === 0) { for (const { protocol } of [a, b]) protocol.trim(); }
    }
    assert.ok(inFlight >= 16, `${inFlight} frames in a round trip`);
  }
});

test("a message between regions is not copied, whether its reader or its offer comes first", async () => {
  const [a, b] = pair();
  for (const [i, length] of [1 << 16, 1 << 20, 9 << 20].entries()) {
    const into = region(new Uint8Array(length + 7));
    const early = i % 2 ? take(b, { into }) : undefined;
    const sent = send(a, [span(payload(i, 7)), region(payload(i, length))]);
    settle(a, b);
    const got = early ?? take(b, { into });
    settle(a, b);
    await sent;
    assertPayload((await got).subarray(0, 7), i, 7);
    assertPayload((await got).subarray(7), i, length);
    assert.equal(a.uncopied, length);
    a.uncopied = 0;
  }
});

test("a region that closes after its offer is sent from its bytes", async () => {
  const [a, b] = pair();
  const [source, into] = [region(payload(0, 100_000)), region(new Uint8Array(100_000))];
  const calls = [take(b, { into }), send(a, [source])];
  source.memory.closed = true;
  settle(a, b);
  assertPayload((await Promise.all(calls))[0], 0, 100_000);
  assert.equal(a.uncopied, 0);
});

test("a busy connection takes a 64 KiB message in one frame, and lends it without a copy", async () => {
  const [a, b] = pair();
  for (let i = 0; i < 40; i++) {
    const borrowed = take(b, { borrows: true });
    a.log = [];
    send(a, payload(i, 65_536));
    settle(a, b);
    assertPayload(await borrowed, i, 65_536);
    if (i < 39) continue;
    assert.equal(a.log.filter(({ length }) => length > 64).length, 1);
    assert.equal((await borrowed).buffer, b.receives[0].bytes.buffer);
    rest([a, b]);
    assert.deepEqual([a.pinned, b.pinned], [IDLE, IDLE]);
    assertPayload(await borrowed, i, 65_536);
  }
});

test("an aborted send is withdrawn if it has not begun, and otherwise finishes from a copy", async () => {
  const [a, b] = pair();
  const controller = new AbortController();
  const bytes = payload(0, 3_000_000);
  const [begun, waiting] = [bytes, payload(9, 10)].map((message) => send(a, message, controller.signal));
  send(a, payload(1, 10));
  controller.abort(new Error("enough"));
  await assert.rejects(waiting, /enough/);
  await begun;
  bytes.fill(0);
  settle(a, b);
  assertPayload(await take(b), 0, 3_000_000);
  assertPayload(await take(b), 1, 10);
});

test("a buffer that is transferred during its send never arrives as other bytes", async () => {
  const [a, b] = pair(1);
  const sendAndDetach = (bytes) => [send(a, bytes), structuredClone(bytes.buffer, { transfer: [bytes.buffer] })][0];
  send(a, payload(0, 10));
  const waiting = sendAndDetach(payload(1, 10));
  settle(a, b);
  await assert.rejects(waiting, { name: "TypeError", message: /transferred/ });
  await take(b);
  settle(a, b);
  sendAndDetach(payload(2, 3_000_000));
  assert.throws(() => settle(a, b), { name: "TypeError", message: /transferred/ });
});

test("a close follows what was queued, and turns away what the peer had yet to send", async () => {
  const [a, b] = pair(1);
  send(a, payload(0, 1_000_000));
  a.protocol.close();
  send(b, payload(0, 1));
  const refused = assert.rejects(send(b, payload(1, 1)), { code: "EPIPE" });
  settle(a, b);
  await refused;
  assert.deepEqual([a.protocol.finished, b.protocol.finished], [true, true]);
  assertPayload(await take(b), 0, 1_000_000);
  assert.equal(await take(b), null);
});

test("without framing, a message that cannot be registered is refused, and the next one goes", async () => {
  const link = new MemoryLink();
  link.protocol = new PlainProtocol(link, 1 << 26, 1 << 22, 1024);
  link.log = [];
  link.allocate = () => {
    throw new Error("no memory");
  };
  await assert.rejects(send(link, payload(0, 100_000)), /no memory/);
  await send(link, payload(1, 10));
  assert.deepEqual(link.log, [payload(1, 10)]);
});

test("a link that takes only short frames gets no longer one, and carries long messages all the same", async () => {
  const [a, b] = pair(undefined, 256);
  a.log = [];
  const lengths = [0, 248, 249, 400_000, 3];
  lengths.forEach((length, i) => send(a, payload(i, length)));
  settle(a, b);
  for (const [i, length] of lengths.entries()) assertPayload(await take(b), i, length);
  assert.equal(Math.max(...a.log.map(({ length }) => length)), 256);
});
