import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { addressesOf, decodeAddress, encodeAddress, formatIp, parseHost } from "#source/lib/cm/addresses/address";

const clean = (text) => formatIp(parseHost("host", text));

test("every spelling of an address gives the same address", () => {
  const spellings = {
    "192.0.2.1": ["192.0.2.1", " 192.0.2.1\n", "::ffff:192.0.2.1", "[::FFFF:c000:0201]", "0:0:0:0:0:ffff:192.0.2.1"],
    "2001:db8::1": ["[2001:db8::1]", "2001:DB8::1", "2001:0db8:0000:0000:0000:0000:0000:0001", "2001:db8::1%lo"],
    "::1": ["::1", "[::1]", " [::1] "],
    "fe80::1%lo": ["fe80::1%lo", "[FE80::1%lo]", "fe80:0::1%1"],
  };
  for (const [expected, texts] of Object.entries(spellings)) {
    for (const text of texts) assert.equal(clean(text), expected, text);
  }
});

test("what is no address and no name is refused with the cause", () => {
  const causes = [
    ["", /neither an IP address nor a host name/],
    ["a b", /neither/],
    ["localhost\0.example", /neither/],
    ["fe80::1%lo\0x", /neither/],
    ["2001:db8:::1", /neither/],
    ["192.0.2.1:7471", /includes a port/],
    ["[2001:db8::1]:7471", /includes a port/],
    ["server:7471", /includes a port/],
    ["192.0.2.010", /without leading zeros/],
    ["192.0.2.256", /from 0 to 255/],
    ["127.1", /four numbers/],
    ["0x7f.1", /four numbers/],
    ["fe80::1", /link-local, so it needs its interface/],
    ["fe80::1%nosuch0", /interface "nosuch0", and there is none/],
    ["fe80::1%999999", /there is none/],
    ["a".repeat(1 << 20), /longer than the 254 characters/],
  ];
  for (const [text, message] of causes) assert.throws(() => clean(text), { name: "RangeError", message });
  assert.throws(() => clean(7), { name: "TypeError", message: /host must be an IP address or a host name, not 7/ });
  assert.throws(() => parseHost("host", "::1", 4), /is an IPv6 address, and family is 4/);
});

test("host names are passed on, trimmed", () => {
  for (const name of ["node-1", "ib_0.example.", "1a.example"]) assert.equal(parseHost("host", ` ${name} `), name);
});

test("a socket address has the port and the address in network order, and reads back", () => {
  const encoded = encodeAddress(parseHost("host", "192.0.2.1"), 0x1d2f);
  assert.deepEqual([...encoded.subarray(0, 8)], [2, 0, 0x1d, 0x2f, 192, 0, 2, 1]);
  for (const text of ["192.0.2.1", "2001:db8::1", "fe80::1%lo", "0.0.0.0", "::"]) {
    const { ip, port } = decodeAddress(encodeAddress(parseHost("host", text), 65535));
    assert.deepEqual([formatIp(ip), port], [text, 65535]);
  }
});

test("many look-ups at once all answer, and leave no descriptor", async () => {
  const pipes = () => readdirSync("/proc/self/fd").length;
  await addressesOf("localhost", 4);
  const before = pipes();
  const answers = await Promise.all(Array.from({ length: 100 }, () => addressesOf("localhost", 4)));
  for (const answer of answers) assert.equal(formatIp(answer[0]), "127.0.0.1");
  assert.ok(pipes() - before < 20, `${pipes() - before} more descriptors`);
});

test("an aborted look-up rejects with the reason", async () => {
  const controller = new AbortController();
  const pending = addressesOf("localhost", 4, controller.signal);
  controller.abort(new Error("enough"));
  await assert.rejects(pending, /enough/);
  await assert.rejects(addressesOf("localhost", 4, controller.signal), /enough/);
});
