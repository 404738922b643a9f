import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { openDevice } from "rdma-ffi";
import { assertBytes, connectPair, open, pattern, rdmaError, REMOTE, remoteOf } from "../../support/verbs.js";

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

test("a message lands in on-demand memory", paging, async (t) => {
  const { pd, a, b } = connected(t);
  const [source, target] = [pd.register(pattern(20_000)), pd.allocate(20_000, ON_DEMAND)];
  const [{ byteLength }] = await Promise.all([b.receive(target), a.send(source)]);
  assert.equal(byteLength, 20_000);
  assertBytes(target.bytes, source.bytes);
});

test("on-demand memory in the middle of a page is refused, or spares what lies around it", paging, async (t) => {
  const { pd, a } = connected(t);
  const whole = pd.allocate(8192, { alignment: 4096 }).bytes;
  const [part, source] = [whole.subarray(64, 72), pd.register(pattern(8))];
  for (
    const register of [() => pd.register(part, ON_DEMAND), () => pd.register(part).reregister({ access: ON_DEMAND })]
  ) {
    const expected = new Uint8Array(8192);
    try {
      await a.write(source, remoteOf(register()));
      expected.set(source.bytes, 64);
    } catch (error) {
      rdmaError("EOPNOTSUPP", /must begin at the start of a page/)(error);
    }
    assertBytes(whole, expected);
  }
});

test("an atomic changes a counter in on-demand memory", paging, async (t) => {
  const { pd, a } = connected(t);
  const counter = pd.allocate(8, ON_DEMAND);
  assert.equal(await a.fetchAdd(remoteOf(counter), 41n), 0n);
  assert.equal(await a.fetchAdd(remoteOf(counter), 1n), 41n);
  assert.equal(new BigUint64Array(counter.bytes.slice().buffer)[0], 42n);
});
