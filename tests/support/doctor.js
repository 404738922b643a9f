import assert from "node:assert/strict";

/** The checks of `rdma-ffi doctor`, in order. */
export const CHECKS = [
  "libraries",
  "kernel-modules",
  "devices",
  "device-nodes",
  "providers",
  "memlock",
  "descriptors",
  "ports",
  "gids",
  "fast-calls",
  "transfer",
  "connection",
];

/** Reads what `doctor --json` gave, checks what holds of every report, and returns the checks by name. */
export function readDoctor({ code, stdout, stderr }) {
  assert.ok(stdout.startsWith("{"), stdout + stderr);
  const { ok, checks } = JSON.parse(stdout);
  assert.deepEqual(checks.map(({ name }) => name), CHECKS);
  assert.deepEqual([ok, code], checks.some(({ status }) => status === "failed") ? [false, 1] : [true, 0]);
  for (const { name, status, fix } of checks) assert.equal(!!fix, status === "failed" || status === "warning", name);
  return Object.fromEntries(checks.map((check) => [check.name, check]));
}

/** Reads what `doctor --full --json` gave, and adds its self-tests by name, and the names that have each status. */
export function readFullReport({ code, stdout, stderr }) {
  assert.ok(stdout.startsWith("{"), stdout + stderr);
  const report = JSON.parse(stdout);
  const failed = [...report.checks, ...report.selfTests].some(({ status }) => status === "failed");
  assert.deepEqual([report.ok, code], failed ? [false, 1] : [true, 0]);
  return {
    ...report,
    tests: Object.fromEntries(report.selfTests.map((result) => [result.name, result])),
    named: (wanted) => report.selfTests.filter(({ status }) => status === wanted).map(({ name }) => name),
  };
}
