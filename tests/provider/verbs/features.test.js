import assert from "node:assert/strict";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import test from "node:test";
import { enableForkSupport, SendList } from "rdma-ffi";
import { ibv_access_flags, ibv_rereg_mr_flags } from "rdma-ffi/structs";
import { output } from "../../support/process.js";
import { callCount, failNext, forkInitialized, lastArguments, reset } from "../../support/provider.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { assertBytes, connectPair, loopback, nextEvent, open, rdmaError, REMOTE } from "../../support/verbs.js";

function scratchFile(t) {
  const folder = mkdtempSync(join(tmpdir(), "rdma-ffi-"));
  const path = join(folder, "file");
  writeFileSync(path, new Uint8Array(8192));
  const fd = openSync(path, "r+");
  t.after(() => (closeSync(fd), rmSync(folder, { recursive: true })));
  return { fd, path };
}

test("the default inline size adapts to the device, and a size that it refuses is named", (t) => {
  const granted = (name, maxInline) =>
    (({ pd, cq }) => pd.createQueuePair({ sendCq: cq, maxInline }))(open(t, name)).capacity.maxInline;
  assert.ok(granted("mlx5_0") >= 128);
  assert.ok(granted("iwarp0") >= 32 && granted("iwarp0") <= 48);
  assert.equal(granted("basic0"), 0);
  assert.throws(() => granted("iwarp0", 49), rdmaError("EINVAL", /refused maxInline 49/));
});

test("a queue that cannot be pinned is explained with its size and the memlock limit", (t) => {
  const { device, pd, cq } = open(t, "basic0");
  failNext("ibv_create_cq", "ENOMEM");
  assert.throws(
    () => device.createCompletionQueue({ depth: 99 }),
    rdmaError("ENOMEM", /depth 99. The memlock limit is/),
  );
  failNext("ibv_create_qp", "ENOMEM");
  assert.throws(
    () => pd.createQueuePair({ sendCq: cq, sendDepth: 9, maxInline: 0 }),
    rdmaError("ENOMEM", /sendDepth 9 .*memlock/),
  );
});

test("what a plain device lacks is refused by name", async (t) => {
  const { device, pd, cq } = open(t, "basic0");
  const { a } = connectPair({ pd, cq });
  assert.deepEqual([device.query().onDemandPaging, device.query().timestampMask, device.query().atomics], [
    false,
    0n,
    "none",
  ]);
  assert.throws(() => pd.createMemoryWindow(), rdmaError("EOPNOTSUPP", /no memory windows/));
  assert.throws(() => pd.createQueuePair({ sendCq: cq, builders: true }), rdmaError("EOPNOTSUPP", /builders/));
  await assert.rejects(a.fetchAdd(pd.allocate(8, REMOTE).remote, 1), rdmaError("EOPNOTSUPP", /basic0 lacks/));
});

test("on-demand paging and relaxed ordering reach C", (t) => {
  const region = open(t, "mlx5_0").pd.allocate(64, { onDemand: true, relaxedOrdering: true });
  const { IBV_ACCESS_ON_DEMAND, IBV_ACCESS_RELAXED_ORDERING, IBV_ACCESS_LOCAL_WRITE } = ibv_access_flags;
  assert.equal(
    lastArguments("ibv_reg_mr_iova2").access,
    IBV_ACCESS_ON_DEMAND | IBV_ACCESS_RELAXED_ORDERING | IBV_ACCESS_LOCAL_WRITE,
  );
  assert.ok(region.access.onDemand && !region.access.remoteRead);
});

test("a dma-buf is written by a peer and sent from, and the CPU is kept from its addresses", async (t) => {
  const { a, b, pd, local, target } = loopback(t, { name: "mlx5_0" });
  const { fd, path } = scratchFile(t);
  const gpu = pd.registerDmaBuffer(fd, 4096, { offset: 4096, address: 2n ** 63n, remoteWrite: true });
  await a.write(local, gpu.remote);
  assertBytes(readFileSync(path).subarray(4096), local.bytes);
  assertBytes(
    (await Promise.all([b.receive(target), a.send(gpu, { offset: 5, length: 8 })]))[0].bytes,
    local.bytes.subarray(5, 13),
  );
  assert.throws(() => a.postSend(new SendList(1).send(1, gpu, 0, 8, 8)), /cannot be inline/);
  await assert.rejects(b.receive(gpu), /MLX5_SCATTER_TO_CQE=0/);
});

