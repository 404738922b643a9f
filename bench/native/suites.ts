/** The rows of the native table, and their targets. */
import { efaSuite } from "../efa/suite.ts";
import { executable, type Runtime } from "../../tests/support/runtimes.js";
import { versionOf } from "../report.ts";
import { atLeast, atMost, inTurn, type Sample, type Settings, type Subject, type Suite, type Target } from "../rows.ts";
import { type Contestant, Processes, type Start } from "./processes.ts";

export const NATIVE_ROWS = [
  "single",
  "batch",
  "empty",
  "builders",
  "dc",
  "dc-batch",
  "awaited-1",
  "awaited-64",
  "perftest",
  "pyverbs",
  "heap",
  "start",
  "mixed",
  "rebuilt",
  "pairs",
  "awaited-pairs",
  "in-flight",
  "efa",
] as const;

type Results = Promise<[Subject, Sample][]>;
type Limits = Partial<Record<Runtime, number>>;

const BUILDING: Limits = { deno: 2.5, bun: 2.5 };
const AWAITING: Limits = { deno: 4, bun: 4, node: 4 };

/** The cases of worker.ts that are held against C: against the case of the same name, unless `c` names another. */
const AGAINST_C: Record<string, { work: string; limits?: Limits; c?: string }> = {
  "single": { work: "Post one request and poll it", limits: { deno: 1.2, bun: 1.15, node: 1.6 } },
  "batch": { work: "32 requests a call, per request", limits: { deno: 1.3, bun: 1.3, node: 1.6 } },
  "empty": { work: "Empty poll" },
  "builders": { work: "Post and poll, with builders", limits: BUILDING },
  "dc": { work: "Post and poll, DC", limits: BUILDING },
  "dc-batch": { work: "32 DC requests a call, per request", limits: BUILDING },
  "awaited-1": { work: "Awaited writes, one at a time", limits: AWAITING, c: "single" },
  "awaited-64": { work: "Awaited writes, 64 in flight", limits: AWAITING, c: "single" },
  "rebuilt": { work: "One request, with clear().write()", c: "single" },
};

/** With `node:ffi`, which Node 26 has, a call costs little more than it does on the others. */
const WITH_NODE_FFI = 1.3;
const MESSAGE_RATE = { deno: 0.95, bun: 1, node: 0.8 };
const HEAP_WAYS = { lists: "", builders: ", builders", dc: ", DC" };

const QUICK_START: Target = {
  text: "≤ 1.5× or 20 ms more",
  holds: ({ ratio, difference }) => ratio!.median <= 1.5 || difference!.median <= 20,
};
const LITTLE_GROWTH: Target = { text: "< 1,024 KiB", holds: ({ value }) => value.median < 1024 };
const NO_COLLECTION: Target = { text: "0", holds: ({ value }) => value.median === 0 };

