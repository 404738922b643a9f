/** `node tests/stand-in/run.js [--link roce|efa] [--card late|hollow] COMMAND...` runs a command on a fresh fabric. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import process from "node:process";
import { createFabric } from "./build.js";

const args = process.argv.slice(2);
const options = {};
while (["--link", "--card"].includes(args[0])) options[args.shift().slice(2)] = args.shift();
if (args.length === 0 || args[0].startsWith("-")) {
  console.error(
    "Usage: node tests/stand-in/run.js [--link infiniband|roce|efa] [--card prompt|late|hollow] COMMAND...",
  );
  process.exit(2);
}

const fabric = createFabric(options);
try {
  const child = spawn(args[0], args.slice(1), { stdio: "inherit", env: { ...process.env, ...fabric.env } });
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
  const [code, signal] = await once(child, "exit");
  if (signal) console.error(`${args[0]} ended with ${signal}`);
  process.exitCode = code ?? 128 + constants.signals[signal];
} finally {
  fabric.remove();
}
