/**
 * Runs `OPERATIONS` fast-path operations between two marks on both output streams, where the runtime logs its
 * collections. Then it allocates on purpose between two more, to show that growth and collections would be seen.
 */
import { writeSync } from "node:fs";
import process from "node:process";
import { fixture, writes } from "./fixture.ts";
import { single } from "./loops.ts";
import { OPERATIONS } from "./timing.ts";

const count = Number(process.argv[2]);
const way = process.argv[3];
const plain = fixture(1, 128, way === "builders");
const [made, list] = way === "dc" ? (await import("./dc.ts")).dcWrites(1) : [plain, writes(plain, 1)];

// Bun brings `heapUsed` up to date only when it collects.
const measure = process.versions.bun ? "heapTotal" : "heapUsed";

function section(name: string, work: () => void): void {
  (globalThis as unknown as { gc(): void }).gc();
  for (const stream of [1, 2]) writeSync(stream, `\nbegin ${name}\n`);
  const before = process.memoryUsage()[measure];
  work();
  const growth = process.memoryUsage()[measure] - before;
  for (const stream of [1, 2]) writeSync(stream, `\nend ${name} ${growth}\n`);
}

function operate(count: number): void {
  for (let left = count; left > 0; left -= OPERATIONS) single(made, list, Math.min(left, OPERATIONS));
}

section("warm-up", () => operate(count / 10));
section("operations", () => operate(count));

const kept: object[] = [];
section("keeping", () => {
  for (let i = 0; i < 100_000; i++) kept.push({ i });
});
section("dropping", () => {
  for (let i = 0; i < 4_000_000; i++) kept[i & 15] = [i, i, i, i];
});
