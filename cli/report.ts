/** What the commands that print a report share. */
import process from "node:process";
import { UsageError } from "./usage.ts";

/** The options' part of a report's help. */
export const REPORT_OPTIONS = `Options:
  -d, --device NAME  Only this device, such as mlx5_0
  --json             Print JSON
  -h, --help         Show this help`;

/** The same options, for `parseFlags`. */
export const REPORT_FLAGS = {
  device: { type: "string", short: "d" },
  json: { type: "boolean" },
  help: { type: "boolean", short: "h" },
} as const;

/** Checks the values of {@link REPORT_FLAGS}. */
export function reportOptions<Values extends { device?: string }>(values: Values): Values {
  if (values.device?.trim() === "") throw new UsageError("--device needs a name");
  return { ...values, device: values.device?.trim() };
}

/** Prints a report as JSON. A 64-bit value becomes decimal text, since readers of JSON round large numbers. */
export function printJson(report: unknown): void {
  console.log(JSON.stringify(report, (_, value) => typeof value === "bigint" ? String(value) : value, 2));
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };

/** A colour or weight of text. */
export type Style = keyof typeof STYLES;

/** Styles text if standard output is a terminal that wants it. */
export function paint(style: Style, text: string): string {
  const wanted = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return wanted ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

/** Lines up rows of cells in columns. */
export function columns(rows: string[][], indent: string): string[] {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) => (indent + row.map((cell, column) => cell.padEnd(width(column))).join("  ")).trimEnd());
}

/** A size in the largest binary unit that leaves it at 1 or more, such as "8 MiB". */
export function formatBytes(bytes: number): string {
  const units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = Math.max(0, units.findLastIndex((_, power) => bytes >= 1024 ** power));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}
