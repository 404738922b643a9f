import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import fc from "fast-check";
import { FramedProtocol } from "#source/lib/connections/protocol/framed";
import { decodeHello, decodeRefusal, encodeHello, encodeRefusal } from "#source/lib/connections/wire/handshake";
import { assertPayload, payload } from "../../support/payload.js";
import {
  ACCEPT,
  CLOSE,
  CREDIT,
  DECLINE,
  DIRECT,
  END,
  frame,
  hello,
  MESSAGE,
  message,
  MORE,
  OFFER,
  offer,
  RECLAIM,
  record,
  WINDOW,
} from "../../support/wire.js";
import { ask, MemoryLink, region, settle, span } from "./fabric.js";

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const golden = (text) => text.replaceAll(" ", "");
const text = (string) => new TextEncoder().encode(string);
const SEEDED = { seed: 7471, numRuns: 1500 };

/** One side, whose peer is the test. */
function side({ maxMessageSize = 1 << 26, receiveWindow = 1 << 22, peer = {}, features = DIRECT } = {}) {
  const link = new MemoryLink();
  const protocol = link.protocol = new FramedProtocol(link, maxMessageSize, receiveWindow);
  protocol.start(decodeHello(hello(peer)), features);
  link.log = [];
  const feed = (...frames) => frames.forEach((bytes) => (link.fill(bytes), settle(link)));
  return { link, protocol, feed, take: (into = null) => ask(protocol, { into }) };
}

// The bytes in the next four tests are version 1 of the format. Released programs depend on them.
test("a hello has its golden bytes", () => {
  const bytes = encodeHello({
    ...side().protocol.terms,
    credits: 16,
    receiveSize: 8192,
    features: 0,
    data: text("hi"),
  });
  assert.equal(hex(bytes), golden("89524648 01 01 18 02 0000 0010 00002000 04000000 00400000 6869"));
  const ours = encodeHello({ ...side().protocol.terms, features: DIRECT, data: text("") });
  assert.equal(hex(ours), golden("89524648 01 01 18 00 0002 0006 00001040 04000000 00400000"));
  const landmark = { address: 0xf0123456789abcden, key: 0xfedcba98 };
  const marked = encodeHello({ ...side().protocol.terms, features: 7, landmark, data: text("hi") });
  assert.equal(
    hex(marked),
    golden("89524648 01 01 24 02 0007 0006 00001040 04000000 00400000 f0123456789abcde fedcba98 6869"),
  );
  assert.deepEqual([decodeHello(marked).landmark, decodeHello(marked).data], [landmark, text("hi")]);
});

test("a refusal has its golden bytes", () => {
  assert.equal(hex(encodeRefusal({ cause: 2, text: "full" })), golden("89524652 02 04 66756c6c"));
});

test("messages, grants, an end and a close have their golden bytes", async () => {
  const { link, protocol, feed, take } = side({ peer: { receiveSize: 256 } });
  feed(frame(), frame(message(text("ping"))));
  await take();
  protocol.flush();
  for (const bytes of [text("pong!"), text("x"), new Uint8Array(250).fill(0xab)]) {
    protocol.outbox.add([span(bytes)], bytes.length);
  }
  protocol.end();
  protocol.close();
  settle(link);
  assert.deepEqual(link.log.map(hex), [
    golden("03 00 0002 00001040  04 00 0000 00000104  01 00 0000 00000005 706f6e6721 000000  01 00 0000 00000001 78"),
    golden("01 01 0000 000000fa") + "ab".repeat(248),
    golden("02 00 0000 00000002 abab"),
    golden("06 00 0000 00000000  07 00 0000 00000000"),
  ]);
});

test("taking back large receives has its golden bytes", () => {
  const { link, protocol, feed } = side({ peer: { credits: 4096 } });
  for (let i = 0; i < 100; i++) feed(frame(message(payload(i, 4000))));
  link.log = [];
  protocol.trim();
  protocol.trim();
  settle(link);
  assert.match(hex(link.log[0]), new RegExp(`${golden("05 00 0000 00001040")}$`));
});

