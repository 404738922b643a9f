/** Puts a run's table, and for the native table its chart, into docs/performance.md. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { output } from "../tests/support/process.js";
import { executable } from "../tests/support/runtimes.js";
import { drawChart } from "./chart.ts";
import { formatReport, type Report } from "./report.ts";

/** Rewrites the page in `folder`, and gives the files that it wrote. */
export async function writePage(folder: string, report: Report): Promise<string[]> {
  const [page, chart] = ["performance.md", "performance.svg"].map((name) => join(folder, name));
  const marked = new RegExp(`(<!-- ${report.table} table.*?-->).*?(<!-- end -->)`, "s");
  const text = readFileSync(page, "utf8");
  if (!marked.test(text)) throw new Error(`${page} has no marks for the ${report.table} table`);
  writeFileSync(page, text.replace(marked, (_, begin, end) => `${begin}\n\n${formatReport(report)}\n\n${end}`));
  if (report.table !== "native") return [page];
  writeFileSync(chart, drawChart(report.rows));
  await output([executable("deno"), "fmt", "--permit-no-files", chart]);
  return [page, chart];
}
