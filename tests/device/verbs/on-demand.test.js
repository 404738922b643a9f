import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { openDevice } from "rdma-ffi";
import { assertBytes, connectPair, open, pattern, REMOTE, remoteOf } from "../../support/verbs.js";

const MIB = 2 ** 20;
const ON_DEMAND = { ...REMOTE, onDemand: true };

const probed = openDevice();
const paging = { skip: !probed.query().onDemandPaging && `${probed.name} has no on-demand paging` };
probed.close();

const pinnedBytes = () => 1024 * Number(/^VmPin:\s+(\d+)/m.exec(readFileSync("/proc/self/status", "utf8"))[1]);

function connected(t) {
  const opened = open(t);
  return { ...opened, ...connectPair(opened) };
}

test("an on-demand region pins nothing, where an ordinary one pins its length", paging, (t) => {
  const { pd } = open(t);
  const before = pinnedBytes();
  assert.ok(pd.allocate(4 * MIB, ON_DEMAND).access.onDemand);
  assert.equal(pinnedBytes(), before);
  pd.allocate(4 * MIB, REMOTE);
  assert.ok(pinnedBytes() >= before + 4 * MIB);
});

test("writes and reads reach on-demand pages that nothing has touched", paging, async (t) => {
  const { pd, a } = connected(t);
  const [source, target, copy] = [0, 1, 2].map(() => pd.allocate(MIB, ON_DEMAND));
  source.bytes.set(pattern(MIB));
  await a.write(source, remoteOf(target));
  await a.read(copy, remoteOf(target));
  assertBytes(copy.bytes, pattern(MIB));
  assertBytes(target.bytes, pattern(MIB));
});

test("a message lands in the program's own memory, registered on demand at an odd address", paging, async (t) => {
  const { pd, a, b } = connected(t);
  const [offset, length] = [4093, 20_000];
  const whole = new Uint8Array(MIB);
  const source = pd.register(pattern(length), ON_DEMAND);
  const target = pd.register(whole.subarray(offset, offset + length), ON_DEMAND);
  const [{ byteLength }] = await Promise.all([b.receive(target), a.send(source)]);
  assert.equal(byteLength, length);
  const expected = new Uint8Array(MIB);
  expected.set(pattern(length), offset);
  assertBytes(whole, expected);
});

test("an atomic changes a counter in on-demand memory", paging, async (t) => {
  const { pd, a } = connected(t);
  const counter = pd.allocate(8, ON_DEMAND);
  assert.equal(await a.fetchAdd(remoteOf(counter), 41n), 0n);
  assert.equal(await a.fetchAdd(remoteOf(counter), 1n), 41n);
  assert.equal(new BigUint64Array(counter.bytes.slice().buffer)[0], 42n);
});
