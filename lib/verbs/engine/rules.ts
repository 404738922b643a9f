import type { Domain } from "./domain.ts";

/** What one work queue accepts. */
export interface Limits {
  /** The queue as a message names it, such as "a ud queue pair". */
  readonly what: string;
  /** A bit for each opcode that it carries. */
  readonly opcodes: number;
  /** What each request must say about where it goes. */
  readonly addressing: "none" | "datagram" | "xrc";
  readonly maxSegments: number;
  readonly maxInline: number;
  readonly maxLength: number;
  readonly minLength?: number;
  /** Whether the connection was made with an `initiatorDepth` of 0, which allows no read and no atomic. */
  readonly noReads?: boolean;
  /** Whether it was made so that the device itself writes every byte. See `Provider.copiesSmallMessages`. */
  readonly writesThroughKeys?: boolean;
}

/** A queue's limits, with a number that changes whenever a request that passed them might no longer. */
export interface Rules {
  stamp: number;
  readonly domain: Domain | undefined;
  readonly limits: Limits;
}

/** The stamp of the rules that some requests have passed. Checking is skipped while the two are equal. */
export interface Verdict {
  stamp: number;
}

/** The stamp of requests that have changed since they were checked. No rules have it. */
export const UNCHECKED = 0;

/** Rules that nothing has passed, for a queue that is closed or does not exist. */
export const NO_RULES: Rules = {
  stamp: -1,
  domain: undefined,
  limits: { what: "", opcodes: 0, addressing: "none", maxSegments: 0, maxInline: 0, maxLength: 0 },
};

let stamps = 0;

export function nextStamp(): number {
  return ++stamps;
}
