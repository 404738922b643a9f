/** How an experimental queue pair is asked for, and how each library is asked for it. */

import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { Errno } from "../../../ffi/libc.ts";
import { errno } from "../../../ffi/memory.ts";
import { ibv_exp_qp_create_flags, ibv_exp_qp_init_attr_comp_mask } from "../../../structs/enums/exp-queues.ts";
import { mlx5dv_qp_create_flags } from "../../../structs/enums/mlx5dv.ts";
import { mlx5dv_qp_create_send_ops_flags, mlx5dv_qp_init_attr_mask } from "../../../structs/enums/mlx5dv.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check, failure, unsupported } from "../../support/mod.ts";
import { CAPACITY_KEYS, ENDPOINT_KEYS, opcodesOf } from "../../verbs/internal.ts";
import type { DeviceCore, ProtectionDomainCore, QueuePairFactory } from "../../verbs/internal.ts";
import type { QueuePairOptions } from "../../verbs/mod.ts";
import { expAttributes, needed, repliesBigEndian } from "../devices/capabilities.ts";
import type { Features } from "../requests/features.ts";
import { OPERAND_SIZES } from "../requests/operands.ts";
import { createExp, createMlx5, type Queues } from "./create.ts";

/** How to make an `ExpQueuePair`, which is always RC. Ask for at least one experimental feature. */
export interface ExpQueuePairOptions extends Omit<QueuePairOptions, "type" | "qkey" | "builders"> {
  /** It can bind and invalidate indirect keys, and receive and read into them. */
  indirectKeys?: boolean;
  /**
   * With `indirectKeys`: the most entries of a layout that travel inside the request. 7 by default. MLNX_OFED passes a
   * longer layout through memory, and rdma-core refuses it.
   */
  maxInlineEntries?: number;
  /** It can run masked atomics of up to this many bytes, one of the device's `maskedAtomics.sizes`. */
  maxAtomicSize?: number;
  /** It can wait, enable and calc. Either of the managed options implies this. */
  crossChannel?: boolean;
  /** Its sends run only once a request has enabled them. Each must fit in 64 bytes of the queue, which a plain transfer does. */
  managedSends?: boolean;
  /** Its receives take messages only once a request has enabled them. */
  managedReceives?: boolean;
}

/** Checked {@link ExpQueuePairOptions}. */
export interface Plan {
  readonly standard: QueuePairOptions;
  readonly features: Features;
  readonly managedReceives: boolean;
  readonly factory: QueuePairFactory;
}

const OWN_KEYS = [
  "indirectKeys",
  "maxInlineEntries",
  "maxAtomicSize",
  "crossChannel",
  "managedSends",
  "managedReceives",
] as const;
const KEYS = ["sendCq", "recvCq", "srq", ...CAPACITY_KEYS, "signalAll", ...ENDPOINT_KEYS, ...OWN_KEYS] as const;

/** The bytes that one entry of a layout takes in a request. */
const ENTRY_SIZE = 16;

function inlineEntries(call: string, context: DeviceCore, given: unknown): number {
  const most = needed(call, context, "indirectKeys").maxInlineEntries ?? check.MAX_U8;
  return check.integer("maxInlineEntries", given ?? Math.min(7, most), isMlnxOfed() ? 0 : 1, most);
}

function atomicSize(call: string, context: DeviceCore, given: unknown): number {
  const size = check.choice("maxAtomicSize", given, OPERAND_SIZES);
  const { sizes } = needed(call, context, "maskedAtomics");
  if (sizes.includes(size)) return size;
  throw unsupported(call, `${context.name} has masked atomics of ${sizes.join(", ")} bytes, and not of ${size}`);
}

function expCreator(
  { context, lifetime }: ProtectionDomainCore,
  features: Features,
  managed: number,
): (queues: Queues) => bigint {
  const [flags, groups] = [ibv_exp_qp_create_flags, ibv_exp_qp_init_attr_comp_mask];
  const { indirectKeys, maxInlineEntries, maxAtomicSize, crossChannel } = features;
  const bigEndian = maxAtomicSize > 0 && repliesBigEndian(expAttributes(context));
  // With no max_inl_recv, this library never copies a message out of a completion.
  const members = {
    comp_mask: (indirectKeys ? groups.IBV_EXP_QP_INIT_ATTR_MAX_INL_KLMS : 0) |
      (maxAtomicSize ? groups.IBV_EXP_QP_INIT_ATTR_ATOMICS_ARG : 0),
    exp_create_flags: managed | (indirectKeys ? flags.IBV_EXP_QP_CREATE_UMR : 0) |
      (crossChannel ? flags.IBV_EXP_QP_CREATE_CROSS_CHANNEL : 0) |
      (bigEndian ? flags.IBV_EXP_QP_CREATE_ATOMIC_BE_REPLY : 0),
    max_inl_send_klms: indirectKeys ? maxInlineEntries + 1 : 0,
    max_atomic_arg: maxAtomicSize,
  };
  return (queues) => createExp(lifetime.handle, queues, members);
}

