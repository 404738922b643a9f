/** A whole run: its rows, and the machine and versions that they were measured with. */
import { cpus } from "node:os";
import process from "node:process";
import { output } from "../tests/support/process.js";
import { executable } from "../tests/support/runtimes.js";
import type { Row, Settings } from "./rows.ts";
import { formatTable, RUNTIME_NAMES } from "./table.ts";

const DEVICES = {
  native: "At native speed, on libmlx5 or libefa over a card that moves no data",
  connections:
    "At native speed: in one thread on a provider that only copies, and in two processes on libmlx5's stand-in",
  page: "The rows of the short table",
  lab: "Emulated: on Soft-RoCE in the lab",
};

export interface Report {
  table: keyof typeof DEVICES;
  device: string;
  date: string;
  machine: string;
  versions: Record<string, string>;
  rounds: number;
  rows: Row[];
}

export async function versionOf(program: string): Promise<string> {
  return /\d+\.\d+\.\d+/.exec(await output([program, "--version"]))![0];
}

export async function makeReport(table: Report["table"], settings: Settings, rows: Row[]): Promise<Report> {
  const versions: Record<string, string> = {};
  for (const runtime of settings.runtimes) versions[RUNTIME_NAMES[runtime]] = await versionOf(executable(runtime));
  if (table !== "lab") versions.gcc = await versionOf("gcc");
  return {
    table,
    device: DEVICES[table],
    date: new Date().toISOString().slice(0, 10),
    machine: `${cpus().length} CPUs (${cpus()[0].model.trim()}, ${process.arch})`,
    versions,
    rounds: settings.rounds,
    rows,
  };
}

export function formatSetting({ date, machine, versions }: Report): string {
  const tools = Object.entries(versions).map((entry) => entry.join(" ")).join(", ");
  return `Measured on ${date}, on ${machine}, with ${tools}.`;
}

export function formatReport(report: Report): string {
  const { device, rounds, rows } = report;
  const judged = rows.filter(({ met }) => met !== null);
  return [
    `${device}. ${formatSetting(report)}`,
    formatTable(rows),
    `Medians of ${rounds} alternating round${rounds === 1 ? "" : "s"}; the spread is from the least to the greatest. ` +
    `${judged.filter(({ met }) => met).length} of ${judged.length} targets are met.`,
  ].join("\n\n");
}
