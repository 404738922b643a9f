/** The rows of the lab table, and their targets. */
import type { Runtime } from "../../tests/support/runtimes.js";
import { atLeast, atMost, inTurn, type Sample, type Settings, type Subject, type Suite, type Target } from "../rows.ts";
import { connectionLatency, perf, perftest, rstream } from "../tools.ts";

const LATENCY_ITERATIONS = 3000;
const BANDWIDTH_ITERATIONS = 1000;
/** Seconds. Emulated, the JIT is slow, and at a thousand messages a second it is also slow to find a loop hot. */
const WARM_UP = { latency: 1, bandwidth: 2, connection: 8 };

const latencyTarget = (runtime: Runtime) => atMost(runtime === "node" ? 1.4 : 1.15);

/** Each row's work and target, and the test of perftest that it is held against where that has another name. */
const ROWS: Record<string, { work: string; target(runtime: Runtime): Target; peer?: string }> = {
  send_lat: { work: "Send latency, 2 bytes", target: latencyTarget },
  write_lat: { work: "Write latency, 2 bytes", target: latencyTarget },
  read_lat: { work: "Read latency, 2 bytes", target: latencyTarget },
  atomic_lat: { work: "Atomic latency", target: latencyTarget },
  write_bw: { work: "Write bandwidth, 64 KiB", target: () => atLeast(0.9) },
  read_bw: { work: "Read bandwidth, 64 KiB", target: () => atLeast(0.9) },
  send_bw: { work: "Send bandwidth, 64 KiB", target: () => atLeast(0.9) },
  connection_bw: { work: "Connection messages, 64 KiB", target: () => atLeast(0.8), peer: "send_bw" },
  connection_lat: { work: "Connection latency, 64 bytes, mean", target: () => atMost(2) },
};

export const LAB_ROWS = Object.keys(ROWS);

/** The rows of one suite share their processes, since a runtime takes seconds to start under emulation. */
export function labSuites({ runtimes, scale }: Settings, names: string[]): Suite[] {
  const peerOf = (id: string) => ROWS[id].peer ?? id;

  function suite(
    pattern: RegExp,
    unit: Subject["unit"],
    against: (id: string) => string,
    measure: (who: Runtime | "baseline", ids: string[]) => Promise<Record<string, number>>,
  ): Suite[] {
    const ids = names.filter((name) => pattern.test(name));
    async function round(number: number): Promise<[Subject, Sample][]> {
      const figures = await inTurn(number, ["baseline", ...runtimes], (who) => measure(who, ids));
      return ids.flatMap((id) =>
        runtimes.map((runtime): [Subject, Sample] => [
          { id, work: ROWS[id].work, runtime, unit, against: against(id), target: ROWS[id].target(runtime) },
          { value: figures[runtime][id], baseline: figures.baseline[peerOf(id)] },
        ])
      );
    }
    return ids.length > 0 ? [round] : [];
  }

  const besidePerftest = (pattern: RegExp, unit: Subject["unit"], usual: number, warmUp: number) =>
    suite(pattern, unit, (id) => `ib_${peerOf(id)}`, (who, ids) => {
      const iterations = Math.max(5, Math.round(usual * scale));
      if (who !== "baseline") return perf(who, ids, iterations, warmUp * scale);
      return inTurn(0, [...new Set(ids.map(peerOf))], (test) => perftest(test, iterations));
    });

  return [
    ...besidePerftest(/^(send|write|read|atomic)_lat$/, "ns", LATENCY_ITERATIONS, WARM_UP.latency),
    ...besidePerftest(/^(write|read|send)_bw$/, "MiB/s", BANDWIDTH_ITERATIONS, WARM_UP.bandwidth),
    ...besidePerftest(/^connection_bw$/, "MiB/s", BANDWIDTH_ITERATIONS, WARM_UP.connection),
    ...suite(/^connection_lat$/, "ns", () => "rstream -T b", async (who) => {
      const iterations = Math.max(5, Math.round(LATENCY_ITERATIONS * scale));
      const warmUp = WARM_UP.connection * scale;
      return {
        connection_lat: await (who === "baseline" ? rstream(iterations) : connectionLatency(who, iterations, warmUp)),
      };
    }),
  ];
}
