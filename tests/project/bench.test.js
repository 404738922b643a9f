import assert from "node:assert/strict";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { writePage } from "#source/bench/page";
import { atLeast, atMost, inTurn, summarize } from "#source/bench/rows";
import { output, run } from "../support/process.js";
import { root, runtimes, scriptCommand } from "../support/runtimes.js";
import { scratchFolder } from "../support/scratch.js";

const bench = (...args) => scriptCommand("deno", "bench/main.ts", args, { denoFlags: ["-A"] });

const FAST_PATHS = ["single", "batch", "empty"].flatMap((id) => [id, `mixed-${id}`]);
const SCALING = ["pairs", "awaited-pairs", "in-flight"];
const JUDGED = [...FAST_PATHS, ...SCALING, "awaited", "heap-growth", "collections", "start-package"];

test("the native benchmark gives every row on every runtime, and can write them into its page", async () => {
  const report = JSON.parse(await output(bench("--json", "--rounds", "1", "--scale", "0.01"), { timeout: 400_000 }));
  const expected = [...JUDGED, "rebuilt"].flatMap((id) => runtimes.map((runtime) => `${id} ${runtime}`));
  assert.deepEqual(
    report.rows.map(({ id, runtime }) => `${id} ${runtime}`).sort(),
    [...expected, "start-source deno", "start-source bun"].sort(),
  );
  for (const { id, runtime, value, against, baseline, ratio, ratioToC, target, met, samples } of report.rows) {
    const name = `${id} on ${runtime}`;
    assert.equal(samples.length, 1, name);
    assert.equal(typeof met, JUDGED.includes(id) ? "boolean" : "object", name);
    assert.equal(target === null, met === null, name);
    assert.ok(Number.isFinite(value.median), name);
    if (id === "heap-growth" || id === "collections") continue;
    assert.ok(value.median > 0 && baseline.median > 0, name);
    assert.equal(ratio.median, value.median / baseline.median, name);
    if (!FAST_PATHS.includes(id)) continue;
    assert.equal(against, runtime === "node" ? "koffi" : "C", name);
    assert.equal(ratioToC?.median > 0, runtime === "node", name);
  }

  const folder = scratchFolder("page");
  const read = (name) => readFileSync(join(folder, name), "utf8");
  const around = (page) => page.split(/<!-- native table.*?<!-- end -->/s);
  copyFileSync(join(root, "docs/performance.md"), join(folder, "performance.md"));
  const before = read("performance.md");
  await writePage(folder, report);
  assert.deepEqual(around(read("performance.md")), around(before));
  assert.match(read("performance.md"), /^\| Heap growth, 0.1 million operations +\| Deno +\|/m);
  assert.equal(read("performance.svg").match(/ ns, [\d.]+× C/g).length, 4 * runtimes.length);
  const native = read("performance.md").split("## In the lab")[0];
  await writePage(folder, { ...report, table: "lab", device: "Emulated for a test" });
  assert.match(read("performance.md").slice(native.length), /^## In the lab\s+<!--.*-->\s+Emulated for a test\./);
});

test("the table of connections has every row, in one thread and in two processes", async () => {
  const args = ["--connections", "--runtime", "bun", "--json", "--rounds", "1", "--scale", "0.005"];
  const { rows } = JSON.parse(await output(bench(...args), { timeout: 400_000 }));
  const timed = ["trip", "rate", "echo", "thousand", "beside", "regions", "reused", "fresh"];
  assert.deepEqual(rows.map(({ id }) => id), [...timed, "idle", ...timed.map((id) => `two-${id}`)]);
  for (const { id, value, baseline, met } of rows) {
    if (id === "idle") assert.deepEqual([value.median >= 250, met], [true, true]);
    else assert.ok(value.median > 0 && baseline.median > 0, id);
  }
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
    const [args, message] of [[["--write", "--rounds", "1"], /--write needs/], [["--rows", "all"], /--rows takes/]]
  ) {
    const { code, stderr } = await run(bench(...args));
    assert.equal(code, 2);
    assert.match(stderr, message);
  }
});
