/** Finds out what mlx5dv offers on a device. No query tells, so this makes one of each object. */

import { libmlx5, mlx5Symbols } from "../../../ffi/exp/library.ts";
import * as dv from "../../../ffi/exp/mlx5dv.ts";
import { Errno, errnoName } from "../../../ffi/libc.ts";
import { errno, readMember } from "../../../ffi/memory.ts";
import { ibv_create_cq, ibv_destroy_cq } from "../../../ffi/verbs/completion-queue.ts";
import { ibv_alloc_pd, ibv_dealloc_pd } from "../../../ffi/verbs/memory.ts";
import { ibv_destroy_qp } from "../../../ffi/verbs/queue-pair.ts";
import { mlx5dv_mkey_init_attr_flags } from "../../../structs/enums/mlx5dv.ts";
import { mlx5dv_mkey_init_attr } from "../../../structs/mlx5dv.ts";
import { ibv_context, ibv_qp_init_attr } from "../../../structs/verbs.ts";
import { created, failure, memlockAdvice } from "../../support/mod.ts";
import type { DeviceCore } from "../../verbs/internal.ts";
import { createMlx5Initiator } from "../queue-pairs/create.ts";

const REFUSALS = ["EOPNOTSUPP", "ENOSYS", "EINVAL"];
/** These say nothing of what the device offers, and may be gone by the next call. */
const PASSING = ["ENOMEM", "EMFILE", "ENFILE", "EAGAIN", "EINTR", "EIO"];
const PROBE = memlockAdvice("the small queues that find out what the device offers");

function libraryLacking(context: DeviceCore): string | undefined {
  if (!libmlx5.available()) return "this system, which has no libmlx5.so.1 (`apt install ibverbs-providers`),";
  const missing = Object.keys(mlx5Symbols).find((symbol) => !libmlx5.has(symbol));
  if (missing) return `this release of rdma-core, whose libmlx5.so.1 lacks ${missing},`;
  const driven = dv.mlx5dv_is_supported(readMember(ibv_context, context.handle, "device"));
  return driven ? undefined : `the device ${context.name}`;
}

/** For each feature, the library or the device that does not have it, if either does not. */
export function probeMlx5(context: DeviceCore): { dc?: string; indirectKeys?: string } {
  const lacking = libraryLacking(context);
  if (lacking) return { dc: lacking, indirectKeys: lacking };

  const tried = (call: string, handle: bigint, destroy: (handle: bigint) => number): string | undefined => {
    const code = errno();
    if (handle !== 0n) return void destroy(handle);
    const name = errnoName(code || Errno.EINVAL);
    if (PASSING.includes(name)) throw failure(call, code, PROBE);
    return `the device ${context.name}${REFUSALS.includes(name) ? "" : `, where ${call} fails with ${name},`}`;
  };
  const pd = created("ibv_alloc_pd", ibv_alloc_pd(context.handle));
  let cq = 0n;
  try {
    cq = created("ibv_create_cq", ibv_create_cq(context.handle, 1, null, null, 0), PROBE);
    const queues = ibv_qp_init_attr.create({ send_cq: cq, cap: { max_send_wr: 1, max_send_sge: 1 } });
    const create_flags = mlx5dv_mkey_init_attr_flags.MLX5DV_MKEY_INIT_ATTR_FLAGS_INDIRECT;
    const key = mlx5dv_mkey_init_attr.create({ pd, create_flags, max_entries: 4 });
    return {
      dc: tried("mlx5dv_create_qp", createMlx5Initiator(pd, queues), ibv_destroy_qp),
      indirectKeys: tried("mlx5dv_create_mkey", dv.mlx5dv_create_mkey(key), dv.mlx5dv_destroy_mkey),
    };
  } finally {
    if (cq !== 0n) ibv_destroy_cq(cq);
    ibv_dealloc_pd(pd);
  }
}
