/**
 * The `rdma-ffi` command. It exits with 0 on success, 1 on failure and 2 on a mistake in the command line.
 *
 * @module
 */
import process from "node:process";
import { fileURLToPath } from "node:url";
import manifest from "../deno.json" with { type: "json" };
import { isUsageError, unknown } from "./usage.ts";

interface Command {
  summary: string;
  /** `run` takes the arguments after the command's name and this file, handles `--help` and gives the exit code. */
  load(): Promise<{ run(args: string[], program: string): number | Promise<number> }>;
}

const commands: Record<string, Command> = {
  devices: { summary: "List the RDMA devices, their ports and GIDs", load: () => import("./devices.ts") },
  doctor: { summary: "Check that RDMA works here, and say how to fix it", load: () => import("./doctor/mod.ts") },
  lab: {
    summary: "Run a command or a shell on Soft-RoCE or Soft-iWARP in a virtual machine",
    load: () => import("./lab/mod.ts"),
  },
  perf: { summary: "Measure latency and bandwidth between two machines", load: () => import("./perf/mod.ts") },
};

const help = `Usage: rdma-ffi COMMAND [OPTIONS]
       rdma-ffi help [COMMAND]

Commands:
${Object.entries(commands).map(([name, { summary }]) => `  ${name.padEnd(19)}${summary}`).join("\n")}

Options:
  -h, --help         Show this help, or after a command, that command's
  -v, -V, --version  Show the version`;

const VERSION_FLAGS = ["-v", "-V", "--version"];

async function dispatch([name = "help", ...args]: string[]): Promise<number> {
  const isCommand = Object.hasOwn(commands, name);
  if (name === "help" && args.length > 0 && args[0] !== "help") return await dispatch([args[0], "--help"]);
  if (["help", "--help", "-h"].includes(name)) console.log(help);
  else if (VERSION_FLAGS.includes(isCommand ? args[0] : name)) console.log(manifest.version);
  else if (isCommand) return await (await commands[name].load()).run(args, fileURLToPath(import.meta.url));
  else if (name.startsWith("-")) throw unknown("option", name, ["--help", "--version", ...Object.keys(commands)]);
  else throw unknown("command", name, [...Object.keys(commands), "help", "--version"]);
  return 0;
}

const args = process.argv.slice(2);
dispatch(args).then((code) => process.exitCode = code, (error) => {
  const invoked = Object.hasOwn(commands, args[0]) ? `rdma-ffi ${args[0]}` : "rdma-ffi";
  console.error(`${invoked}: ${error instanceof Error ? error.message : error}`);
  if (isUsageError(error)) console.error(`Try "${invoked} --help".`);
  process.exitCode = isUsageError(error) ? 2 : 1;
});
