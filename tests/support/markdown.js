/** Reads the README and the pages under docs/. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./runtimes.js";

const FENCE = /^( *)(`{3,})(\w*).*\n([^]*?)^ *\2$/gm;
const EXTENSIONS = { ts: "ts", typescript: "ts", js: "js", javascript: "js" };

/** The path of each page, from the checkout's root. */
export function pages() {
  const docs = readdirSync(join(root, "docs"), { recursive: true }).map((name) => join("docs", name));
  return [...readdirSync(root), ...docs].filter((path) => path.endsWith(".md")).sort();
}

export const readPage = (path) => readFileSync(join(root, path), "utf8");

/** The fenced blocks of a page. `line` is that of the code's start, and only code to be run has an `extension`. */
export function blocks(text) {
  return [...text.matchAll(FENCE)].map(({ 3: language, 4: code, index }) => ({
    language,
    extension: EXTENSIONS[language],
    code,
    line: text.slice(0, index).split("\n").length + 1,
  }));
}

/** The sample that a page begins with, which a reader can paste and run. Two pages begin with a fragment. */
export function firstProgram(path) {
  if (["docs/contributing.md", "docs/performance.md"].includes(path)) return undefined;
  return blocks(readPage(path)).find(({ extension }) => extension);
}

/** The targets of a page's links and images, outside code. */
export function links(text) {
  const prose = text.replace(FENCE, "").replace(/`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|\b(?:src|href)="([^"]+)"/gm)]
    .map((match) => match.slice(1).find(Boolean));
}

/** The anchors that GitHub gives a page's headings. */
export function anchors(text) {
  const seen = new Map();
  return [...text.replace(FENCE, "").matchAll(/^#+ +(.*)$/gm)].map(([, heading]) => {
    const anchor = heading.toLowerCase().replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    const count = seen.get(anchor) ?? 0;
    seen.set(anchor, count + 1);
    return count === 0 ? anchor : `${anchor}-${count}`;
  });
}

/** The rows of a page's tables, each as its cells by their column's heading. */
export function tableRows(text) {
  return [...text.replace(FENCE, "").matchAll(/(^\|.*\n)+/gm)].flatMap(([table]) => {
    const cells = (line) => line.split(/(?<!\\)\|/).slice(1, -1).map((cell) => cell.trim());
    const [headings, , ...rows] = table.trimEnd().split("\n").map(cells);
    return rows.map((row) => Object.fromEntries(row.map((cell, index) => [headings[index], cell])));
  });
}
