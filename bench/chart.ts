/** Draws rows as an SVG: a panel of bars for each kind of work, with its own scale. */
import type { Row } from "./rows.ts";
import { formatFigure, RUNTIME_NAMES } from "./table.ts";

const [PANEL_WIDTH, PANEL_HEIGHT, TOP] = [420, 180, 44];
const [LABEL_WIDTH, LONGEST_BAR, BAR_PITCH] = [130, 190, 23];
const COLOURS = { library: "#0b6bcb", baseline: "#9aa3ad", text: "#1f2328" };

interface Bar {
  label: string;
  figure: number;
  ours?: boolean;
}

/** A baseline that is measured in each runtime, as TCP is, has a bar beside each. */
function barsOf(rows: Row[]): Bar[] {
  const ours = ({ runtime, value }: Row): Bar => ({ label: RUNTIME_NAMES[runtime], figure: value.median, ours: true });
  const [{ against, baseline, unlocked }] = rows;
  if (rows.some((row) => row.baseline!.median !== baseline!.median)) {
    return rows.flatMap((
      row,
    ) => [ours(row), { label: `${ours(row).label}, ${against}`, figure: row.baseline!.median }]);
  }
  return [
    ...rows.map(ours),
    { label: against!, figure: baseline!.median },
    ...unlocked ? [{ label: "C, thread domain", figure: unlocked.median }] : [],
  ];
}

const text = (x: number, y: number, content: string, more = "") => `<text x="${x}" y="${y}"${more}>${content}</text>`;

function panel(rows: Row[], index: number): string[] {
  const [left, top] = [index % 2 * PANEL_WIDTH, TOP + (index >> 1) * PANEL_HEIGHT];
  const [{ work, unit }] = rows;
  const bars = barsOf(rows);
  const longest = Math.max(...bars.map(({ figure }) => figure));
  return [
    text(left + 16, top + 16, `${work} (${unit === "ns" ? "less" : "more"} is better)`, ' font-weight="bold"'),
    ...bars.flatMap(({ label, figure, ours }, i) => {
      const [x, y] = [left + LABEL_WIDTH, top + 28 + i * BAR_PITCH];
      const width = Math.max(1, Math.round(figure / longest * LONGEST_BAR));
      return [
        text(x - 8, y + 13, label, ' text-anchor="end"'),
        `<rect x="${x}" y="${y}" width="${width}" height="17" fill="${ours ? COLOURS.library : COLOURS.baseline}" />`,
        text(x + width + 6, y + 13, formatFigure(figure, unit)),
      ];
    }),
  ];
}

export function drawChart(panels: Row[][]): string {
  const [width, height] = [2 * PANEL_WIDTH, TOP + Math.ceil(panels.length / 2) * PANEL_HEIGHT];
  const title = "rdma-ffi in blue. These are costs to the CPU, with no network card, and each panel has its own scale";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"` +
    ` font-family="sans-serif" font-size="13" fill="${COLOURS.text}" role="img">`,
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff" />`,
    text(16, 26, title, ' font-size="15"'),
    ...panels.flatMap(panel),
    "</svg>\n",
  ].join("\n");
}
