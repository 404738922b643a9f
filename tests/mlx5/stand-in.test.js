// The stand-in itself: other people's programs run on it, and it behaves as the tests that rely on it assume.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { CompletionList, ReceiveList, SendList } from "rdma-ffi";
import { compile } from "../c/compile.js";
import { output, start } from "../support/process.js";
import { root } from "../support/runtimes.js";
import {
  assertBytes,
  connectPair,
  loopback,
  open,
  pattern,
  rdmaError,
  REMOTE,
  remoteOf,
  sleep,
} from "../support/verbs.js";

const GID_INDEX = process.env.STAND_IN_LINK === "roce" ? "3" : "0";

function listens(port) {
  const entry = new RegExp(`:${port.toString(16).toUpperCase().padStart(4, "0")} 0+:0000 0A`);
  return ["tcp", "tcp6"].some((file) => entry.test(readFileSync(`/proc/net/${file}`, "utf8")));
}

/** Runs a tool's server on one device and its client on the other, and gives what the client prints. */
async function between(t, [tool, ...flags], env) {
  // Test files run side by side, and all share this machine's TCP ports.
  let port = 20000 + process.pid % 10000;
  while (listens(port)) port++;
  const command = (device) => [tool, "-d", device, "-p", String(port), ...flags];
  const server = start(command("mlx5_0"), { t, env });
  while (!listens(port)) await sleep(10);
  const said = await output([...command("mlx5_1"), "127.0.0.1"], { env });
  assert.equal((await server.exited).code, 0);
  return said;
}

for (const card of ["prompt", "late"]) {
  test(`ibv_rc_pingpong checks its data, sleeping on events, when the card is ${card}`, async (t) => {
    const command = ["ibv_rc_pingpong", "-g", GID_INDEX, "-e", "-c", "-n", "200", "-s", "20000"];
    const said = await between(t, command, { STAND_IN_CARD: card });
    assert.match(said, /^8000000 bytes in .*\n200 iters in /m);
    assert.doesNotMatch(said, /invalid data/);
  });
}

test("ib_write_bw runs", async (t) => {
  const said = await between(t, ["ib_write_bw", "-x", GID_INDEX, "-n", "500", "-F"]);
  assert.match(said, /ibv_wr\* API +: ON/);
  assert.match(said, /^ 65536 +500 +[\d.]+ +[\d.]+/m);
});

test("a C program's requests run in a thread domain, and a small read comes inside its completion", async () => {
  const program = compile(join(root, "build/peers/reader"), [join(root, "tests/mlx5/reader.c")], ["-libverbs"]);
  assert.equal(await output([program, GID_INDEX]), "before the poll: 0\nafter the poll: 42, with status 0\n");
  const hollow = await output([program, GID_INDEX], { env: { STAND_IN_CARD: "hollow" } });
  assert.equal(hollow, "before the poll: 0\nafter the poll: 0, with status 0\n");
});

test("a message of up to 32 bytes reaches its buffer only as its completion is polled", async (t) => {
  const opened = open(t);
  const recvCq = opened.device.createCompletionQueue();
  const { a, b } = connectPair(opened, {}, {}, { recvCq });
  const [local, target] = [opened.pd.allocate(64), opened.pd.allocate(128)];
  local.bytes.set(pattern(64));
  b.postReceive(new ReceiveList(2).receive(1, target, 0, 64).receive(2, target, 64, 64));
  for (const length of [32, 33]) await a.send(local, { length });
  assertBytes(target.bytes.subarray(0, 97), [...new Uint8Array(64), ...pattern(33)]);
  assert.equal(recvCq.poll(new CompletionList(2)), 2);
  assertBytes(target.bytes.subarray(0, 32), pattern(32));
});

test("a request that had to wait goes ahead although nobody polls", async (t) => {
  const { a, b, local, target, remote } = loopback(t);
  a.postSend(new SendList(2).send(1, null, 0, 0).write(2, local, 0, 4096, remote));
  await sleep(20);
  assert.ok(target.bytes.every((byte) => byte === 0));
  b.postReceive(new ReceiveList(1).receive(1, null, 0, 0));
  while (target.bytes[4095] !== local.bytes[4095]) await sleep(1);
  assertBytes(target.bytes, local.bytes);
});

test("two devices reach each other, and only with the right address and PSN", async (t) => {
  const [here, there] = [open(t, "mlx5_0"), open(t, "mlx5_1")];
  const [local, target] = [here.pd.allocate(8), there.pd.allocate(8, REMOTE)];
  const write = ({ wrongAddress = false, wrongPsn = false }) => {
    const [a, b] = [here, there].map(({ pd, cq }) => pd.createQueuePair({ sendCq: cq }));
    const { lid, gid } = (wrongAddress ? a : b).endpoint;
    a.connect({ ...b.endpoint, lid, gid }, { ackTimeoutCode: 8, retryCount: 1 });
    b.connect({ ...a.endpoint, psn: a.endpoint.psn ^ Number(wrongPsn) });
    return a.write(local, remoteOf(target));
  };
  local.bytes.fill(7);
  await assert.rejects(write({ wrongAddress: true }), rdmaError("IBV_WC_RETRY_EXC_ERR"));
  await assert.rejects(write({ wrongPsn: true }), rdmaError("IBV_WC_RETRY_EXC_ERR"));
  assert.equal(target.bytes[0], 0);
  await write({});
  assertBytes(target.bytes, local.bytes);
});
