/** The commands run in this process, since starting a runtime takes seconds in the lab. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { run as devices } from "#source/cli/devices";
import { run as doctor } from "#source/cli/doctor/mod";
import { run as perf } from "#source/cli/perf/mod";
import { impair } from "../../support/hosts.js";
import { isServer, meet, peer } from "../other-host.js";

/** Gives a command's exit code or its error's message, and what it printed. */
async function printed(command, line, onMessage = () => {}) {
  const { log, error } = console;
  let text = "";
  Object.assign(console, { log: (line) => text += `${line}\n`, error: onMessage });
  try {
    const outcome = await Promise.resolve(command(line.split(" ").filter(Boolean))).catch(({ message }) => message);
    return { outcome, text };
  } finally {
    Object.assign(console, { log, error });
  }
}

async function pair(line) {
  if (!isServer) return printed(perf, `${line} -p ${await meet()} ${peer}`);
  return printed(perf, `${line} -p 0`, (message) => /^Waiting/.test(message) && meet(/\d+/.exec(message)[0]));
}

async function results(line) {
  const { outcome, text } = await pair(`--warm-up 0.02 --json ${line}`);
  assert.equal(outcome, 0);
  return JSON.parse(text);
}

test("devices shows an iWARP port", async () => {
  const { outcome, text } = await printed(devices, "");
  assert.equal(outcome, 0);
  assert.match(text, /^siw0\n[^]*Atomics +none[^]*Port 1: active[^]*Ethernet \(iWARP\)/);
});

test("doctor passes, and moves data", async () => {
  const { outcome, text } = await printed(doctor, "--json");
  const { checks } = JSON.parse(text);
  assert.deepEqual([outcome, checks.filter(({ status }) => status !== "ok")], [0, []]);
  assert.equal(checks.at(-1).detail, "siw0 port 1 carried a send, a write and a read of 12288 bytes");
});

test("perf runs every test but the atomic ones", async () => {
  const tests = ["send", "write", "read", "connection"].flatMap((name) => [`${name}_lat`, `${name}_bw`]);
  const all = await results(`${tests} -n 20`);
  assert.deepEqual(all.map(({ test, iterations }) => [test, iterations]), tests.map((test) => [test, 20]));
  for (const { operationsPerSecond } of all) assert.ok(operationsPerSecond > 0);
  assert.deepEqual(all[4].settings, { device: "siw0", port: 1, mtu: 4096, readDepth: 128 });
});

test("perf never sends more than the peer has receives for", async () => {
  // The count of batches, which is one byte, wraps in the first.
  assert.equal((await results("send_bw -s 64 -r 1 -n 260"))[0].iterations, 260);
  assert.equal((await results("send_lat -r 1 -n 10"))[0].iterations, 10);
  assert.equal((await results("send_bw -s 64 -r 8 -l 4 -q 2 -b -n 40"))[0].iterations, 160);
  assert.ok((await results("send_bw -s 64 -r 16 -D 0.1"))[0].iterations > 0);
});

test("perf's bandwidth counts what has arrived, not what TCP has taken", async (t) => {
  await impair(t, "delay", "100ms");
  await meet();
  const [{ operationsPerSecond }] = await results("write_bw -s 64 -n 5 --warm-up 0");
  assert.ok(5 / operationsPerSecond >= 0.2, "the run was shorter than a round trip");
});

test("perf refuses what iWARP cannot do", async () => {
  for (
    const [line, reason] of [
      ["atomic_lat", /siw0 has no atomics$/],
      ["write_bw -m 1024", /--mtu does not apply: RDMA CM chooses the path on siw0$/],
      ["send_bw -r 8 -l 8", /an --rx-depth of 8 allows a --post_list of at most 7$/],
    ]
  ) assert.match((await pair(line)).outcome, reason);
});
