/** `npm run versions [-- [--on NAME] [--runtime NAME] [PATH...]]`. docs/contributing.md describes it. */
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { root, scriptCommand } from "../../tests/support/runtimes.js";
import { hasDevice, runAttached } from "../setup.js";
import { LINUX, newerKernel, newerRdmaCore, RDMA_CORE } from "./releases.js";

/** The variables with which the device tier's lab runs each release. enter.sh reads the `VERSIONS_` ones. */
const releases = {
  [`linux-${LINUX}`]: () => ({ ...newerKernel(), VERSIONS_LINUX: LINUX }),
  [`rdma-core-${RDMA_CORE}`]: () => ({ VERSIONS_FILES: newerRdmaCore(), VERSIONS_RDMA_CORE: RDMA_CORE }),
};

function main() {
  const names = Object.keys(releases);
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      on: { type: "string", multiple: true, default: names },
      runtime: { type: "string", multiple: true, default: ["node"] },
    },
  });
  if (!values.on.every((name) => names.includes(name))) throw new Error(`--on takes ${names.join(", ")}`);
  if (hasDevice()) throw new Error("The device tests would run on this machine's own device, and not in the lab");

  const args = ["--tier=device", ...values.runtime.map((name) => `--runtime=${name}`), "--", ...positionals];
  const failed = values.on.filter((name) => {
    console.log(`\nThe device tests on ${name}`);
    const env = { ...releases[name](), TEST_LAB_SET_UP: join(root, "scripts/versions/enter.sh") };
    return runAttached(scriptCommand("node", "scripts/test/main.js", args), env) !== 0;
  });
  if (failed.length > 0) throw new Error(`\nThe tests failed on ${failed.join(" and ")}`);
}

try {
  main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
