/** The rows of every table: what is measured, how rounds become one figure, and the targets. */
import type { Runtime } from "../tests/support/runtimes.js";

/** One round's figure, with those of the baselines that were measured next to it. */
export interface Sample {
  value: number;
  baseline?: number;
  /** C's figure with its queue pair in a thread domain. */
  unlocked?: number;
}

/** The median of the rounds, with the least and the greatest. */
export interface Figure {
  median: number;
  min: number;
  max: number;
}

export interface Target {
  text: string;
  holds(row: Omit<Row, "target" | "met">): boolean;
}

/** What a row says before it is measured. */
export interface Subject {
  /** The same for every runtime. */
  id: string;
  work: string;
  runtime: Runtime;
  unit: "ns" | "ms" | "KiB" | "collections" | "connections" | "MiB/s" | "M/s" | "requests/s";
  against?: string;
  target?: Target;
}

/** A line of a table, and an element of `rows` in `--json`. Ratios and differences are taken within each round. */
export interface Row extends Omit<Subject, "against" | "target"> {
  value: Figure;
  against: string | null;
  baseline: Figure | null;
  ratio: Figure | null;
  difference: Figure | null;
  unlocked: Figure | null;
  target: string | null;
  met: boolean | null;
  samples: Sample[];
}

/** Measures some rows once, next to their baselines. */
export type Suite = (round: number) => Promise<[Subject, Sample][]>;

export interface Settings {
  runtimes: Runtime[];
  rounds: number;
  /** Multiplies the length of every measurement. */
  scale: number;
}

export const atMost = (limit: number): Target => ({
  text: `≤ ${limit}×`,
  holds: ({ ratio }) => ratio!.median <= limit,
});

export const atLeast = (limit: number): Target => ({
  text: `≥ ${limit}×`,
  holds: ({ ratio }) => ratio!.median >= limit,
});

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length - 1 >> 1] + sorted[sorted.length >> 1]) / 2;
}

function figure(values: number[]): Figure {
  return { median: median(values), min: Math.min(...values), max: Math.max(...values) };
}

export function summarize({ target, against, ...subject }: Subject, samples: Sample[]): Row {
  const compared = (key: "baseline" | "unlocked", combine: (value: number, other: number) => number) =>
    samples[0][key] === undefined ? null : figure(samples.map((sample) => combine(sample.value, sample[key]!)));
  const row = {
    ...subject,
    value: figure(samples.map(({ value }) => value)),
    against: against ?? null,
    baseline: compared("baseline", (_, other) => other),
    ratio: compared("baseline", (value, other) => value / other),
    difference: compared("baseline", (value, other) => value - other),
    unlocked: compared("unlocked", (_, other) => other),
    samples,
  };
  return { ...row, target: target?.text ?? null, met: target?.holds(row) ?? null };
}

/** Measures each of `names`, in an order that turns about from round to round, so that drift favours none. */
export async function inTurn<N extends string, T>(
  round: number,
  names: N[],
  measure: (name: N) => Promise<T>,
): Promise<Record<N, T>> {
  const results = {} as Record<N, T>;
  for (const name of round % 2 ? names.toReversed() : names) results[name] = await measure(name);
  return results;
}

/** Runs the rounds. Each visits every suite, so a disturbance of the machine costs any row one round at most. */
export async function measureRows(suites: Suite[], rounds: number): Promise<Row[]> {
  const found = new Map<string, { subject: Subject; samples: Sample[] }>();
  for (let round = 0; round < rounds; round++) {
    console.error(`Round ${round + 1} of ${rounds}`);
    for (const suite of suites) {
      for (const [subject, sample] of await suite(round)) {
        const key = `${subject.id} ${subject.runtime}`;
        found.set(key, { subject, samples: [...found.get(key)?.samples ?? [], sample] });
      }
    }
  }
  return [...found.values()].map(({ subject, samples }) => summarize(subject, samples));
}
