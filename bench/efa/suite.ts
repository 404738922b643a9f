/** UD and SRD beside C, both on Debian's libefa, over a stand-in card that completes requests and moves no data. */
import { join } from "node:path";
import { onNewerLibefa } from "../../scripts/versions/releases.js";
import { compile } from "../../tests/c/compile.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { output } from "../../tests/support/process.js";
import { root, type Runtime, scriptCommand } from "../../tests/support/runtimes.js";
import { atMost, inTurn, type Sample, type Settings, type Subject, type Suite } from "../rows.ts";

const MILLISECONDS = 80;

const VERBS = {
  send: "sends",
  fanout: "sends to 7 peers with immediate data",
  receive: "receives",
  read: "reads",
  write: "writes",
};

/** Each way of worker.ts, its words, and the way of baseline.c that it is held against. */
const WAYS = {
  single: { words: "one a call", inC: "single" },
  batch: { words: "32 a call", inC: "batch" },
  awaited: { words: "awaited, 64 in flight", inC: "single" },
  bare: { words: "a list and bare promises", inC: "single" },
};

/** What one process times. The JIT then sees the mix that a program would give it. */
interface Group {
  type: "ud" | "srd";
  verbs: (keyof typeof VERBS)[];
  ways?: (keyof typeof WAYS)[];
  launch?(command: string[]): string[];
}

const GROUPS: Group[] = [
  { type: "srd", verbs: ["send", "receive", "read"] },
  { type: "srd", verbs: ["write"], launch: onNewerLibefa },
  { type: "srd", verbs: ["fanout"] },
  { type: "ud", verbs: ["send", "receive"] },
  { type: "srd", verbs: ["receive"], ways: ["bare"] },
];

export function efaSuite({ runtimes, scale }: Settings): Suite {
  async function measure(round: number, group: Group): ReturnType<Suite> {
    const { type, verbs, ways = ["single", "batch", "awaited"], launch } = group;
    const rows = verbs.flatMap((verb) =>
      ways.map((way) => ({
        name: `${type}-${verb}-${way}`,
        inC: `${type}-${verb}-${WAYS[way].inC}`,
        work: `EFA: ${type.toUpperCase()} ${VERBS[verb]}, ${WAYS[way].words}`,
        judged: way !== "bare",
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
    return rows.flatMap(({ name, inC, work, judged }) =>
      runtimes.map((runtime): [Subject, Sample] => [
        {
          id: `efa-${name}`,
          work,
          runtime,
          unit: "ns",
          against: "C",
          target: judged && runtime !== "node" ? atMost(2.5) : undefined,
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
