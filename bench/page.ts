/** Puts the short table into the README and docs/performance.md, and draws that page's chart. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { output } from "../tests/support/process.js";
import { executable } from "../tests/support/runtimes.js";
import { drawChart } from "./chart.ts";
import { formatSetting, type Report } from "./report.ts";
import type { Row } from "./rows.ts";
import { formatFigure, formatRatio, layOut, RUNTIME_NAMES } from "./table.ts";

/** The rows of the short table, by the full table that each is from, with what the page calls them. */
export const PAGE_ROWS = {
  connections: {
    "trip": "Connection: 64-byte round trip",
    "two-trip": "The same, between two processes",
    "rate": "Connection: stream of 64-byte messages",
    "reused": "Connection: 1 MiB message",
  },
  native: {
    "single": "Post a request and poll it",
    "pyverbs": "The same",
    "batch": "The same, 32 a call",
    "awaited-1": "One awaited write",
    "perftest": "8-byte writes a second",
  },
};

const PANELS = ["trip", "rate", "single", "perftest"];
const MARKED = /(<!-- speed table.*?-->).*?(<!-- end -->)/s;

function shortTable(groups: Row[][]): string {
  const beside = (rows: Row[]): string => {
    const figures = rows.map(({ baseline }) => baseline!.median).sort((a, b) => a - b);
    const ends = [figures[0], figures.at(-1)!].map((figure) => formatFigure(figure, rows[0].unit));
    return `${rows[0].against}: ${[...new Set(ends)].join(" to ")}`;
  };
  const cell = ({ value, unit, ratio }: Row) => `${formatFigure(value.median, unit)}, ${formatRatio(ratio!.median)}`;
  return layOut([
    ["Work", ...groups.map(([{ work }]) => work)],
    ["Beside", ...groups.map(beside)],
    ...groups[0].map(({ runtime }, i) => [RUNTIME_NAMES[runtime], ...groups.map((rows) => cell(rows[i]))]),
  ]);
}

/** Rewrites the files of the checkout at `root`, and gives their paths. */
export async function writePage(root: string, report: Report): Promise<string[]> {
  const groups = Object.entries({ ...PAGE_ROWS.connections, ...PAGE_ROWS.native })
    .map(([id, work]) => report.rows.filter((row) => row.id === id).map((row) => ({ ...row, work })));
  const table = shortTable(groups);
  const files = ["README.md", "docs/performance.md", "docs/performance.svg"].map((name) => join(root, name));
  for (const [file, content] of [[files[0], table], [files[1], `${table}\n\n${formatSetting(report)}`]]) {
    const text = readFileSync(file, "utf8");
    if (!MARKED.test(text)) throw new Error(`${file} has no marks for the table`);
    writeFileSync(file, text.replace(MARKED, (_, begin, end) => `${begin}\n\n${content}\n\n${end}`));
  }
  writeFileSync(files[2], drawChart(groups.filter(([{ id }]) => PANELS.includes(id))));
  await output([executable("deno"), "fmt", "--permit-no-files", files[2]]);
  return files;
}
