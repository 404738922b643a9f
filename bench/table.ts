/** Rows as a Markdown table, which also reads well in a terminal. */
import type { Figure, Row } from "./rows.ts";

export const RUNTIME_NAMES = { deno: "Deno", bun: "Bun", node: "Node" };

export function formatNumber(value: number): string {
  const digits = Number.isInteger(value) || Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export const formatRatio = (ratio: number): string => `${ratio.toFixed(ratio < 0.1 ? 3 : ratio < 10 ? 2 : 1)}×`;

const range = ({ min, max }: Figure, format: (value: number) => string) => `${format(min)} to ${format(max)}`;

const COLUMNS: [title: string, cell: (row: Row) => string | null][] = [
  ["Work", (row) => row.work],
  ["Runtime", (row) => RUNTIME_NAMES[row.runtime]],
  ["Median", (row) => `${formatNumber(row.value.median)} ${row.unit}`],
  ["Against", (row) => row.baseline && `${row.against}: ${formatNumber(row.baseline.median)}`],
  ["Ratio", (row) => row.ratio && formatRatio(row.ratio.median)],
  ["Spread", (row) => row.ratio ? range(row.ratio, formatRatio) : range(row.value, formatNumber)],
  ["C, thread domain", (row) => row.unlocked && formatNumber(row.unlocked.median)],
  ["Target", (row) => row.target],
  ["Met", (row) => row.met === null ? null : row.met ? "yes" : "NO"],
];

/** A figure with its unit. Thousands of nanoseconds become microseconds. */
export function formatFigure(value: number, unit: Row["unit"]): string {
  if (unit === "ns" && value >= 1000) return `${formatNumber(value / 1000)} µs`;
  return `${formatNumber(unit === "ns" ? Math.round(value) : value)} ${unit === "M/s" ? "million" : unit}`;
}

/** A table from its columns, each of which starts with its title. */
export function layOut(columns: string[][]): string {
  const padded = columns.map((cells) => {
    const width = Math.max(...cells.map(({ length }) => length));
    return cells.map((text) => text.padEnd(width)).toSpliced(1, 0, "-".repeat(width));
  });
  return padded[0].map((_, line) => `| ${padded.map((cells) => cells[line]).join(" | ")} |`).join("\n");
}

export function formatTable(rows: Row[]): string {
  return layOut(
    COLUMNS.filter(([, cell]) => rows.some(cell)).map(([title, cell]) => {
      const isRepeat = (i: number) => title === "Work" && rows[i - 1]?.id === rows[i].id;
      return [title, ...rows.map((row, i) => isRepeat(i) ? "" : cell(row) ?? "")];
    }),
  );
}