export async function nativeSuites({ runtimes, scale, rounds }: Settings, names: string[]): Promise<Suite[]> {
  const processes = new Processes(scale);
  const hasNodeFfi = parseInt(await versionOf(executable("node"))) >= 26;
  const time = (round: number, contestants: Contestant[], cases: (contestant: Contestant) => string[]) =>
    inTurn(round, contestants, (contestant) => processes.time(contestant, cases(contestant)));

  async function againstC(round: number, ids: string[], prefix = "", suffix = ""): Results {
    const inC = ids.map((id) => AGAINST_C[id].c ?? id);
    const cases = (who: Contestant) =>
      who === "c" ? inC.flatMap((id) => [id, `td-${id}`]) : ids.map((id) => prefix + id);
    const times = await time(round, ["c", ...runtimes], cases);
    return ids.flatMap((id, i) =>
      runtimes.map((runtime): [Subject, Sample] => {
        const { work, limits } = AGAINST_C[id];
        const limit = id === "single" && runtime === "node" && hasNodeFfi ? WITH_NODE_FFI : limits?.[runtime];
        const target = limit === undefined ? undefined : atMost(limit);
        return [
          { id: prefix + id, work: work + suffix, runtime, unit: "ns", against: "C", target },
          { value: times[runtime][prefix + id], baseline: times.c[inC[i]], unlocked: times.c[`td-${inC[i]}`] },
        ];
      })
    );
  }

  async function perftest(round: number): Results {
    const rates = await inTurn(round, ["perftest", ...runtimes], (who) => processes.messageRate(who));
    const row = { id: "perftest", work: "perf write_bw -s 8", unit: "M/s", against: "ib_write_bw" } as const;
    return runtimes.map((runtime) => [
      { ...row, runtime, target: atLeast(MESSAGE_RATE[runtime]) },
      { value: rates[runtime], baseline: rates.perftest },
    ]);
  }

  async function pyverbs(round: number): Results {
    const times = await time(round, ["pyverbs", ...runtimes], () => ["single"]);
    return runtimes.map((runtime) => [
      { id: "pyverbs", work: AGAINST_C.single.work, runtime, unit: "ns", against: "pyverbs" },
      { value: times[runtime].single, baseline: times.pyverbs.single },
    ]);
  }

  async function scaling(round: number, id: string, work: string, against: string, cases: string[]): Results {
    const times = await time(round, runtimes, () => round % 2 ? cases.toReversed() : cases);
    return runtimes.map((runtime) => [
      { id, work, runtime, unit: "ns", against, target: atMost(1.3) },
      { value: times[runtime][cases[1]], baseline: times[runtime][cases[0]] },
    ]);
  }

  async function heap(round: number): Results {
    const results: Awaited<Results> = [];
    for (const [way, suffix] of Object.entries(HEAP_WAYS) as [keyof typeof HEAP_WAYS, string][]) {
      const heaps = await inTurn(round, runtimes, (runtime) => processes.heap(runtime, way));
      const operations = `${3 * scale} million operations${suffix}`;
      const growth = { id: `growth-${way}`, work: `Heap growth, ${operations}`, target: LITTLE_GROWTH };
      const collections = { id: `collections-${way}`, work: `Collections, ${operations}`, target: NO_COLLECTION };
      for (const runtime of runtimes) {
        results.push([{ ...growth, runtime, unit: "KiB" }, { value: heaps[runtime].growth / 1024 }]);
      }
      for (const runtime of runtimes) {
        results.push([{ ...collections, runtime, unit: "collections" }, { value: heaps[runtime].collections }]);
      }
    }
    return results;
  }

  function start(): Results {
    const scripts = (
      runtime: string,
    ): Start[] => ["empty", "package", ...runtime === "node" ? [] : ["source" as const]];
    const times = runtimes.map((runtime) => processes.start(runtime, scripts(runtime)));
    const rows = (script: Start, work: string, target?: Target) =>
      runtimes.flatMap((runtime, i): [Subject, Sample][] => {
        const subject = { id: `start-${script}`, work, runtime, unit: "ms", against: "empty script", target } as const;
        return script in times[i] ? [[subject, { value: times[i][script], baseline: times[i].empty }]] : [];
      });
    return Promise.resolve([
      ...rows("package", "Import and open, npm package", QUICK_START),
      ...rows("source", "Import and open, source checkout"),
    ]);
  }

  const suites: Record<string, Suite> = {
    perftest,
    pyverbs,
    heap,
    start,
    "mixed": (round) => againstC(round, ["single", "batch", "empty"], "mixed-", ", after mixed use"),
    "pairs": (round) => scaling(round, "pairs", "Post and poll, 1,000 QPs", "10 QPs", ["pairs-10", "pairs-1000"]),
    "awaited-pairs": (round) =>
      scaling(round, "awaited-pairs", "Awaited writes, 1,000 QPs", "10 QPs", [
        "awaited-pairs-10",
        "awaited-pairs-1000",
      ]),
    "in-flight": (round) =>
      scaling(round, "in-flight", "Awaited writes, 640 in flight", "64 in flight", ["awaited-64", "awaited-640"]),
    "efa": efaSuite({ runtimes, scale, rounds }),
  };
  return NATIVE_ROWS.filter((name) => names.includes(name)).map((name) =>
    suites[name] ?? ((round) => againstC(round, [name]))
  );
}
