/** What a device and its library offer beyond the standard verbs. */

import { type ExpCall, expOp, expSupport } from "../../../ffi/exp/dispatch.ts";
import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { ibv_exp_query_device } from "../../../ffi/exp/queues.ts";
import { ibv_exp_atomic_cap } from "../../../structs/enums/exp-device.ts";
import {
  ibv_exp_device_attr_comp_mask as groups,
  ibv_exp_device_cap_flags as flags,
} from "../../../structs/enums/exp-device.ts";
import { ibv_exp_calc_data_size } from "../../../structs/enums/exp-requests.ts";
import { ibv_exp_device_attr } from "../../../structs/exp.ts";
import { succeeded, unsupported } from "../../support/mod.ts";
import { coreArgument, type DeviceCore } from "../../verbs/internal.ts";
import type { Device } from "../../verbs/mod.ts";
import { CALC_OPERATIONS, CALC_TYPES, type CalcOperation, type CalcType, OPERAND_SIZES } from "../requests/operands.ts";
import { probeMlx5 } from "./probe.ts";

/** A feature with its limits, or why it is missing and what would provide it. */
export type ExpSupport<Limits> =
  | ({ readonly supported: true } & Limits)
  | { readonly supported: false; readonly reason: string };

/** What a device and its library offer. A limit is undefined where the library does not tell it. */
export interface ExpCapabilities {
  /** Whose libibverbs this system has. */
  readonly library: "rdma-core" | "MLNX_OFED";
  /** The dynamically connected transport. */
  readonly dc: ExpSupport<{
    /** How many targets the device can hold. */
    readonly maxTargets: number | undefined;
    /** How many reads an initiator can have in flight. */
    readonly maxInitiatorDepth: number;
  }>;
  /** `DcTarget.arm`, and the event that it asks for. */
  readonly keyViolationEvents: ExpSupport<unknown>;
  /** User-mode memory registration (UMR). */
  readonly indirectKeys: ExpSupport<{
    /** The most entries that a key can have. */
    readonly maxEntries: number | undefined;
    /** The most entries that can travel inside a request. */
    readonly maxInlineEntries: number | undefined;
    /** How deep keys can be nested. A key over plain regions has a depth of 1. */
    readonly maxDepth: number | undefined;
  }>;
  /** Masked compare-and-swap and multi-field fetch-and-add. */
  readonly maskedAtomics: ExpSupport<{
    /** The operand sizes, in bytes. */
    readonly sizes: readonly number[];
    /** The sizes for which the device returns the old value in big-endian order. */
    readonly bigEndianSizes: readonly number[];
  }>;
  /** Managed queues, and requests that wait and enable. */
  readonly crossChannel: ExpSupport<unknown>;
  /** Posting to several queues in one call. */
  readonly taskLists: ExpSupport<unknown>;
  /** Reductions by the device: the operations that it has for each type. */
  readonly calc: ExpSupport<Readonly<Record<CalcType, readonly CalcOperation[]>>>;
}

type Feature = Exclude<keyof ExpCapabilities, "library">;

const NAMES: Record<Feature, [name: string, provider: string]> = {
  dc: ["DC", "a Connect-IB, or a ConnectX-4 or later, with rdma-core or MLNX_OFED"],
  keyViolationEvents: ["the DC key-violation event", "a device that has DC, with MLNX_OFED 4.9"],
  indirectKeys: ["UMR", "a Connect-IB, or a ConnectX-4 or later, with rdma-core or MLNX_OFED"],
  maskedAtomics: ["masked atomics", "a ConnectX or Connect-IB device with MLNX_OFED 4.9"],
  crossChannel: ["cross-channel", "a ConnectX or Connect-IB device with MLNX_OFED 4.9"],
  taskLists: ["task lists", "a device that has cross-channel, with MLNX_OFED 4.9"],
  calc: ["calc", "a ConnectX device that has cross-channel, with MLNX_OFED 4.9"],
};

/** `lacking` is the library or the device that does not have the feature, if either does not. */
function support<Limits>(feature: Feature, lacking: string | undefined, limits: Limits): ExpSupport<Limits> {
  const [name, provider] = NAMES[feature];
  return Object.freeze(
    lacking === undefined
      ? { supported: true, ...limits }
      : { supported: false, reason: `${lacking} does not have ${name}, which needs ${provider}` },
  );
}

