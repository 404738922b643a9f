// Atomic writes, flushes, and regions with their own address.
import assert from "node:assert/strict";
import test from "node:test";
import { openDevice, RemoteRegion, SendFlags, SendList } from "rdma-ffi";
import { library } from "#source/ffi/library";
import { assertBytes, completions, loopback, pattern, rdmaError, REMOTE, remoteOf } from "../../support/verbs.js";

const probed = openDevice();
const { atomicWrite, flush } = probed.query();
probed.close();
const newer = library("libibverbs.so.1", "", { ibv_wr_opcode_str: { parameters: ["i32"], result: "pointer" } });
const libraryFlushes = newer.has("ibv_wr_opcode_str");

const writing = { skip: !atomicWrite && `${probed.name} has no atomic write` };
const flushing = { skip: !flush ? `${probed.name} has no flush` : !libraryFlushes && "this rdma-core has no flush" };
const built = (t, connect) => loopback(t, { options: { builders: true }, connect });
const valueAt = (region, offset) => new BigUint64Array(region.bytes.slice(offset, offset + 8).buffer)[0];

test("an atomic write stores all 64 bits and nothing else, awaited and in a list", writing, async (t) => {
  const { a, cq, target, remote } = built(t);
  await a.atomicWrite(remote, 0xf1e2d3c4b5a69788n, { remoteOffset: 8 });
  const list = new SendList(1).atomicWrite(5, remote, 24, 2 ** 53 - 1);
  a.postSend(list);
  a.postSend(list.update(0, 6, 0, 0, 4088));
  const done = await completions(cq, 2);
  assert.deepEqual(done.map(({ id, opcode }) => [id, opcode]), [[5, "atomic-write"], [6, "atomic-write"]]);
  const expected = [0n, 0xf1e2d3c4b5a69788n, 0n, 2n ** 53n - 1n, 0n, 2n ** 53n - 1n];
  assert.deepEqual([0, 8, 16, 24, 32, 4088].map((offset) => valueAt(target, offset)), expected);
});

test("an atomic write says what it needs: builders, a connection that allows reads, and access", writing, async (t) => {
  const plain = loopback(t);
  await assert.rejects(plain.a.atomicWrite(plain.remote, 1), /must have an rc queue pair .* builders: true/);
  const unread = built(t, { initiatorDepth: 0 });
  await assert.rejects(unread.a.atomicWrite(unread.remote, 1), /initiatorDepth is 0/);
  const { a, local, remote } = built(t);
  const inline = new SendList(1).atomicWrite(1, remote, 0, 1, SendFlags.inline);
  assert.throws(() => a.postSend(inline), /cannot be inline/);
  const claimed = new RemoteRegion({ ...local.remote.toJSON(), access: undefined });
  await assert.rejects(a.atomicWrite(claimed, 1), rdmaError("IBV_WC_REM_ACCESS_ERR"));
});

test("a flush follows writes, awaited and in a list, and needs remoteFlush", flushing, async (t) => {
  const { pd, a, cq, local, remote: unflushable } = built(t);
  const target = pd.allocate(4096, { remoteWrite: true, remoteFlush: true });
  const remote = remoteOf(target);
  await Promise.all([a.write(local, remote), a.flush(remote)]);
  assertBytes(target.bytes, pattern(4096));
  await a.flush(new RemoteRegion({ ...remote.toJSON(), length: 2 ** 32 }));
  a.postSend(new SendList(2).write(1, local, 0, 8, remote, 8, SendFlags.none).flush(2, remote, 8, 8));
  assert.deepEqual((await completions(cq, 1)).map(({ id, opcode }) => [id, opcode]), [[2, "flush"]]);
  await assert.rejects(a.flush(unflushable), rdmaError("IBV_WC_REM_ACCESS_ERR", /remoteFlush/));

  const other = built(t);
  const volatile = other.pd.allocate(8, { remoteWrite: true, remoteFlush: true });
  await assert.rejects(other.a.flush(volatile.remote, { persistent: true }), /remotePersist/);
});