test("an offer and its answers have their golden bytes", async () => {
  const { link, protocol, feed, take } = side({ peer: { credits: 4 } });
  const sent = protocol.outbox.add([region(new Uint8Array(65_536).fill(0xab))], 65_536).promise;
  feed(frame(record(ACCEPT)), frame(record(CREDIT, 8192, { count: 4 })));
  await sent;
  assert.deepEqual(link.log.map(hex), [
    golden("08 00 0000 00010000 00010000 00400000"),
    "",
    "",
    golden("03 00 0001 00001040"),
    "ab".repeat(65_536),
  ]);

  feed(record(CREDIT, 8192, { count: 100 }));
  link.log = [];
  const [placed, copied] = [take(region(new Uint8Array(9))), take()];
  feed(offer(5, 5, 3));
  assert.match(hex(link.log.at(-1)), new RegExp(`${golden("09 00 0000 00000000")}$`));
  while (!link.receives[0].memory.foreign) feed(frame());
  feed(text("hel"), text("lo"), offer(2, 2, 2));
  assert.match(hex(link.log.at(-1)), new RegExp(`${golden("0a 00 0000 00000000")}$`));
  feed(record(MORE, 2, { payload: text("hi") }));
  assert.deepEqual([await placed, await copied], [text("hello"), text("hi")]);
});

test("a peer without the feature is made no offer, and may make none", () => {
  const { link, protocol, feed } = side({ features: 0 });
  protocol.outbox.add([region(new Uint8Array(65_536))], 65_536);
  settle(link);
  assert.equal(link.log[0][0], MESSAGE);
  assert.throws(() => feed(offer(5, 5, 5)), { code: "EPROTO", message: /unknown type 8/ });
});

test("a chunk that is short, or follows an empty one, is a protocol error", () => {
  for (const chunks of [[[1, 2]], [[], [1, 2, 3]]]) {
    const { link, feed, take } = side();
    take(region(new Uint8Array(9)));
    feed(offer(9, 9, 3));
    while (!link.receives[0].memory.foreign) feed(frame());
    assert.throws(() => feed(...chunks), { code: "EPROTO", message: /sent a chunk of/ });
  }
});

test("a later release's hello is read as far as this one knows it", () => {
  const later = hello({ highest: 9, size: 32, features: 0xffff, credits: 5, data: [1, 2, 0] });
  const { credits, data } = decodeHello(new Uint8Array([...later, 0, 0, 0, 0]));
  assert.deepEqual([credits, [...data]], [5, [1, 2, 0]]);
});

test("optional records, unknown flags and empty frames are passed over", async () => {
  const { feed, take } = side();
  feed(frame(), frame(record(0x80, 3, { payload: [1, 2, 3] }), record(MESSAGE, 1, { flags: 0xfe, payload: [9] })));
  assert.deepEqual([...await take()], [9]);
});

test("a hello that cannot be worked with says why", () => {
  for (
    const [bytes, pattern] of [
      [new Uint8Array(0), /does not speak/],
      [new Uint8Array(56), /framing: false/],
      [hello({ lowest: 2, highest: 3 }), /versions 2 to 3 .* this side 1 to 1/],
      [hello({ lowest: 0, highest: 0 }), /versions 0 to 0/],
      [hello({ size: 23 }), /lengths are wrong/],
      [hello().subarray(0, 7), /lengths are wrong/],
      [hello({ data: [1, 2] }).subarray(0, 25), /lengths are wrong/],
      [hello({ credits: 3 }), /3 credits/],
      [hello({ credits: 4097 }), /4097 credits/],
      [hello({ receiveSize: 255 }), /255 bytes/],
      [hello({ receiveWindow: 0 }), /window of 0/],
    ]
  ) assert.throws(() => decodeHello(bytes), { code: "EPROTO", message: pattern });
});

test("a reason is cut at a character's end, and another program's is read as text", () => {
  const bytes = encodeRefusal({ cause: 0, text: "€".repeat(100) });
  assert.ok(bytes.length <= 148);
  assert.equal(decodeRefusal(bytes).text, "€".repeat(47));
  assert.deepEqual(decodeRefusal(text("go away\0\0\0")), { cause: 0, text: "go away" });
});

const cut = (type, left, length) => record(type, left, { flags: 1, payload: new Uint8Array(length) });

