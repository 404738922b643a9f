/** `npm run bench`: measures the library beside C, perftest and pyverbs, its connections beside TCP, and on Soft-RoCE. */
import process from "node:process";
import { parseArgs } from "node:util";
import { isUsageError, UsageError } from "../cli/usage.ts";
import { root, type Runtime, runtimes } from "../tests/support/runtimes.js";
import { CONNECTION_ROWS, connectionSuites } from "./connections/suites.ts";
import { measureInLab } from "./lab/host.ts";
import { LAB_ROWS } from "./lab/suites.ts";
import { NATIVE_ROWS, nativeSuites } from "./native/suites.ts";
import { PAGE_ROWS, writePage } from "./page.ts";
import { formatReport, makeReport, type Report } from "./report.ts";
import { measureRows, type Settings } from "./rows.ts";

const help = `Usage: npm run bench -- [OPTIONS]

Options:
  --connections    Measure listen and connect beside TCP, at native speed
  --lab            Measure on Soft-RoCE in the lab, instead of at native speed
  --rows A,B       Measure only these rows
                     ${NATIVE_ROWS.join(", ")}
                     With --connections: ${CONNECTION_ROWS.join(", ")}
                     With --lab: ${LAB_ROWS.join(", ")}
  --runtime A,B    Measure only on these, of ${runtimes.join(", ")}
  --rounds N       Alternating rounds (default 5)
  --scale X        Multiply the length of each measurement (default 1)
  --json           Print the rows as data
  --write          Measure the short table of the README and docs/performance.md, and rewrite it and the chart
  -h, --help       Show this help`;

function chosen<T extends string>(flag: string, given: string[] | undefined, all: readonly T[]): T[] {
  const names = given?.flatMap((list) => list.split(",")) ?? [...all];
  const unknown = names.find((name) => !all.includes(name as T));
  if (unknown !== undefined) throw new UsageError(`${flag} takes ${all.join(", ")}, not ${JSON.stringify(unknown)}`);
  return all.filter((name) => names.includes(name));
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    args: process.argv.slice(2),
    options: {
      rows: { type: "string", multiple: true },
      runtime: { type: "string", multiple: true },
      rounds: { type: "string", default: "5" },
      scale: { type: "string", default: "1" },
      connections: { type: "boolean" },
      lab: { type: "boolean" },
      write: { type: "boolean" },
      json: { type: "boolean" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) return console.log(help);
  const settings: Settings = {
    runtimes: chosen<Runtime>("--runtime", values.runtime, runtimes),
    rounds: Number(values.rounds),
    scale: Number(values.scale),
  };
  if (!Number.isInteger(settings.rounds) || settings.rounds < 1) throw new UsageError("--rounds must be 1 or more");
  if (!(settings.scale > 0 && settings.scale <= 100)) throw new UsageError("--scale must be above 0, and at most 100");
  if (
    values.write &&
    (values.rows || values.runtime || values.lab || values.connections || settings.rounds < 5 || settings.scale < 1)
  ) {
    throw new UsageError("--write chooses its own rows, and needs every runtime, full length and at least 5 rounds");
  }
  if (values.lab && values.connections) throw new UsageError("--lab and --connections are two tables; choose one");

  const print = (report: Report) => console.log(values.json ? JSON.stringify(report, null, 2) : formatReport(report));
  if (values.write) {
    const suites = [
      ...connectionSuites(settings, Object.keys(PAGE_ROWS.connections)),
      ...await nativeSuites(settings, Object.keys(PAGE_ROWS.native)),
    ];
    const report = await makeReport("page", settings, await measureRows(suites, settings.rounds));
    print(report);
    return console.error(`Wrote ${(await writePage(root, report)).join(", ")}`);
  }

  const table = values.lab ? "lab" : values.connections ? "connections" : "native";
  const all = { native: NATIVE_ROWS, connections: CONNECTION_ROWS, lab: LAB_ROWS }[table];
  const names = chosen<string>("--rows", values.rows, all);
  const suites = values.connections ? connectionSuites : nativeSuites;
  const rows = values.lab
    ? measureInLab(settings, names)
    : await measureRows(await suites(settings, names), settings.rounds);
  print(await makeReport(table, settings, rows));
}

main().catch((error) => {
  console.error(isUsageError(error) ? `${error.message}\nTry "npm run bench -- --help".` : error);
  process.exitCode = isUsageError(error) ? 2 : 1;
});
