import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import type { WorkRequest } from "./work-request.ts";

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
  /** Awaited sends and writes of up to this many bytes go inline without being asked to. */
  readonly autoInline: number;
  readonly maxLength: number;
  /** Whether that is the MTU, as on UD. */
  readonly fitsMtu?: boolean;
  /** On SRD, the longest read or write. Those have one segment, and are never inline. */
  readonly maxRdmaLength?: number;
  /** Whether each request must be signaled. */
  readonly needsSignals?: boolean;
  /** A bit for each of its `opcodes` that the provider has no builder for. */
  readonly lackingBuilders?: number;
  /** A bit for each of atomic write and flush that its builders were granted, if it posts through builders. */
  readonly placements?: number;
  /** The Q_Key of a datagram whose destination names none. */
  readonly qkey?: number;
  /** A further check of each request, which returns the longest that it may become. `what` must tell it from others. */
  readonly check?: (request: WorkRequest, index: number) => number;
  readonly minLength?: number;
  /** Whether the connection was made with an `initiatorDepth` of 0, which allows no read and no atomic. */
  readonly noReads?: boolean;
  /** Whether it was made so that the device itself writes every byte. See `Provider.copiesSmallMessages`. */
  readonly writesThroughKeys?: boolean;
}

/** A queue's limits, with a number that changes whenever a request that passed them might no longer. */
export interface Rules {
  stamp: number;
  readonly domain: ProtectionDomainCore | undefined;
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
  limits: { what: "", opcodes: 0, addressing: "none", maxSegments: 0, maxInline: 0, autoInline: 0, maxLength: 0 },
};

let stamps = 0;

export function nextStamp(): number {
  return ++stamps;
}
