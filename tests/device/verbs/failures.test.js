import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import process from "node:process";
import test from "node:test";
import { CompletionList, RemoteRegion, SendList } from "rdma-ffi";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import {
  assertBytes,
  completions,
  connectPair,
  loopback,
  nextEvent,
  open,
  rdmaError,
  rejection,
  REMOTE,
  sleep,
} from "../../support/verbs.js";

const { RDMA_LAB_INTERFACE: link, RDMA_LAB_ADDRESS6: address6 } = process.env;
const inLab = { skip: !link && "only the lab's device may be broken on purpose" };
const forged = (remote, changes) => new RemoteRegion({ ...remote.toJSON(), ...changes });

test("a remote access violation is the cause of every flush after it, on both sides", async (t) => {
  const { a, b, local, remote } = loopback(t);
  const theirs = rejection(b.receive(null));
  const wrong = forged(remote, { remoteKey: (remote.remoteKey ^ 0x100) >>> 0 });
  const pending = [a.receive(null), a.write(local, wrong), a.write(local, remote), a.read(local, remote)];
  const [receive, first, ...rest] = await Promise.all(pending.map(rejection));
  rdmaError("IBV_WC_REM_ACCESS_ERR", /remote key is wrong/)(first);
  for (const error of [receive, ...rest]) assert.deepEqual([error.code, error.cause], ["IBV_WC_WR_FLUSH_ERR", first]);
  assert.equal((await rejection(a.send(null))).cause, first);
  assert.ok((await theirs).code);
  await assert.rejects(b.receive(null), rdmaError("IBV_WC_WR_FLUSH_ERR"));
});

test("a failed completion of a list gives its cause, and none of its undefined members", async (t) => {
  const { a, cq, local, remote } = loopback(t);
  const beyond = forged(remote, { length: 1 << 20 });
  a.postSend(new SendList(2).write(1, local, 0, 64, beyond, 8192).write(2, local, 0, 8, remote));
  const done = new CompletionList(1);
  await cq.wait(done);
  assert.deepEqual([done.id(0), done.status(0), done.qpNumber(0)], [1, "IBV_WC_REM_ACCESS_ERR", a.number]);
  for (const member of ["opcode", "byteLength", "immediate"]) {
    assert.throws(() => done[member](0), rdmaError("IBV_WC_REM_ACCESS_ERR"));
  }
  const [flushed] = await completions(cq, 1);
  assert.deepEqual(Object.keys(flushed).sort(), ["error", "id", "qpNumber", "status"]);
  assert.deepEqual([flushed.status, flushed.error.cause.code], ["IBV_WC_WR_FLUSH_ERR", "IBV_WC_REM_ACCESS_ERR"]);
});

test("what can be known locally is refused locally, and the queue pair carries on", async (t) => {
  const { a, pd, local, remote } = loopback(t);
  const readOnly = pd.allocate(64, { remoteRead: true, localWrite: false });
  await assert.rejects(a.write(local, readOnly.remote, { length: 8 }), /must register it with remoteWrite/);
  await assert.rejects(a.fetchAdd(readOnly.remote, 1), /must register it with remoteAtomic/);
  await assert.rejects(a.read(readOnly, remote), /must be registered with localWrite/);
  await assert.rejects(a.write(local, remote, { remoteOffset: 1 }), /pass the end of the remote region/);
  await assert.rejects(a.fetchAdd(remote, 1, { remoteOffset: 4 }), /not at a multiple of 8/);
  await a.write(local, remote);
});

test("memory that was not opened to peers cannot be reached with its key", async (t) => {
  const { a, local, target } = loopback(t);
  await assert.rejects(a.read(target, forged(local.remote, { access: REMOTE })), rdmaError("IBV_WC_REM_ACCESS_ERR"));
});

test("running out of RNR retries says that the peer had no receive", async (t) => {
  const { a } = loopback(t, { connect: { rnrRetryCount: 1, rnrTimerCode: 1 } });
  const [first, second] = await Promise.all([a.send(null), a.send(null)].map(rejection));
  rdmaError("IBV_WC_RNR_RETRY_EXC_ERR", /no receive posted/)(first);
  assert.equal(second.cause, first);
});

test("a message that is too long for its receive fails on both sides", async (t) => {
  const { a, b, local, target } = loopback(t);
  const [received, sent] = await Promise.all([b.receive(target, { length: 10 }), a.send(local)].map(rejection));
  assert.match(received.code, /^IBV_WC_LOC_(LEN|QP_OP)_ERR$/);
  assert.match(sent.code, /^IBV_WC_REM_(INV_REQ|OP)_ERR$/);
});

