/** `npm test [-- [OPTION...] [PATH...]]`. docs/contributing.md describes it. */
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { root, runtimes } from "../../tests/support/runtimes.js";
import { hasDevice, packages, setUp } from "../setup.js";
import { checks } from "./checks.js";
import { forgetRecords, RECORDED, recording } from "./coverage.js";
import { tally, testCommand } from "./harnesses.js";
import { findFiles, plan, takeNext } from "./plan.js";
import { Shell } from "./shell.js";
import { borrows, homeOf, needsLab, tiers } from "./tiers.js";

/** It reads what the other tiers have recorded. */
const LAST = "tests/project/docs/calls.test.js";
/** It starts Deno and Bun in a lab of its own, again and again. */
const DOCTOR = "tests/project/cli/doctor.test.js";
/** These reach the npm registry, which may take extra certificates. */
const USES_NPM = /^tests\/(project\/package|arm64)\//;
const MOST_LANES = 3;

const certificates = process.env.NODE_EXTRA_CA_CERTS;
const quiet = {
  NO_COLOR: "1",
  FORCE_COLOR: undefined,
  DENO_NO_UPDATE_CHECK: "1",
  RUST_BACKTRACE: undefined,
  // Node would parse them at each start, which takes seconds in a lab.
  NODE_EXTRA_CA_CERTS: undefined,
};
const total = { passed: 0, failed: 0, skipped: 0 };
const failures = [];

function summary({ passed, failed, skipped }) {
  return `${passed} passed, ${failed} failed${skipped ? `, ${skipped} skipped` : ""}`;
}

function report(label, { seconds, output }, counts, verbose) {
  for (const kind of Object.keys(total)) total[kind] += counts[kind];
  if (counts.failed || verbose) console.log(output.trimEnd().replace(/^/gm, "    "));
  const detail = counts.problem ?? summary(counts);
  console.log(`${counts.failed ? "FAIL" : "ok  "} ${seconds.toFixed(1).padStart(6)} s  ${label} (${detail})`);
  if (counts.failed) failures.push(`${label} (${detail})`);
}

async function runChecks(limit) {
  const shell = new Shell(0, quiet);
  for (const [name, command] of Object.entries(checks())) {
    const [result] = await shell.run(command, limit);
    const passed = Number(result.code === 0);
    report(`check ${name}`, result, { passed, failed: 1 - passed, skipped: 0 });
  }
  await shell.close();
}

async function runTask(shell, task, { limit, verbose, recorded }) {
  const { tier, link, runtime, file } = task;
  const packaged = tiers[tier].labHosts > 0 || file === DOCTOR;
  const { env, remove } = tiers[tier].surroundings?.(link) ?? {};
  const variables = {
    TEST_TIER: tier,
    TEST_PACKAGED: packaged ? 1 : "",
    TEST_CALLS_RECORDED: recorded ? 1 : "",
    ...env,
    ...USES_NPM.test(file) && certificates && { NODE_EXTRA_CA_CERTS: certificates },
  };
  const usual = testCommand(runtime, file, limit, packaged);
  const command = recording(task, tiers[tier].launch?.(usual) ?? usual);
  const results = await shell.run(
    ["env", ...Object.entries(variables).map((pair) => pair.join("=")), ...command],
    limit,
  );
  remove?.();
  for (const [index, result] of results.entries()) {
    const places = [(link || tier !== homeOf(file)) && tier, link, results.length > 1 && `host ${index + 1}`];
    const where = places.filter(Boolean).join(", ");
    report(`${runtime.padEnd(5)} ${file}${where && ` on ${where}`}`, result, tally(runtime, result), verbose);
  }
}

/** Runs tasks until none is left that this lane may take. A lane that holds one back runs it afterwards. */
async function runLane(tasks, running, options) {
  let shell, last, task;
  try {
    while ((task = takeNext(tasks, last, [...running]))) {
      running.add(task);
      if (task.tier !== last?.tier) {
        await shell?.close();
        shell = new Shell(tiers[task.tier].labHosts ?? 0, quiet, tiers[task.tier].labDevice);
      }
      await runTask(shell, task, options);
      running.delete(last = task);
    }
  } finally {
    await shell?.close();
  }
}

function readCommandLine() {
  const list = { type: "string", multiple: true };
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      runtime: list,
      tier: list,
      link: list,
      limit: { type: "string", default: "300" },
      checks: { type: "boolean" },
      quick: { type: "boolean" },
    },
  });
  for (const [name, known] of Object.entries({ runtime: runtimes, tier: Object.keys(tiers), link: tiers.mlx5.links })) {
    if (values[name]?.some((value) => !known.includes(value))) throw new Error(`--${name} takes ${known.join(", ")}`);
  }
  if (!/^[1-9]\d*$/.test(values.limit)) throw new Error("--limit takes a whole number of seconds");
  return { values, paths: positionals };
}

async function main() {
  const { values, paths } = readCommandLine();
  const narrowed = paths.length > 0 || values.tier;
  const checksOnly = values.checks && !narrowed;
  const tasks = checksOnly ? [] : plan(paths, values);
  if (tasks.length === 0 && !checksOnly) throw new Error("These options leave no test to run");

  const isPlanned = (file) =>
    Object.keys(tiers).filter((tier) => tier === homeOf(file) || borrows(tier, file))
      .every((tier) => tasks.some((task) => task.file === file && task.runtime === "node" && task.tier === tier));
  const recorded = findFiles(RECORDED.map((folder) => join(root, folder))).every(isPlanned);
  if (recorded) forgetRecords();
  const options = { limit: Number(values.limit), verbose: paths.length > 0, recorded };

  const wanted = [...packages.rdma, ...packages.headers, ...packages.peers, ...packages.project];
  if (tasks.some(({ tier }) => tier === "arm64")) wanted.push(...packages.arm64);
  await setUp(wanted, { lab: tasks.some(needsLab), siw: tasks.some(({ tier }) => tiers[tier].labDevice === "siw") });
  if (values.checks || !narrowed) await runChecks(options.limit);
  for (const build of new Set(tasks.flatMap(({ tier }) => tiers[tier].builds ?? []))) build();

  // Each lane has a lab of its own, but on a real device they would share its ports and its counts of objects.
  // Tests outside a lab spend half their time waiting, so there a lane needs less than a core.
  const lanes = hasDevice() ? 1 : Math.min(availableParallelism() + (values.quick ? 1 : 0), MOST_LANES);
  const running = new Set();
  for (const batch of [tasks.filter(({ file }) => file !== LAST), tasks.filter(({ file }) => file === LAST)]) {
    await Promise.all(Array.from({ length: lanes }, () => runLane(batch, running, options)));
  }
}

try {
  await main();
} catch (error) {
  console.error(error.message);
  total.failed++;
  failures.push("the test run itself");
}
if (failures.length > 0) console.log(`\nFailed:\n${failures.map((failure) => `  ${failure}`).join("\n")}`);
console.log(`\n${summary(total)}`);
process.exitCode = total.failed > 0 ? 1 : 0;