function mlx5Creator(
  { context, lifetime }: ProtectionDomainCore,
  { maxInlineEntries }: Features,
): (queues: Queues) => bigint {
  const { MLX5DV_QP_INIT_ATTR_MASK_SEND_OPS_FLAGS, MLX5DV_QP_INIT_ATTR_MASK_QP_CREATE_FLAGS } =
    mlx5dv_qp_init_attr_mask;
  const { MLX5DV_QP_EX_WITH_MR_LIST, MLX5DV_QP_EX_WITH_MR_INTERLEAVED } = mlx5dv_qp_create_send_ops_flags;
  const send_ops_flags = opcodesOf("rc") & ~context.lackingOpcodes & ~(1 << ibv_wr_opcode.IBV_WR_BIND_MW) |
    1 << ibv_wr_opcode.IBV_WR_LOCAL_INV;
  // The layout takes the room of inline data, in groups of four entries, and a repeating one has a header.
  const room = ENTRY_SIZE * (maxInlineEntries + 4 & ~3);
  return (queues) => {
    const forLayout = queues.cap.max_inline_data <= room;
    if (forLayout) queues.cap.max_inline_data = room;
    // Binding a key again takes two slots.
    queues.cap.max_send_wr = Math.max(2, queues.cap.max_send_wr);
    const handle = createMlx5(lifetime.handle, queues, { send_ops_flags }, {
      comp_mask: MLX5DV_QP_INIT_ATTR_MASK_SEND_OPS_FLAGS | MLX5DV_QP_INIT_ATTR_MASK_QP_CREATE_FLAGS,
      // Otherwise the library copies a small message to its receive's address, which in a key is no memory.
      create_flags: mlx5dv_qp_create_flags.MLX5DV_QP_CREATE_DISABLE_SCATTER_TO_CQE,
      send_ops_flags: MLX5DV_QP_EX_WITH_MR_LIST | MLX5DV_QP_EX_WITH_MR_INTERLEAVED,
    });
    if (handle !== 0n || !forLayout || errno() !== Errno.EINVAL) return handle;
    const EINVAL = `the device refused maxInlineEntries ${maxInlineEntries}, which takes ${room} bytes of inline ` +
      "data. Lower it, or the depths and segments";
    throw failure("mlx5dv_create_qp", Errno.EINVAL, { EINVAL });
  };
}

export function plan(call: string, domain: ProtectionDomainCore, options: ExpQueuePairOptions): Plan {
  const { context } = domain;
  const given = check.options("options", options, KEYS);
  const standard = { ...given };
  for (const key of OWN_KEYS) delete standard[key];
  const indirectKeys = check.flag("indirectKeys", given.indirectKeys);
  const managedSends = check.flag("managedSends", given.managedSends);
  const managedReceives = check.flag("managedReceives", given.managedReceives);
  const crossChannel = check.flag("crossChannel", given.crossChannel) || managedSends || managedReceives;
  if (!indirectKeys && given.maxInlineEntries !== undefined) throw new TypeError("maxInlineEntries needs indirectKeys");
  if (managedReceives && given.srq) throw new TypeError("managedReceives needs a receive queue of its own, not an srq");
  if (!indirectKeys && !crossChannel && given.maxAtomicSize === undefined) {
    throw new TypeError("options must ask for indirectKeys, maxAtomicSize, crossChannel or a managed queue");
  }
  if (crossChannel) needed(call, context, "crossChannel");
  const features = {
    indirectKeys,
    maxInlineEntries: indirectKeys ? inlineEntries(call, context, given.maxInlineEntries) : 0,
    maxAtomicSize: given.maxAtomicSize === undefined ? 0 : atomicSize(call, context, given.maxAtomicSize),
    crossChannel,
    managedSends,
  };
  const managed = (managedSends ? ibv_exp_qp_create_flags.IBV_EXP_QP_CREATE_MANAGED_SEND : 0) |
    (managedReceives ? ibv_exp_qp_create_flags.IBV_EXP_QP_CREATE_MANAGED_RECV : 0);
  const create = isMlnxOfed() ? expCreator(domain, features, managed) : mlx5Creator(domain, features);
  const factory = { call, create };
  return { standard: standard as QueuePairOptions, features, managedReceives, factory };
}
