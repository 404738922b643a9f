import process from "node:process";
import { paint, printJson, REPORT_FLAGS, REPORT_OPTIONS, reportOptions } from "../report.ts";
import { parseFlags, UsageError } from "../usage.ts";
import { type Check, examine } from "./examine.ts";
import { examineFully, summarize, work, WORKER_VARIABLE } from "./full/mod.ts";

const help = `Usage: rdma-ffi doctor [OPTIONS]

Checks the libraries, kernel modules, device nodes, provider plugins, limits, ports, GIDs and the fast
call path. Then it moves data on each active port: between two queue pairs, and through RDMA CM. It changes
nothing, and prints the fix for each problem. Run it as the user who will run your program.

${REPORT_OPTIONS}
  --full             Also test each feature that the device claims, and print a report for a bug report
  --timeout SECONDS  With --full, how long each of those tests may take (30)

The exit code is 1 if a check or a test failed. A warning leaves it at 0.`;

const COLOURS = { ok: "green", warning: "yellow", failed: "red", skipped: "dim" } as const;
const [STATUS_WIDTH, NAME_WIDTH] = [9, 16];

function format({ name, status, detail, fix }: Check): string {
  const margin = (label: string) => `\n${" ".repeat(STATUS_WIDTH)}${label.padEnd(NAME_WIDTH)}`;
  const block = (text: string) => text.replaceAll("\n", margin(""));
  const head = paint(COLOURS[status], status.padEnd(STATUS_WIDTH)) + name.padEnd(NAME_WIDTH);
  return head + block(detail) + (fix ? paint("bold", margin("  to fix:")) + block(fix) : "");
}

function verdict(checks: Check[]): string {
  const count = (wanted: Check["status"]) => checks.filter(({ status }) => status === wanted).length;
  const [failures, warnings] = [count("failed"), count("warning")];
  if (failures > 0) return `${failures} of ${checks.length} checks failed.`;
  const passed = (wanted: string) => checks.some(({ name, status }) => name === wanted && status === "ok");
  const outcome = !passed("transfer")
    ? "No check failed"
    : passed("connection")
    ? "RDMA works here"
    : "Queue pairs work here";
  return warnings === 0 ? `${outcome}.` : `${outcome}, with ${warnings} warning${warnings > 1 ? "s" : ""}.`;
}

const FLAGS = { ...REPORT_FLAGS, full: { type: "boolean" }, timeout: { type: "string" } } as const;

function timeLimit({ full, timeout }: { full?: boolean; timeout?: string }): number {
  if (timeout !== undefined && !full) throw new UsageError("--timeout goes with --full");
  const seconds = Number(timeout ?? 30);
  if (seconds >= 1 && seconds <= 86400) return seconds;
  throw new UsageError(`--timeout must be from 1 to 86400 seconds, not ${JSON.stringify(timeout)}`);
}

/** Runs `rdma-ffi doctor`. */
export async function run(args: string[], program: string): Promise<number> {
  if (process.send && process.env[WORKER_VARIABLE]) return await work();
  const options = reportOptions(parseFlags({ args, options: FLAGS }).values);
  if (options.help) {
    console.log(help);
    return 0;
  }
  const seconds = timeLimit(options);
  const print = (text: string) => options.json || console.log(text);
  const checks: Check[] = [];
  for await (const check of examine(options.device)) {
    checks.push(check);
    print(format(check));
  }
  print(`\n${verdict(checks)}`);
  const full = options.full ? await examineFully({ ...options, program, seconds, print, format }) : undefined;
  if (full) print(`\n${summarize(full)}`);
  const ok = [...checks, ...full?.selfTests ?? []].every(({ status }) => status !== "failed");
  if (options.json) printJson({ ok, checks, ...full });
  return ok ? 0 : 1;
}
