import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { ibv_exp_create_mr } from "../../../ffi/exp/memory.ts";
import { mlx5dv_create_mkey, mlx5dv_destroy_mkey } from "../../../ffi/exp/mlx5dv.ts";
import { Errno } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import { ibv_dereg_mr } from "../../../ffi/verbs/memory.ts";
import { ibv_exp_access_flags, ibv_exp_mr_create_flags } from "../../../structs/enums/exp-queues.ts";
import { mlx5dv_mkey_init_attr_flags } from "../../../structs/enums/mlx5dv.ts";
import { ibv_exp_create_mr_in } from "../../../structs/exp.ts";
import { mlx5dv_mkey, mlx5dv_mkey_init_attr } from "../../../structs/mlx5dv.ts";
import { ibv_mr } from "../../../structs/verbs.ts";
import { check, created, destroyed, inner } from "../../support/mod.ts";
import { coreArgument } from "../../verbs/internal.ts";
import { type ProtectionDomain, RegisteredMemory, type RemoteAccess } from "../../verbs/mod.ts";
import { needed } from "../devices/capabilities.ts";
import { IndirectKeyCore } from "./indirect-key-core.ts";

/** How to make an {@link IndirectKey}. */
export interface IndirectKeyOptions {
  /** The most entries that a layout of it can have. 7 by default. */
  maxEntries?: number;
}

/** One piece of a {@link KeyLayout}. */
export interface KeyEntry {
  /** The memory that it is in: a region, or another key. */
  region: RegisteredMemory;
  /** Where it starts in `region`, in bytes. 0 by default. */
  offset?: number;
  /** Its size in bytes: the rest of `region` by default. With `repeat`, at most 65,535. */
  length?: number;
  /** With `repeat`, the bytes by which it moves on in each round: from `length`, the default, to 65,535. */
  stride?: number;
}

/** Which bytes a key presents as one range, of less than 2 GiB. */
export interface KeyLayout {
  /** The pieces, in order. */
  entries: readonly KeyEntry[];
  /** How many rounds of the entries to take: one entry makes a strided key, and several interleave. */
  repeat?: number;
}

/** What may be done through a key, whatever its regions allow peers themselves. */
export interface KeyAccess extends RemoteAccess {
  /** The device may write through it. On by default if every region of the layout allows that. */
  localWrite?: boolean;
}

const advice = (maxEntries: number) => ({
  EINVAL: `the device has no keys of ${maxEntries} entries; lower maxEntries`,
});

// Both make room for one more entry, which a repeating layout spends on its header.
function createExp(pd: bigint, maxEntries: number): bigint {
  const attr = {
    max_klm_list_size: maxEntries + 1,
    create_flags: ibv_exp_mr_create_flags.IBV_EXP_MR_INDIRECT_KLMS,
    exp_access_flags: ibv_exp_access_flags.IBV_EXP_ACCESS_LOCAL_WRITE,
  };
  return created("ibv_exp_create_mr", ibv_exp_create_mr(ibv_exp_create_mr_in.create({ pd, attr })), advice(maxEntries));
}

function createMlx5(pd: bigint, maxEntries: number): bigint {
  const { MLX5DV_MKEY_INIT_ATTR_FLAGS_INDIRECT: indirect, MLX5DV_MKEY_INIT_ATTR_FLAGS_REMOTE_INVALIDATE: invalidate } =
    mlx5dv_mkey_init_attr_flags;
  const create = (create_flags: number): bigint =>
    mlx5dv_create_mkey(mlx5dv_mkey_init_attr.create({ pd, create_flags, max_entries: maxEntries + 1 }));
  let key = create(indirect | invalidate);
  // An older libmlx5 does not know the second flag, and no peer's send can invalidate its keys.
  if (key === 0n && errno() === Errno.EOPNOTSUPP) key = create(indirect);
  return created("mlx5dv_create_mkey", key, advice(maxEntries));
}

/**
 * A key for user-mode memory registration (UMR): it presents pieces of registered memory as one range, from offset 0.
 * It is empty until `bindKey` gives it a layout, and then goes wherever a region does, except inline. Closing a region
 * of its layout closes it.
 */
export class IndirectKey extends RegisteredMemory {
  /** The most entries that a layout of it can have. */
  readonly maxEntries: number;

  /**
   * Calls `mlx5dv_create_mkey`, or on MLNX_OFED `ibv_exp_create_mr`.
   * @throws {RdmaError} `EOPNOTSUPP` if the library or the device has no UMR.
   */
  constructor(pd: ProtectionDomain, options?: IndirectKeyOptions) {
    const given = check.options("options", options, ["maxEntries"]);
    const domain = coreArgument("IndirectKey", "pd", pd, "protection domain");
    const ofed = isMlnxOfed();
    const limits = needed(ofed ? "ibv_exp_create_mr" : "mlx5dv_create_mkey", domain.context, "indirectKeys");
    // mlx5dv takes the count in 16 bits, and rounds it up to a multiple of four.
    const maxEntries = check.integer("maxEntries", given.maxEntries ?? 7, 1, limits.maxEntries ?? check.MAX_U16 - 4);

    const handle = (ofed ? createExp : createMlx5)(domain.lifetime.handle, maxEntries);
    const lifetime = domain.own("indirect key", handle, () => {
      memory.adopt(undefined);
      try {
        if (ofed) destroyed("ibv_dereg_mr", ibv_dereg_mr(handle));
        else destroyed("mlx5dv_destroy_mkey", mlx5dv_destroy_mkey(handle));
      } finally {
        memory.freeListMemory();
      }
    });
    const { lkey, rkey } = ofed ? structAt(ibv_mr, handle) : structAt(mlx5dv_mkey, handle);
    const memory = new IndirectKeyCore(lifetime, domain, lkey, rkey, maxEntries);
    super(inner, memory);
    this.maxEntries = maxEntries;
  }
}
