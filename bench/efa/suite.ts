/** SRD beside C, both on Debian's libefa, over a stand-in card that completes requests and moves no data. */
import { join } from "node:path";
import { compile } from "../../tests/c/compile.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { output } from "../../tests/support/process.js";
import { root, type Runtime, scriptCommand } from "../../tests/support/runtimes.js";
import { atMost, inTurn, type Sample, type Settings, type Subject, type Suite } from "../rows.ts";

const MILLISECONDS = 80;

/** Each case of worker.ts, its words, and the case of baseline.c that it is held against. */
const ROWS = [
  ["send", "EFA: post one send and poll it", "send"],
  ["batch", "EFA: 32 sends a call, per send", "batch"],
  ["read", "EFA: post one read and poll it", "read"],
  ["awaited", "EFA: awaited sends, 64 in flight", "send"],
];

export function efaSuite({ runtimes, scale }: Settings): Suite {
  return async (round) => {
    const source = join(root, "bench/efa/baseline.c");
    const baseline = compile(join(root, "build/bench/efa-baseline"), [source], ["-lefa", "-libverbs"]);
    const { env, remove } = createFabric({ link: "efa", card: "hollow" });
    const time = async (who: Runtime | "c"): Promise<Record<string, number>> => {
      const args = [String(MILLISECONDS * scale), ...new Set(ROWS.map((row) => row[who === "c" ? 2 : 0]))];
      const command = who === "c" ? [baseline, ...args] : scriptCommand(who, "bench/efa/worker.ts", args);
      return JSON.parse(await output(command, { env }));
    };
    const times = await inTurn(round, ["c", ...runtimes], time).finally(remove);
    return ROWS.flatMap(([name, work, against]) =>
      runtimes.map((runtime): [Subject, Sample] => [
        {
          id: `efa-${name}`,
          work,
          runtime,
          unit: "ns",
          against: "C",
          target: runtime === "node" ? undefined : atMost(2.5),
        },
        { value: times[runtime][name], baseline: times.c[against] },
      ])
    );
  };
}
