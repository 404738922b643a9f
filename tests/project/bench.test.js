import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { writePage } from "#source/bench/page";
import { atLeast, atMost, inTurn, summarize } from "#source/bench/rows";
import { output, run } from "../support/process.js";
import { root, runtimes, scriptCommand } from "../support/runtimes.js";
import { scratchFolder } from "../support/scratch.js";

const bench = (...args) => scriptCommand("deno", "bench/main.ts", args, { denoFlags: ["-A"] });

const FAST_PATHS = ["single", "batch", "empty"].flatMap((id) => [id, `mixed-${id}`]);
const AGAINST_C = [...FAST_PATHS, "builders", "dc", "dc-batch", "awaited-1", "awaited-64", "rebuilt"];
const HEAP = ["lists", "builders", "dc"].flatMap((way) => [`growth-${way}`, `collections-${way}`]);
const EFA = ["srd-send", "srd-receive", "srd-read", "srd-write", "srd-fanout", "ud-send", "ud-receive"]
  .flatMap((verb) => ["single", "batch", "awaited"].map((way) => `efa-${verb}-${way}`)).concat("efa-srd-receive-bare");
const OTHERS = ["perftest", "pyverbs", "pairs", "awaited-pairs", "in-flight", "start-package"];

const brief = (...args) =>
  output(bench(...args, "--json", "--rounds", "1", "--scale", "0.005"), { timeout: 400_000 }).then(JSON.parse);
let native, connections;

test("the native benchmark gives every row on every runtime", async () => {
  native = await brief();
  const expected = [...AGAINST_C, ...HEAP, ...EFA, ...OTHERS].flatMap((id) =>
    runtimes.map((runtime) => `${id} ${runtime}`)
  );
  assert.deepEqual(
    native.rows.map(({ id, runtime }) => `${id} ${runtime}`).sort(),
    [...expected, "start-source deno", "start-source bun"].sort(),
  );
  for (const { id, runtime, value, against, baseline, ratio, unlocked, target, met, samples } of native.rows) {
    const name = `${id} on ${runtime}`;
    assert.equal(samples.length, 1, name);
    assert.equal(target === null, met === null, name);
    assert.ok(Number.isFinite(value.median), name);
    if (HEAP.includes(id)) continue;
    assert.ok(value.median > 0 && baseline.median > 0, name);
    assert.equal(ratio.median, value.median / baseline.median, name);
    assert.equal(against === "C" && unlocked?.median > 0, AGAINST_C.includes(id), name);
  }
});

test("the table of connections has every row, in one thread and in two processes", async () => {
  connections = await brief("--connections", "--runtime", "bun");
  const { rows } = connections;
  const timed = ["trip", "rate", "echo", "thousand", "beside", "regions", "reused", "fresh"];
  timed.push("socket-trip", "socket-stream", "socket-http");
  assert.deepEqual(rows.map(({ id }) => id), [...timed, "idle", ...timed.map((id) => `two-${id}`)]);
  for (const { id, value, baseline, met } of rows) {
    if (id === "idle") assert.deepEqual([value.median >= 250, met], [true, true]);
    else assert.ok(value.median > 0 && baseline.median > 0, id);
  }
});

test("the short table goes into the README and the page, connections first, and changes nothing else", async () => {
  const folder = scratchFolder("page");
  const pages = ["README.md", "docs/performance.md"];
  const read = (base, name) => readFileSync(join(base, name), "utf8");
  const around = (page) => page.split(/<!-- speed table.*?<!-- end -->/s);
  for (const name of pages) cpSync(join(root, name), join(folder, name));
  const rows = [...native.rows.filter(({ runtime }) => runtime === "bun"), ...connections.rows];
  await writePage(folder, { ...native, rows });
  for (const name of pages) {
    assert.deepEqual(around(read(folder, name)), around(read(root, name)));
    assert.match(read(folder, name), /^\| Work +\| Beside +\| Bun +\|\n.*\n\| Connection.*TCP: .*×/m);
  }
  assert.equal(read(folder, "docs/performance.svg").match(/>Bun</g).length, 4);
});

test("a row's ratio is the median of those within each round, and is what its target judges", () => {
  const samples = [{ value: 30, baseline: 10 }, { value: 20, baseline: 20 }, { value: 80, baseline: 40 }];
  const row = (target) => summarize({ id: "row", work: "Work", runtime: "bun", unit: "ns", target }, samples);
  assert.deepEqual(row().ratio, { median: 2, min: 1, max: 3 });
  assert.deepEqual([atMost(2), atMost(1.9), atLeast(2), atLeast(2.1)].map((target) => row(target).met), [
    true,
    false,
    true,
    false,
  ]);
});

test("rounds alternate their order", async () => {
  const order = [];
  for (const round of [0, 1, 2]) await inTurn(round, ["a", "b"], (name) => order.push(name));
  assert.equal(order.join(""), "abbaab");
});

test("the page is not written from part of a run, and an unknown row is refused", async () => {
  for (
    const [args, message] of [[["--write", "--rounds", "1"], /--write chooses/], [["--rows", "all"], /--rows takes/]]
  ) {
    const { code, stderr } = await run(bench(...args));
    assert.equal(code, 2);
    assert.match(stderr, message);
  }
});
