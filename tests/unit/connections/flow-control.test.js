import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { FramedProtocol } from "#source/lib/connections/protocol/framed";
import { PlainProtocol } from "#source/lib/connections/protocol/plain";
import { assertPayload, payload } from "../../support/payload.js";
import { MemoryLink, settle } from "./fabric.js";

const IDLE = 192 * 1024;

function pair(receiveWindow = 1 << 22) {
  const links = [new MemoryLink(), new MemoryLink()];
  for (const link of links) link.protocol = new FramedProtocol(link, 1 << 26, receiveWindow);
  links.forEach((link, i) => {
    link.peer = links[1 - i];
    link.protocol.start(link.peer.protocol.terms);
  });
  return links;
}

function send({ protocol }, bytes, signal) {
  const message = protocol.outbox.add(bytes);
  protocol.flush();
  return Object.assign(message, { sent: protocol.outbox.wait(message, signal) });
}

function take({ protocol }, borrows = false, signal = undefined) {
  const message = protocol.inbox.take(borrows, signal);
  protocol.flush();
  return message;
}

function rest(links) {
  for (let period = 0; period < 4; period++) {
    for (const link of links) {
      if (link.protocol.trim()) link.complete();
    }
    settle(...links);
  }
}

test("under any schedule, all arrives in order with no RNR, and the two sides fall silent and shrink", async () => {
  const length = fc.oneof(fc.nat(40), fc.nat(9000), fc.integer({ min: 65_500, max: 65_620 }), fc.nat(400_000));
  const step = fc.record({
    side: fc.nat(1),
    action: fc.constantFrom(
      "send",
      "send",
      "burst",
      "read",
      "borrow",
      "carry",
      "carry",
      "poll",
      "poll",
      "run",
      "trim",
      "spare",
    ),
    count: fc.integer({ min: 1, max: 20 }),
    length,
  });
  const window = fc.constantFrom(1, 1000, 100_000, 1 << 22);
  await fc.assert(
    fc.asyncProperty(window, fc.array(step, { maxLength: 120, size: "max" }), async (receiveWindow, steps) => {
      const links = pair(receiveWindow);
      const sides = links.map(() => ({ lengths: [], asked: 0, read: 0, loan: undefined }));
      const failures = [];
      const write = (i, length) => send(links[i], payload(sides[i].lengths.push(length) - 1, length));
      const read = (i, borrows) => {
        const side = sides[i];
        side.loan?.();
        side.loan = undefined;
        const index = side.asked++;
        take(links[i], borrows).then((message) => {
          const verify = () => assertPayload(message, index, sides[1 - i].lengths[index]);
          // What was borrowed is good until the next call, so it is checked again just before that.
          if (!borrows || side.asked === index + 1) verify();
          if (side.asked === index + 1) side.loan = verify;
          side.read++;
        }).catch((error) => failures.push(error));
      };
      for (const { side, action, count, length } of steps) {
        const link = links[side];
        if (action === "send") write(side, length);
        else if (action === "burst") { for (let i = 0; i < 3 * count; i++) write(side, length % 3000); }
        else if (action === "carry") link.carry(count);
        else if (action === "poll") link.complete(count);
        else if (action === "run") settle(...links);
        else if (action === "trim") (link.protocol.trim(), link.protocol.flush());
        else if (action === "spare") link.spareAllowed = count > 5;
        else if (sides[side].asked < sides[1 - side].lengths.length) read(side, action === "borrow");
        await null;
      }
      for (const i of [0, 1]) while (sides[i].asked < sides[1 - i].lengths.length) read(i, false);
      rest(links);
      await null;
      await null;
      assert.deepEqual(failures, []);
      for (const i of [0, 1]) {
        assert.equal(sides[i].read, sides[1 - i].lengths.length, "a message is stuck");
        assert.ok(links[i].protocol.delivered);
        assert.equal(links[i].pinned, IDLE);
      }
    }),
    { seed: 7471, numRuns: 300 },
  );
});

