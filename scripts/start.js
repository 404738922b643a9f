/** `npm start [-- --lab rxe|siw]`: the first example, between two processes. */
import process from "node:process";
import { parseArgs } from "node:util";
import { start } from "../tests/support/process.js";
import { cliCommand, scriptCommand } from "../tests/support/runtimes.js";
import { hasDevice, packages, runAttached, setUp } from "./setup.js";

const EXAMPLE = "examples/first-transfer.ts";
const LAB_DEVICES = { rxe: "Soft-RoCE", siw: "Soft-iWARP" };

async function transfer() {
  const server = start(scriptCommand("node", EXAMPLE, ["--port", "0"]));
  const [, port] = await server.line(/listening on port (\d+)/);
  const client = start(scriptCommand("node", EXAMPLE, ["--port", port, "127.0.0.1"]));
  if ((await client.exited).code !== 0) server.kill();
  let failed = false;
  for (const [name, child] of Object.entries({ server, client })) {
    const { code, stdout, stderr } = await child.exited;
    console.log(`\n${(stdout + stderr).trimEnd().replace(/^/gm, `${name} | `)}`);
    failed ||= code !== 0;
  }
  return failed ? 1 : 0;
}

function readOptions() {
  try {
    const { values } = parseArgs({ options: { "lab": { type: "string" }, "no-setup": { type: "boolean" } } });
    if (Object.hasOwn(LAB_DEVICES, values.lab ?? "rxe")) return values;
    throw new Error(`--lab takes rxe or siw, not ${JSON.stringify(values.lab)}`);
  } catch (error) {
    console.error(`${error.message}\nUsage: npm start [-- --lab rxe|siw]`);
    process.exit(2);
  }
}

const options = readOptions();
if (options["no-setup"]) {
  process.exitCode = await transfer();
} else if (hasDevice() && !options.lab) {
  await setUp(packages.rdma, { lab: false });
  console.log(`Running ${EXAMPLE} as server and client on this machine's RDMA device.`);
  process.exitCode = await transfer();
} else {
  const device = options.lab ?? "rxe";
  await setUp(packages.rdma, { lab: true, siw: device === "siw" });
  const why = options.lab ? "" : "There is no RDMA device here, so ";
  console.log(`${why}${EXAMPLE} runs on ${LAB_DEVICES[device]} in the lab, a virtual machine.`);
  console.log("Its times are the virtual machine's, and say nothing of hardware.");
  const inside = scriptCommand("node", "scripts/start.js", ["--no-setup"]);
  process.exitCode = runAttached(cliCommand("node", ["lab", "--device", device, "--", ...inside]));
}
