import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import test from "node:test";
import { Worker } from "node:worker_threads";
import { CompletionList, SendList } from "rdma-ffi";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { assertBytes, connectPair, loopback, open, pattern, REMOTE, sleep } from "../../support/verbs.js";

const programs = new URL("programs.js", import.meta.url);

/** Runs `work` again and again until a timer has fired five times, which never happens if the work starves it. */
async function untilTimersFire(work) {
  let ticks = 0;
  const timer = setInterval(() => ticks++, 2);
  try {
    while (ticks < 5) await work();
  } finally {
    clearInterval(timer);
  }
  return ticks;
}

test("timers keep firing under a flood of awaited operations, of waits and of iterated completions", async (t) => {
  const { a, cq, local, remote } = loopback(t);
  const many = () => Promise.all(Array.from({ length: 64 }, () => a.write(local, remote, { length: 8 })));
  assert.ok(await untilTimersFire(many) >= 5);
  const list = new SendList(1).write(1, local, 0, 8, remote);
  const done = new CompletionList(1);
  for (let i = 0; i < 32; i++) a.postSend(list);
  assert.ok(await untilTimersFire(() => cq.wait(done).then(() => a.postSend(list))) >= 5);
  const each = cq.completions();
  assert.ok(await untilTimersFire(() => each.next().then(() => a.postSend(list))) >= 5);
});

test("an idle wait does no work, however long it lasts", async (t) => {
  const { a, b } = loopback(t);
  const receiving = b.receive(null);
  // Every turn of the library's polling reads the clock, and nothing polls by timer.
  const none = { now: 0, setTimeout: 0, setInterval: 0, setImmediate: 0 };
  const calls = { ...none };
  const callsDuring = async (milliseconds) => {
    const nap = sleep(milliseconds);
    Object.assign(calls, none);
    await nap;
    return Object.values(calls).reduce((sum, count) => sum + count);
  };
  const restore = Object.keys(calls).map((name) => {
    const holder = name === "now" ? performance : globalThis;
    const original = holder[name];
    holder[name] = (...args) => (calls[name]++, original.apply(holder, args));
    return () => holder[name] = original;
  });
  try {
    // Going to sleep takes a few turns of the event loop, and a stalled machine may spend any time on one of them.
    for (let naps = 1; await callsDuring(50) > 0; naps++) assert.ok(naps < 10, "the wait never went to sleep");
    assert.equal(await callsDuring(300), 0, JSON.stringify(calls));
    await Promise.all([a.send(null), receiving]);
    assert.ok(calls.now > 0, "the counter does not see the library's polling");
  } finally {
    for (const undo of restore) undo();
  }
});

test("waiting on 40 queues and channels takes no more threads than waiting on one", async (t) => {
  const opened = open(t);
  const pairs = Array.from({ length: 40 }, () => {
    const channel = opened.device.createCompletionChannel();
    return connectPair({ pd: opened.pd, cq: opened.device.createCompletionQueue({ channel }) });
  });
  const threads = async () => (await sleep(100), readdirSync("/proc/self/task").length);
  const receives = [pairs[0].b.receive(null)];
  const withOne = await threads();
  receives.push(...pairs.slice(1).map(({ b }) => b.receive(null)));
  // A runtime starts compiler and collector threads of its own as it needs them.
  assert.ok(await threads() <= withOne + 4);
  await Promise.all([...pairs.map(({ a }) => a.send(null)), ...receives]);
});

test("no wake-up is lost when a completion races the arming of its queue", async (t) => {
  const opened = open(t, undefined, { spin: 0 });
  const { a } = connectPair(opened);
  const { remote } = opened.pd.allocate(8, REMOTE);
  for (let i = 0n; i < 300n; i++) assert.equal(await a.fetchAdd(remote, 1), i);
});

test("a process stays for a pending wait, and then exits by itself with its device open", async () => {
  assert.equal(await output(scriptCommand(runtime, programs, ["sleeper"])), "received 7\n");
});

test("the same holds in a Worker, beside waits of the main thread", async (t) => {
  const { a, b } = loopback(t);
  const receiving = b.receive(null);
  const worker = new Worker(programs, { workerData: "sleeper" });
  const [[message], [code]] = await Promise.all([once(worker, "message"), once(worker, "exit")]);
  assert.deepEqual([message, code], ["received 7", 0]);
  await Promise.all([a.send(null), receiving]);
});

test("transfers stay correct around a child process, with fork support and without", async (t) => {
  const { a, b, local, target } = loopback(t);
  const receiving = b.receive(target);
  execFileSync("true");
  local.bytes.set(pattern(4096, 9));
  target.bytes.fill(1);
  await a.send(local);
  assertBytes((await receiving).bytes, pattern(4096, 9));
  const said = await output(scriptCommand(runtime, programs, ["fork"], { denoFlags: ["-A"] }));
  assert.equal(said, "page offset 0, last byte 5\n");
});