test("a reader that stalls stops the sender at the window, and each read lets one more go", async () => {
  const [a, b] = pair(10 * (1000 + 256));
  const messages = Array.from({ length: 100 }, (_, i) => send(a, payload(i, 1000)));
  for (let read = 0; read < 5; read++) {
    settle(a, b);
    assert.equal(messages.filter(({ done }) => done).length, 10 + read);
    assertPayload(await take(b), read, 1000);
  }
});

test("two sides that each send more than the window before reading do not deadlock", async () => {
  const links = pair(1000);
  const messages = links.map((link, i) => send(link, payload(i, 5_000_000)));
  settle(...links);
  assert.deepEqual(messages.map(({ done }) => done), [true, true]);
  assertPayload(await take(links[0]), 1, 5_000_000);
});

test("short messages share frames once a few are in flight", () => {
  const [a] = pair();
  for (let i = 0; i < 200; i++) assert.ok(send(a, payload(i, 8)).done);
  assert.equal(a.travelling.length, 4);
  a.carry(1);
  a.complete();
  assert.equal(a.travelling.at(-1).length, 196 * 16);
});

test("a busy connection takes a 64 KiB message in one frame, and lends it without a copy", async () => {
  const [a, b] = pair();
  for (let i = 0; i < 40; i++) {
    const borrowed = take(b, true);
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
  await assert.rejects(waiting.sent, /enough/);
  await begun.sent;
  bytes.fill(0);
  settle(a, b);
  assertPayload(await take(b), 0, 3_000_000);
  assertPayload(await take(b), 1, 10);
});

test("a buffer that is transferred during its send never arrives as other bytes", async () => {
  const [a, b] = pair(1);
  const detach = ({ bytes }) => structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
  send(a, payload(0, 10));
  const waiting = send(a, payload(1, 10));
  detach(waiting);
  settle(a, b);
  await assert.rejects(waiting.sent, { name: "TypeError", message: /transferred/ });
  await take(b);
  settle(a, b);
  detach(send(a, payload(2, 3_000_000)));
  assert.throws(() => settle(a, b), { name: "TypeError", message: /transferred/ });
});

test("a close follows what was queued, and turns away what the peer had yet to send", async () => {
  const [a, b] = pair(1);
  send(a, payload(0, 1_000_000));
  a.protocol.close();
  a.closing = b.closing = true;
  send(b, payload(0, 1));
  const refused = assert.rejects(send(b, payload(1, 1)).sent, { code: "EPIPE" });
  settle(a, b);
  await refused;
  assert.deepEqual([a.protocol.finished, b.protocol.finished], [true, true]);
  assertPayload(await take(b), 0, 1_000_000);
  assert.equal(await take(b), null);
});

test("a withdrawn message lets go of its bytes while it is still in the line", async () => {
  const [a] = pair(1);
  const controller = new AbortController();
  send(a, payload(0, 1));
  send(a, payload(1, 1));
  const withdrawn = send(a, payload(2, 1000), controller.signal);
  controller.abort(new Error("enough"));
  await assert.rejects(withdrawn.sent, /enough/);
  assert.equal(withdrawn.bytes.length, 0);
});

test("without framing, a message that cannot be registered is refused, and the next one goes", async () => {
  const link = new MemoryLink();
  link.protocol = new PlainProtocol(link, 1 << 26, 1 << 22, 1024);
  link.log = [];
  link.createPool = () => {
    throw new Error("no memory");
  };
  await assert.rejects(send(link, payload(0, 100_000)).sent, /no memory/);
  await send(link, payload(1, 10)).sent;
  assert.deepEqual(link.log, [payload(1, 10)]);
});

test("a link that takes only short frames gets no longer one, and carries long messages all the same", async () => {
  const [a, b] = pair();
  a.maxFrame = 256;
  a.log = [];
  const lengths = [0, 248, 249, 400_000, 3];
  lengths.forEach((length, i) => send(a, payload(i, length)));
  settle(a, b);
  for (const [i, length] of lengths.entries()) assertPayload(await take(b), i, length);
  assert.equal(Math.max(...a.log.map(({ length }) => length)), 256);
});