test("a port that goes down and up raises both events, and fails what is pending with the cause", inLab, async (t) => {
  const { device, a, b, local, target, remote } = loopback(t, { connect: { ackTimeoutCode: 10, retryCount: 1 } });
  t.after(() => {
    // Soft-RoCE's connection manager does not survive this test.
    device.close();
    execFileSync("sh", ["-ec", `rdma link delete rxe0; rdma link add rxe0 type rxe netdev ${link}`]);
  });
  const events = device.events();
  const ip = (...args) => execFileSync("ip", args);
  ip("link", "set", link, "down");
  try {
    assert.deepEqual(await nextEvent(events, "IBV_EVENT_PORT_ERR").then(({ target, port }) => [target, port]), [
      device,
      1,
    ]);
    const [receive, write] = await Promise.all([a.receive(null), a.write(local, remote)].map(rejection));
    assert.match(write.message, /Port 1 of rxe0 is down/);
    assert.match(receive.message, /Port 1 of rxe0 is down/);
  } finally {
    ip("link", "set", link, "up");
    ip("address", "replace", `${address6}/64`, "dev", link, "nodad");
    ip("route", "replace", "224.0.0.0/4", "dev", link);
  }
  await nextEvent(events, "IBV_EVENT_PORT_ACTIVE");
  while (device.queryGids().length < 3) await sleep(10);
  for (const qp of [a, b]) qp.modify({ state: "reset" });
  a.connect(b.endpoint);
  b.connect(a.endpoint);
  await a.write(local, remote);
  assertBytes(target.bytes, local.bytes);
});

test("a completion queue that overruns rejects its waiters with the cause", async (t) => {
  const opened = open(t);
  const small = opened.device.createCompletionQueue({ depth: 1 });
  const { a } = connectPair(opened, { sendCq: small, recvCq: opened.cq }, {}, {});
  const { remote } = opened.pd.allocate(8, REMOTE);
  const events = opened.device.events();
  const receiving = rejection(a.receive(null));
  const list = new SendList(small.depth + 8);
  while (list.count < list.capacity) list.write(1, null, 0, 0, remote);
  a.postSend(list);
  assert.equal((await nextEvent(events, "IBV_EVENT_CQ_ERR")).target, small);
  // Some devices also stop the queue pair, whose receive is then flushed.
  const error = await receiving;
  rdmaError("IBV_EVENT_CQ_ERR", /overran/)(error.code === "IBV_WC_WR_FLUSH_ERR" ? error.cause : error);
  // The completions that did fit may have been read by then.
  await assert.rejects(completions(small, small.depth + 1), rdmaError("IBV_EVENT_CQ_ERR"));
});

test("closing with work in flight settles every promise", async (t) => {
  for (const victim of ["a", "local", "cq", "pd", "device"]) {
    const world = loopback(t);
    const { a, local, remote } = world;
    const pending = [a.send(local), a.write(local, remote), a.receive(local)].map(rejection);
    await sleep(1);
    world[victim].close();
    for (const error of await Promise.all(pending)) rdmaError("ERR_CLOSED")(error.cause ?? error);
    if (victim === "local") assert.equal(a.state, "error");
  }
});

test("an aborted receive gives its buffer back only once the device has let go of it", async (t) => {
  const { a, b, local, target } = loopback(t, { connect: { ackTimeoutCode: 8, retryCount: 1 } });
  const controller = new AbortController();
  const receiving = rejection(b.receive(target, { signal: controller.signal }));
  await sleep(1);
  controller.abort("enough");
  assert.equal(await receiving, "enough");
  await assert.rejects(a.send(local), rdmaError("IBV_WC_RETRY_EXC_ERR"));
  assert.ok(target.bytes.every((byte) => byte === 0));
});

test("aborting a wait, or an operation that was never posted, leaves the queue pair working", async (t) => {
  const { device, a, b, cq, local, remote } = loopback(t, { options: { sendDepth: 1 } });
  const controller = new AbortController();
  const { signal } = controller;
  const sends = Array.from({ length: a.capacity.sendDepth }, () => a.send(null));
  const aborted = [
    a.write(local, remote, { signal }),
    cq.wait(new CompletionList(1), { signal }),
    device.events({ signal }).next(),
  ]
    .map(rejection);
  await sleep(5);
  controller.abort("enough");
  assert.deepEqual(await Promise.all(aborted), ["enough", "enough", "enough"]);
  assert.equal(await rejection(a.write(local, remote, { signal })), "enough");
  await Promise.all([...sends, ...sends.map(() => b.receive(null)), a.write(local, remote)]);
});

test("the memlock limit is explained, with the size and the way to raise it", inLab, async () => {
  const command = scriptCommand(runtime, new URL("programs.js", import.meta.url), ["memlock"]);
  const script = 'ulimit -l 64; exec setpriv --bounding-set -ipc_lock --inh-caps -ipc_lock "$@"';
  const said = await output(["sh", "-c", script, "sh", ...command]);
  assert.match(
    said,
    /^ENOMEM ibv_reg_mr: cannot pin 1048576 bytes. The memlock limit is 65536 bytes.*ulimit -l unlimited/,
  );
});