test("reregister changes only what was asked, and registers afresh when the device will not", async (t) => {
  const { device, a, pd, local } = loopback(t, { name: "mlx5_0" });
  reset();
  const region = pd.allocate(4096).reregister({ access: REMOTE });
  assert.deepEqual([lastArguments("ibv_rereg_mr").flags, callCount("ibv_dereg_mr")], [
    ibv_rereg_mr_flags.IBV_REREG_MR_CHANGE_ACCESS,
    0,
  ]);
  failNext("ibv_rereg_mr", "EOPNOTSUPP");
  const moved = region.reregister({ bytes: new Uint8Array(4096) });
  assert.equal(callCount("ibv_dereg_mr"), 1);
  await a.write(local, moved.remote);
  assertBytes(moved.bytes, local.bytes);
  const elsewhere = moved.reregister({ protectionDomain: device.createProtectionDomain() });
  await assert.rejects(a.send(elsewhere), /another protection domain/);
});

test("an aligned allocation is aligned", (t) => {
  const { pd } = open(t);
  for (const alignment of [1, 8, 64, 4096, 1 << 21]) {
    assert.equal(pd.allocate(3, { alignment }).address % BigInt(alignment), 0n);
  }
});

test("draining a send queue raises its event", async (t) => {
  const { device, a } = loopback(t);
  a.modify({ state: "sqd", notifyDrained: true });
  assert.equal((await nextEvent(device.events(), "IBV_EVENT_SQ_DRAINED")).target, a);
});

test("a transfer works with FFI as the only permission, on the fast route and on Deno's fallback", async () => {
  const script = new URL("transfer.js", import.meta.url);
  assert.equal(await output(scriptCommand(runtime, script)), "fast true, old value 41\n");
  assert.equal(
    await output(scriptCommand(runtime, script, ["--no-alias"])),
    `fast ${runtime !== "deno"}, old value 41\n`,
  );
});

test("fork support is off until it is asked for", (t) => {
  assert.equal(forkInitialized(), false);
  enableForkSupport();
  assert.equal(forkInitialized(), true);
  assert.equal(open(t).pd.allocate(1).address % 4096n, 0n);
});

test("a WebAssembly memory that is not shared is refused, or on Node 20 found out once it has grown", async (t) => {
  const { a, pd } = loopback(t);
  const memory = new WebAssembly.Memory({ initial: 1 });
  const register = () => pd.register(new Uint8Array(memory.buffer, 0, 64));
  const region = ArrayBuffer.prototype.transfer ? assert.throws(register, /WebAssembly memory/) : register();
  assert.equal(memory.grow(1), 1);
  if (region) await assert.rejects(a.send(region), rdmaError("ERR_CLOSED", /detached/));
  const ordinary = new ArrayBuffer(65536);
  for (const buffer of [ordinary, ordinary, new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true }).buffer]) {
    assert.equal(pd.register(buffer).length, 65536);
  }
});

test("an endpoint follows its Q_Key, an overriding GID picks its own source, and a receive must hold the header", async (t) => {
  const { pd, cq } = open(t, "mlx5_roce");
  const qp = pd.createQueuePair({ type: "ud", sendCq: cq });
  qp.activate();
  qp.modify({ qkey: 5 });
  assert.equal(qp.endpoint.qkey, 5);
  const addressHandle = pd.createAddressHandle(qp.endpoint, { gid: "2001:db8::3" });
  assert.equal(addressHandle.path.gidIndex, 9);
  assert.throws(() => new SendList(1).send(1, null, 0, 0).to({ addressHandle, qpNumber: 1, qKey: 5 }), /has no "qKey"/);
  await assert.rejects(qp.receive(pd.allocate(39)), /a datagram's header must have 40/);
});
