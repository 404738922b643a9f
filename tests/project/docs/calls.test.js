import assert from "node:assert/strict";
import process from "node:process";
import test from "node:test";
import * as c from "rdma-ffi/c";
import { librarySurface } from "../../../scripts/surface/library.js";
import { functionsRun, RECORDED } from "../../../scripts/test/coverage.js";
import { readPage, tableRows } from "../../support/markdown.js";
import { output } from "../../support/process.js";
import { root } from "../../support/runtimes.js";

const quoted = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, text]) => text);
const rows = tableRows(readPage("docs/calls.md")).filter((row) => "C call" in row).flatMap((row) =>
  quoted(row["C call"]).map((call) => ({
    call,
    counterpart: row["Counterpart"],
    tiers: row["Has run on"].split(", ").map((tier) => tier.toLowerCase()).filter((tier) => tier !== "rdma-core 56"),
  }))
);

test("every export of rdma-ffi/c has one row, and there is no other", () => {
  assert.deepEqual(rows.map(({ call }) => call).sort(), Object.keys(c).sort());
});

test("every counterpart exists, and a call without one says what to do", () => {
  const names = new Set();
  for (const [key, paths] of Object.entries(librarySurface())) {
    const [entry, name] = key.split(" ");
    if (entry === "rdma-ffi" || entry === "rdma-ffi/exp") { for (const path of ["", ...paths]) names.add(name + path); }
  }
  const missing = rows.flatMap(({ counterpart }) => quoted(counterpart)).filter((name) => !names.has(name));
  assert.deepEqual(missing, []);
  const vague = rows.filter(({ counterpart }) => quoted(counterpart).length === 0 && !/^None\b/.test(counterpart));
  assert.deepEqual(vague, []);
});

test("every call was run by a test of each tier that its row claims", async () => {
  if (!process.env.TEST_CALLS_RECORDED) {
    const tiers = RECORDED.flatMap((folder) => ["--tier", folder.split("/")[1]]);
    const runner = [process.execPath, "scripts/test/main.js", "--runtime", "node", ...tiers, ...RECORDED];
    await output(runner, { cwd: root, timeout: 500_000 });
  }
  const [device, mlx5, efa, ...providers] = RECORDED.map(functionsRun);
  const evidence = { "soft-roce": [device], libmlx5: [mlx5], libefa: [efa], "test provider": providers };
  const unbacked = rows.flatMap(({ call, tiers }) =>
    tiers.filter((tier) => !evidence[tier]?.some((names) => names.has(c[call].name))).map((tier) => `${call}: ${tier}`)
  );
  assert.deepEqual(unbacked, []);
  // Soft-RoCE has no DC, so a record that lists this call lists calls that never ran.
  assert.equal(device.has("ibv_exp_arm_dct"), false);
});
