/** UD and SRD beside C, both on Debian's libefa, over a stand-in card that completes requests and moves no data. */
import { join } from "node:path";
import { onNewerLibefa } from "../../scripts/versions/releases.js";
import { compile } from "../../tests/c/compile.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { output } from "../../tests/support/process.js";
import { root, type Runtime, scriptCommand } from "../../tests/support/runtimes.js";
import { atMost, inTurn, type Sample, type Settings, type Subject, type Suite } from "../rows.ts";

const MILLISECONDS = 80;

/** Each way of worker.ts, its words, and the way of baseline.c that it is held against. */
const WAYS = [
  ["single", "one a call", "single"],
  ["batch", "32 a call", "batch"],
  ["awaited", "awaited, 64 in flight", "single"],
];

/** One process times all the verbs of a group in every way, so the JIT sees the mix that a program would give it. */
const GROUPS = [
  { type: "srd", verbs: ["send", "receive", "read"] },
  { type: "srd", verbs: ["write"], launch: onNewerLibefa },
  { type: "ud", verbs: ["send", "receive"] },
];

export function efaSuite({ runtimes, scale }: Settings): Suite {
  async function measure(round: number, { type, verbs, launch }: typeof GROUPS[number]): ReturnType<Suite> {
    const rows = verbs.flatMap((verb) =>
      WAYS.map(([way, words, inC]) => ({
        name: `${type}-${verb}-${way}`,
        inC: `${type}-${verb}-${inC}`,
        work: `EFA: ${type.toUpperCase()} ${verb}s, ${words}`,
      }))
    );
    const source = join(root, "bench/efa/baseline.c");
    const baseline = compile(join(root, "build/bench/efa-baseline"), [source], ["-lefa", "-libverbs"]);
    const { env, remove } = createFabric({ link: "efa", card: "hollow" });
    const time = async (who: Runtime | "c"): Promise<Record<string, number>> => {
      const args = [String(MILLISECONDS * scale), ...new Set(rows.map(({ name, inC }) => who === "c" ? inC : name))];
      const command = who === "c" ? [baseline, ...args] : scriptCommand(who, "bench/efa/worker.ts", args);
      return JSON.parse(await output(launch?.(command) ?? command, { env }));
    };
    const times = await inTurn(round, ["c", ...runtimes], time).finally(remove);
    return rows.flatMap(({ name, inC, work }) =>
      runtimes.map((runtime): [Subject, Sample] => [
        {
          id: `efa-${name}`,
          work,
          runtime,
          unit: "ns",
          against: "C",
          target: runtime === "node" ? undefined : atMost(2.5),
        },
        { value: times[runtime][name], baseline: times.c[inC] },
      ])
    );
  }

  return async (round) => {
    const results = [];
    for (const group of GROUPS) results.push(...await measure(round, group));
    return results;
  };
}