for (
  const [name, frames, pattern] of [
    ["a part of a header", [Uint8Array.of(1, 0, 0)], /inside a record's header/],
    ["an unknown type", [record(0x7f)], /unknown type 127/],
    ["a frame of zeros", [new Uint8Array(16)], /unknown type 0/],
    ["an overstated message", [record(MESSAGE, 9, { payload: [1] })], /claimed 9 bytes, and the frame holds 1/],
    ["an overstated optional record", [record(0xff, 0xffffffff)], /overstated/],
    ["a message over the limit", [cut(MESSAGE, 1001, 1)], /1001 bytes, and maxMessageSize is 1000/],
    ["a cut that leaves nothing", [cut(MESSAGE, 4, 4)], /cut a message/],
    ["a cut that brings nothing", [cut(MESSAGE, 4, 0)], /cut a message/],
    ["a continuation of nothing", [record(MORE, 0)], /continued a message/],
    ["a continuation of another length", [cut(MESSAGE, 9, 4), cut(MORE, 6, 1)], /6 bytes to go, when 5/],
    ["a message inside a message", [cut(MESSAGE, 9, 4), message([1])], /lacked 5 bytes/],
    ["an end inside a message", [cut(MESSAGE, 9, 4), record(END)], /lacked 5 bytes/],
    ["a close inside a message", [cut(MESSAGE, 9, 4), record(CLOSE)], /middle of a message/],
    ["a message after the end", [record(END), message([])], /after it had ended/],
    ["two ends", [record(END), record(END)], /twice/],
    ["a record after a close", [frame(record(CLOSE), record(RECLAIM))], /after it had closed/],
    ["a part of an offer", [record(OFFER, 5)], /inside an offer/],
    ["an offer of nothing", [offer(5, 0, 5)], /offered 0 of 5/],
    ["an offer of more than is missing", [offer(5, 6, 6)], /offered 6 of 5/],
    ["an offer of too many chunks", [offer(17, 17, 1)], /in chunks of 1/],
    ["an offer over the limit", [offer(1001, 5, 5)], /maxMessageSize is 1000/],
    ["an offer that miscounts its message", [cut(MESSAGE, 9, 4), offer(6, 5, 5)], /6 bytes to go, when 5/],
    ["a part behind an open offer", [offer(5, 5, 5), cut(MORE, 5, 1)], /before its offer/],
    ["two offers", [offer(5, 1, 1), offer(5, 1, 1)], /before its offer/],
    ["an end behind an open offer", [offer(5, 5, 5), record(END)], /lacked 5 bytes/],
    ["an acceptance of no offer", [record(ACCEPT)], /had not been made/],
    ["a refusal of no offer", [record(DECLINE)], /had not been made/],
    ["too many credits", [record(CREDIT, 256, { count: 4081 })], /more than 4096/],
    ["a tiny credit", [record(CREDIT, 8, { count: 1 })], /8 bytes/],
    ["more window than was used", [record(WINDOW, 1)], /more of its window/],
    ["a message past the window", [frame(message([]), message([]), message([]))], /window of 512 bytes was full/],
  ]
) {
  test(`${name} is a protocol error`, () => {
    const { feed } = side({ maxMessageSize: 1000, receiveWindow: 512 });
    feed(...frames.slice(0, -1));
    assert.throws(() => feed(frames.at(-1)), { name: "RdmaError", code: "EPROTO", message: pattern });
  });
}

test("a frame that has no credit is a protocol error", () => {
  // This peer grants nothing, so after four frames of grants it can be given no more.
  const { feed } = side({ peer: { credits: 4 } });
  assert.throws(() => feed(...Array(100).fill(frame())), { code: "EPROTO", message: /sent a frame when it had none/ });
});

/** Runs `step`, and returns false if that ends in a protocol error. Any other error fails the test. */
function survives(step) {
  try {
    step();
    return true;
  } catch (error) {
    if (error.code !== "EPROTO") throw error;
    return false;
  }
}

test("any private data is a hello within the limits, or a protocol error", () => {
  const changes = fc.array(fc.tuple(fc.nat(55), fc.nat(255)), { maxLength: 4 });
  const seen = new Set();
  fc.assert(
    fc.property(changes, fc.nat(120), (edits, length) => {
      const whole = new Uint8Array(56);
      whole.set(hello());
      for (const [at, value] of edits) whole[at] = value;
      const bytes = whole.subarray(0, length);
      assert.equal(typeof decodeRefusal(bytes).text, "string");
      seen.add(survives(() => {
        const { credits, receiveSize, data } = decodeHello(bytes);
        assert.ok(credits >= 4 && credits <= 4096 && receiveSize >= 256 && data.length === bytes[7]);
      }));
    }),
    SEEDED,
  );
  assert.equal(seen.size, 2);
});

test("any frames give a protocol error or messages within the limits, and no bytes that were not sent", async () => {
  const bytes = fc.array(fc.integer({ min: 1, max: 255 }), { maxLength: 40 });
  const value = fc.oneof(fc.nat(48), fc.nat(600), fc.constantFrom(0x7fffffff, 0x80000000, 0xffffffff));
  const anyRecord = fc.oneof(
    { weight: 6, arbitrary: bytes.map(message) },
    { weight: 2, arbitrary: fc.integer({ min: 1, max: 40 }).map((length) => offer(length, length, 7)) },
    fc.tuple(value, fc.nat(48), fc.nat(8)).map(([more, length, chunk]) =>
      offer((length + more % 3) >>> 0, length, chunk)
    ),
    fc.tuple(fc.oneof(fc.nat(11), fc.nat(255)), value, fc.nat(3), fc.nat(65535), fc.oneof(fc.constant([]), bytes))
      .map(([type, value, flags, count, payload]) => record(type, value, { flags, count, payload })),
  );
  const anyFrame = fc.oneof(
    { weight: 9, arbitrary: fc.array(anyRecord, { maxLength: 3 }).map((records) => frame(...records)) },
    fc.uint8Array({ maxLength: 64 }),
  );
  const outcomes = { refused: 0, accepted: 0, messages: 0, offers: 0 };
  await fc.assert(
    fc.asyncProperty(fc.array(anyFrame, { maxLength: 12 }), fc.nat(3), async (frames, readers) => {
      const { link, protocol, feed, take } = side({ maxMessageSize: 500, receiveWindow: 2000 });
      // A read past the end of a frame would bring in this marker, which no frame is likely to hold.
      const MARKER = Buffer.from("stale");
      for (const { bytes } of link.receives) Buffer.from(bytes.buffer, bytes.byteOffset, 256).fill(MARKER);
      const early = Array.from({ length: readers }, () => take(region(Buffer.alloc(500, MARKER))));
      if (readers > 1) protocol.outbox.add([region(new Uint8Array(65_536))], 65_536).promise.catch(() => {});
      const fed = survives(() => {
        for (const bytes of frames) {
          feed(bytes);
          // Once an offer is accepted, this peer fills its chunks, with bytes or by leaving them empty.
          if (link.receives.some(({ memory }) => memory.foreign)) outcomes.offers++;
          while (link.receives.some(({ memory }) => memory.foreign)) {
            const [next] = link.receives;
            feed(next.memory.foreign && bytes.length % 4 ? new Uint8Array(next.bytes.length) : frame());
          }
        }
      });
      outcomes[fed ? "accepted" : "refused"]++;
      protocol.inbox.end();
      for (const got of await Promise.all(early)) assert.ok(got === null || !Buffer.from(got).includes(MARKER));
      let held = 0;
      for (let got = await take(); got !== null; got = await take(), outcomes.messages++) {
        assert.ok(held < 2000 && got.length <= 500 && !Buffer.from(got).includes(MARKER));
        held += got.length + 256;
      }
    }),
    SEEDED,
  );
  for (const count of Object.values(outcomes)) assert.ok(count > 100, JSON.stringify(outcomes));
});

test("messages come out whole wherever a peer cuts and packs them", async () => {
  const plan = fc.array(
    fc.record({ parts: fc.array(fc.integer({ min: 1, max: 70 }), { maxLength: 4 }), packed: fc.boolean() }),
  );
  await fc.assert(
    fc.asyncProperty(plan, async (messages) => {
      const { feed, take } = side({ peer: { credits: 4096 } });
      const lengths = messages.map(({ parts }) => parts.reduce((sum, part) => sum + part, 0));
      let records = [];
      messages.forEach(({ parts, packed }, index) => {
        let rest = payload(index, lengths[index]);
        (parts.length > 0 ? parts : [0]).forEach((part, i) => {
          const flags = part < rest.length ? 1 : 0;
          records.push(record(i === 0 ? MESSAGE : MORE, rest.length, { flags, payload: rest.subarray(0, part) }));
          rest = rest.subarray(part);
          if (flags === 0 && packed) return;
          feed(frame(...records));
          records = [];
        });
      });
      feed(frame(...records, record(END)));
      for (const [index, length] of lengths.entries()) assertPayload(await take(), index, length);
      assert.equal(await take(), null);
    }),
    { ...SEEDED, numRuns: 400 },
  );
});
