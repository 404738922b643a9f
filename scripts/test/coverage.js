/** Records which functions the tests of the C level run on each tier. docs/calls.md is checked against that. */
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../tests/support/runtimes.js";

/** The tests that are recorded, on Node. Recording changes what the JIT does, so the others are left alone. */
export const RECORDED = ["tests/device/ffi", "tests/mlx5/ffi", "tests/efa/ffi", "tests/provider/ffi", "tests/ofed/ffi"];

/** The folder that holds the records. */
export const RECORDS = join(root, "build/coverage");

const recordsOf = (path) => join(RECORDS, path);

export function forgetRecords() {
  for (const folder of RECORDED) rmSync(recordsOf(folder), { recursive: true, force: true });
}

/** The command that runs a test file, made to record if it is in {@link RECORDED}. It counts for the tier that ran it. */
export function recording({ tier, runtime, file }, command) {
  const recorded = runtime === "node" && RECORDED.some((folder) => file.startsWith(`${folder}/`));
  return recorded ? ["env", `NODE_V8_COVERAGE=${recordsOf(`tests/${tier}/ffi`)}`, ...command] : command;
}

/** The names of the package's functions that the tests in one of {@link RECORDED} ran. */
export function functionsRun(folder) {
  const scripts = readdirSync(recordsOf(folder))
    .flatMap((name) => JSON.parse(readFileSync(join(recordsOf(folder), name), "utf8")).result);
  const functions = scripts.filter(({ url }) => url.includes("/dist/")).flatMap(({ functions }) => functions);
  return new Set(functions.filter(({ ranges }) => ranges[0].count > 0).map(({ functionName }) => functionName));
}