function ofRdmaCore(context: DeviceCore): ExpCapabilities {
  const lacking = probeMlx5(context);
  const absent = (feature: Feature) => support<never>(feature, "rdma-core's libibverbs", undefined as never);
  return {
    library: "rdma-core",
    dc: support("dc", lacking.dc, { maxTargets: undefined, maxInitiatorDepth: context.limits.maxInitiatorDepth }),
    keyViolationEvents: absent("keyViolationEvents"),
    indirectKeys: support("indirectKeys", lacking.indirectKeys, {
      maxEntries: undefined,
      maxInlineEntries: undefined,
      maxDepth: undefined,
    }),
    maskedAtomics: absent("maskedAtomics"),
    crossChannel: absent("crossChannel"),
    taskLists: absent("taskLists"),
    calc: absent("calc"),
  };
}

/** The experimental attributes, all zero where there is no such query. */
export function expAttributes(context: DeviceCore): ibv_exp_device_attr {
  if (expOp(context.handle, "ibv_exp_query_device") === 0n) return ibv_exp_device_attr.create();
  const attributes = ibv_exp_device_attr.create({
    comp_mask: groups.IBV_EXP_DEVICE_ATTR_CALC_CAP | groups.IBV_EXP_DEVICE_ATTR_EXP_CAP_FLAGS |
      groups.IBV_EXP_DEVICE_DC_RD_REQ | groups.IBV_EXP_DEVICE_ATTR_MAX_DCT | groups.IBV_EXP_DEVICE_ATTR_UMR |
      groups.IBV_EXP_DEVICE_ATTR_EXT_ATOMIC_ARGS | groups.IBV_EXP_DEVICE_ATTR_MASKED_ATOMICS,
  });
  succeeded("ibv_exp_query_device", ibv_exp_query_device(context.handle, attributes));
  return attributes;
}

/** Whether every atomic of the device replies in big-endian order, which its queue pairs must then ask for. */
export function repliesBigEndian(attributes: ibv_exp_device_attr): boolean {
  return attributes.exp_atomic_cap === ibv_exp_atomic_cap.IBV_EXP_ATOMIC_HCA_REPLY_BE;
}

function atomicSizes(attributes: ibv_exp_device_attr): { sizes: readonly number[]; bigEndianSizes: readonly number[] } {
  // Bit n stands for 2^n bytes. Older devices fill only the older group of attributes.
  const { masked_atomic: masked, ext_atom } = attributes;
  const all = masked.masked_log_atomic_arg_sizes || ext_atom.log_atomic_arg_sizes;
  const bigEndian = repliesBigEndian(attributes) ? all : all & masked.masked_log_atomic_arg_sizes_network_endianness;
  const sizesIn = (bits: bigint) => Object.freeze(OPERAND_SIZES.filter((size) => bits & BigInt(size)));
  return { sizes: sizesIn(all), bigEndianSizes: sizesIn(bigEndian) };
}

function calcOperations({ calc_cap }: ibv_exp_device_attr): Record<CalcType, readonly CalcOperation[]> {
  const has = (bits: bigint, bit: number): boolean => (bits >> BigInt(bit) & 1n) === 1n;
  const wide = has(calc_cap.data_sizes, ibv_exp_calc_data_size.IBV_EXP_CALC_DATA_SIZE_64_BIT);
  const of = (type: CalcType, bits: bigint) =>
    Object.freeze(
      CALC_OPERATIONS.filter((_, bit) => wide && has(calc_cap.data_types, CALC_TYPES.indexOf(type)) && has(bits, bit)),
    );
  return { int: of("int", calc_cap.int_ops), uint: of("uint", calc_cap.uint_ops), float: of("float", calc_cap.fp_ops) };
}

/** The library, as the subject of "does not have", if it lacks one of `calls` on this device. */
export function libraryLacking(context: DeviceCore, calls: readonly ExpCall[]): string | undefined {
  const state = expSupport(context.handle);
  if (state === "rdma-core") return "rdma-core's libibverbs";
  if (state === "too-old") return "this release of MLNX_OFED, whose experimental verbs are too old to use,";
  if (state === "no-table") return `MLNX_OFED's provider for ${context.name}, which has no experimental verbs,`;
  const missing = calls.find((call) => expOp(context.handle, call) === 0n);
  return missing && `MLNX_OFED's provider for ${context.name}, which lacks ${missing},`;
}