test("an atomic write or a flush that cannot be had is refused, with whose lack it is", async (t) => {
  const { pd, a, remote } = built(t);
  const lacks = (message) => rdmaError("EOPNOTSUPP", message);
  if (!atomicWrite) await assert.rejects(a.atomicWrite(remote, 1), lacks(/IBV_WR_ATOMIC_WRITE, which \w+ lacks/));
  if (!flush) assert.throws(() => pd.allocate(8, { remoteWrite: true, remoteFlush: true }), lacks(/kind of flush/));
  if (flushing.skip) await assert.rejects(a.flush(remote), lacks(flush ? /release of rdma-core/ : /which \w+ lacks/));
  if (flush) assert.throws(() => pd.allocate(8, { remoteWrite: true, remotePersist: true }), /persistent memory/);
});

test("the arguments of an atomic write and a flush are checked, on reuse too", (t) => {
  const { pd, local, remote } = loopback(t);
  const list = new SendList(1);
  assert.throws(() => list.atomicWrite(1, remote, 4, 1), /multiple of 8/);
  assert.throws(() => list.atomicWrite(1, remote, 4096, 1), /remote region/);
  assert.throws(() => list.atomicWrite(1, remote, 0, -1), /value/);
  assert.throws(() => list.atomicWrite(1, local.remote, 0, 1), /remoteWrite/);
  assert.throws(() => list.flush(1, remote, 1, 4096), /remote region/);
  assert.throws(() => list.flush(1, remote, 0), /length/);
  assert.throws(() => list.flush(1, remote, 0, 1, "yes"), /persistent/);
  assert.equal(list.count, 0);
  list.atomicWrite(1, remote, 0, 1);
  for (const remoteOffset of [4, 4096]) assert.throws(() => list.update(0, 1, 0, 0, remoteOffset), RangeError);
  assert.throws(() => list.withSegment(local, 0, 8), /takes no segment/);
  assert.throws(() => list.clear().flush(1, remote, 0, 4096).update(0, 1, 0, 0, 1), RangeError);
  assert.throws(() => pd.allocate(8, { remoteFlush: true }), /remoteWrite must be set/);
});

test("a region with its own address is written, read and sent from by that address", async (t) => {
  const { pd, a, b, local, target } = loopback(t);
  for (const address of [0n, 0x1234n, 0xfffffff0n, 2n ** 63n + 8n]) {
    const based = pd.allocate(6000, { ...REMOTE, address });
    assert.equal(based.address, address);
    const remote = new RemoteRegion({ address, length: 6000, remoteKey: based.remoteKey });
    await a.write(local, remote, { remoteOffset: 1904 });
    assertBytes(based.bytes.subarray(1904), pattern(4096));
    await a.read(target, remoteOf(based), { remoteOffset: 1904 });
    assertBytes(target.bytes, pattern(4096));
    // This would go inline from any other region, and the CPU would read at the chosen address.
    const [{ bytes }] = await Promise.all([b.receive(target), a.send(based, { offset: 1912, length: 8 })]);
    assertBytes(bytes, pattern(16).subarray(8));
    const inline = new SendList(1).send(1, based, 0, 8, SendFlags.inline);
    assert.throws(() => a.postSend(inline), /cannot be inline, because the CPU cannot read its region by the address/);
  }
});

test("a small read lands in such a region, or is refused where the CPU would do the copying", async (t) => {
  const { pd, a, target, remote } = loopback(t);
  const based = pd.allocate(8, { address: 0 });
  target.bytes.set(pattern(8));
  await a.read(based, remote).then(
    () => assertBytes(based.bytes, pattern(8)),
    (error) => assert.match(error.message, /region with its own address only if MLX5_SCATTER_TO_CQE=0/),
  );
});

test("the program's own memory takes an address at its place in a page, and keeps it when reregistered", async (t) => {
  const { pd, a, local } = loopback(t);
  const bytes = pd.allocate(8192, { alignment: 65536 }).bytes.subarray(16);
  assert.throws(() => pd.register(bytes, { address: 0 }), /as far into a page as the bytes do, which is 16 and not 0/);
  assert.throws(() => pd.allocate(8, { address: 2n ** 64n - 4n }), /pass the end/);
  assert.throws(() => pd.allocate(8, { address: 8, alignment: 64 }), /multiple of the alignment/);
  assert.throws(() => pd.allocate(8, { address: -1 }), /address/);
  const based = pd.register(bytes, { address: 16 }).reregister({ access: REMOTE });
  assert.equal(based.address, 16n);
  await a.write(local, remoteOf(based));
  assertBytes(bytes.subarray(0, 4096), pattern(4096));
  assert.notEqual(based.reregister({ bytes }).address, 16n);
});
