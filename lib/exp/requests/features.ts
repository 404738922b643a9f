/** What an experimental send queue was made with, and the check of a request against it. */

import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { closedError, sameOwner, unsupported } from "../../support/mod.ts";
import { type Rules, subject, type WorkRequest } from "../../verbs/internal.ts";
import { checkManagedExtension } from "../cross-channel/managed.ts";
import { capabilitiesOf, needed } from "../devices/capabilities.ts";
import { calcMisplaced, type Extension } from "./extension.ts";
import { CALC_OPERATIONS, CALC_RECORD, CALC_TYPES } from "./operands.ts";

export interface Features {
  readonly indirectKeys: boolean;
  readonly maxInlineEntries: number;
  /** 0 without masked atomics. */
  readonly maxAtomicSize: number;
  readonly crossChannel: boolean;
  readonly managedSends: boolean;
}

export const NO_FEATURES: Features = {
  indirectKeys: false,
  maxInlineEntries: 0,
  maxAtomicSize: 0,
  crossChannel: false,
  managedSends: false,
};

/** The rules of a queue that takes experimental requests. Its features are among its limits, and so in its stamp. */
export interface ExpRules extends Rules {
  readonly limits: Rules["limits"] & Features;
}

function notMadeWith(option: string, { limits }: ExpRules, index: number): TypeError {
  return new TypeError(`${subject(index)} needs an ExpQueuePair made with ${option}, and this is ${limits.what}`);
}

function checkMasked(call: string, { size }: Extension, rules: ExpRules, index: number): void {
  const { sizes } = needed(call, rules.domain!.context, "maskedAtomics");
  if (!sizes.includes(size)) {
    throw unsupported(call, `the device has masked atomics of ${sizes.join(", ")} bytes, and not of ${size}`);
  }
  if (size > rules.limits.maxAtomicSize) throw notMadeWith(`a maxAtomicSize of ${size} or more`, rules, index);
}

function checkCalc(call: string, request: WorkRequest, extension: Extension, rules: ExpRules, index: number): void {
  const [operation, type] = [CALC_OPERATIONS[extension.calcOperation], CALC_TYPES[extension.calcType]];
  const offered = needed(call, rules.domain!.context, "calc")[type];
  if (!offered.includes(operation)) {
    throw unsupported(call, `the device has no "${operation}" for "${type}", only: ${offered.join(", ") || "nothing"}`);
  }
  if (!rules.limits.crossChannel) throw notMadeWith("crossChannel", rules, index);
  if (request.opcode > ibv_wr_opcode.IBV_WR_SEND) throw calcMisplaced();
  if (request.length === 0 || request.length % CALC_RECORD !== 0) {
    throw new RangeError(`${subject(index)} has ${request.length} bytes, and a calc takes records of ${CALC_RECORD}`);
  }
}

function checkKey(call: string, { key, layout }: Extension, binds: boolean, rules: ExpRules, index: number): void {
  const { indirectKeys, maxInlineEntries } = rules.limits;
  if (!indirectKeys) throw notMadeWith("indirectKeys", rules, index);
  sameOwner(`the key of ${subject(index)}`, key!.domain, rules.domain, "protection domain");
  if (!binds) return;
  layout!.checkFor(call, key!);
  const { length } = layout!.entries;
  if (length > maxInlineEntries && capabilitiesOf(key!.domain.context).library === "rdma-core") {
    throw new RangeError(
      `the layout of ${subject(index)} has ${length} entries, and maxInlineEntries is ${maxInlineEntries}. ` +
        "rdma-core binds only inline: raise maxInlineEntries, nest keys, or use MLNX_OFED",
    );
  }
}

/** Throws unless the experimental part of a request may be posted under `rules`. `index` is -1 outside a list. */
export function checkExtension(
  call: string,
  request: WorkRequest,
  extension: Extension,
  rules: ExpRules,
  index: number,
): void {
  const kind = extension.kindOf(request);
  if (kind === "standard") return;
  if (!request.other!.open) throw closedError(call, `the ${request.other!.label} of ${subject(index)}`);
  if (rules.limits.managedSends) checkManagedExtension(kind, extension, index);
  if (kind === "masked") return checkMasked(call, extension, rules, index);
  if (kind === "calc") return checkCalc(call, request, extension, rules, index);
  if (kind === "bind" || kind === "invalidate") return checkKey(call, extension, kind === "bind", rules, index);
  if (!rules.limits.crossChannel) throw notMadeWith("crossChannel", rules, index);
  const { context, namers, lifetime } = extension.subject!;
  sameOwner(`the ${lifetime.label} of ${subject(index)}`, context, rules.domain!.context, "device");
  namers.add(rules.domain!);
}