function ofMlnxOfed(context: DeviceCore): ExpCapabilities {
  const attributes = expAttributes(context);
  const lacking = (bits: bigint, ...calls: ExpCall[]): string | undefined =>
    libraryLacking(context, ["ibv_exp_query_device", "ibv_exp_create_qp", "ibv_exp_post_send", ...calls]) ??
      (attributes.exp_device_cap_flags & bits ? undefined : `the device ${context.name}`);
  const dc = lacking(
    flags.IBV_EXP_DEVICE_DC_TRANSPORT,
    "ibv_exp_create_dct",
    "ibv_exp_destroy_dct",
    "ibv_exp_query_dct",
    "ibv_exp_modify_qp",
  );
  const umr = lacking(
    flags.IBV_EXP_DEVICE_UMR,
    "ibv_exp_create_mr",
    "ibv_exp_alloc_mkey_list_memory",
    "ibv_exp_dealloc_mkey_list_memory",
  );
  const crossChannel = lacking(flags.IBV_EXP_DEVICE_CROSS_CHANNEL, "ibv_exp_create_cq", "ibv_exp_modify_cq");
  const unlessAny = (list: readonly unknown[]) => list.length > 0 ? undefined : `the device ${context.name}`;
  const [atomics, calc, { umr_caps }] = [atomicSizes(attributes), calcOperations(attributes), attributes];
  return {
    library: "MLNX_OFED",
    dc: support("dc", dc, {
      maxTargets: attributes.max_dct || undefined,
      maxInitiatorDepth: attributes.max_dc_req_rd_atom || 1,
    }),
    keyViolationEvents: support("keyViolationEvents", dc ?? libraryLacking(context, ["ibv_exp_arm_dct"]), {}),
    // A repeating layout spends one of the device's entries on its header.
    indirectKeys: support("indirectKeys", umr, {
      maxEntries: umr_caps.max_klm_list_size - 1,
      maxInlineEntries: Math.max(0, umr_caps.max_send_wqe_inline_klms - 1),
      maxDepth: umr_caps.max_umr_recursion_depth,
    }),
    maskedAtomics: support(
      "maskedAtomics",
      lacking(flags.IBV_EXP_DEVICE_EXT_ATOMICS | flags.IBV_EXP_DEVICE_EXT_MASKED_ATOMICS) ?? unlessAny(atomics.sizes),
      atomics,
    ),
    crossChannel: support("crossChannel", crossChannel, {}),
    taskLists: support("taskLists", crossChannel ?? libraryLacking(context, ["ibv_exp_post_task"]), {}),
    calc: support("calc", crossChannel ?? unlessAny(Object.values(calc).flat()), calc),
  };
}

const known = new WeakMap<DeviceCore, ExpCapabilities>();

export function capabilitiesOf(context: DeviceCore): ExpCapabilities {
  let capabilities = known.get(context);
  if (!capabilities) {
    known.set(context, capabilities = Object.freeze((isMlnxOfed() ? ofMlnxOfed : ofRdmaCore)(context)));
  }
  return capabilities;
}

/** A feature's limits, or the error for `call` that says why it is missing. */
export function needed<F extends Feature>(
  call: string,
  context: DeviceCore,
  feature: F,
): Extract<ExpCapabilities[F], { supported: true }> {
  const found: ExpSupport<unknown> = capabilitiesOf(context)[feature];
  if (!found.supported) throw unsupported(call, found.reason);
  return found as Extract<ExpCapabilities[F], { supported: true }>;
}

/**
 * Says which experimental features a device and this system's library offer. On MLNX_OFED it calls
 * `ibv_exp_query_device`. rdma-core has no such query, so there the first call makes and destroys a DC initiator and a
 * key.
 * @throws {RdmaError} if the device is closed, or fails to answer.
 */
export function queryCapabilities(device: Device): ExpCapabilities {
  return capabilitiesOf(coreArgument("queryCapabilities", "device", device, "device"));
}
