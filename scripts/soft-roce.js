/** `npm run soft-roce`. docs/soak.md describes it. */
import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { cliCommand, root } from "../tests/support/runtimes.js";
import { packages, runAttached, setUp } from "./setup.js";
import { LINUX, newerKernel } from "./versions/releases.js";

const SOURCE = "tests/soak/soft-roce";
const PROGRAM = "build/soft-roce";

async function main() {
  const { values: { linux, trace, rounds } } = parseArgs({
    options: { linux: { type: "string" }, trace: { type: "boolean" }, rounds: { type: "string", default: "0" } },
  });
  if (linux !== undefined && linux !== LINUX) throw new Error(`--linux takes ${LINUX}`);
  if (!/^\d{1,6}$/.test(rounds)) throw new Error("--rounds takes a whole number from 0 to 999999");

  await setUp([...packages.rdma, ...packages.headers, ...packages.lab], { lab: !linux });
  mkdirSync(join(root, "build"), { recursive: true });
  const sources = readdirSync(join(root, SOURCE)).filter((name) => name.endsWith(".c")).map((name) =>
    join(SOURCE, name)
  );
  const inLab = cliCommand("node", ["lab", "--", PROGRAM, rounds, ...(trace ? ["trace"] : [])]);
  return runAttached(["gcc", "-O2", "-Wall", "-Werror", "-o", PROGRAM, ...sources, "-libverbs"]) ||
    runAttached(inLab, linux && newerKernel());
}

try {
  process.exitCode = await main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}
