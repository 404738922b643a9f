import { ibv_advise_mr } from "../../../ffi/verbs/tuning.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_advise_mr_advice, ibv_advise_mr_flags } from "../../../structs/enums/tuning.ts";
import { ibv_sge } from "../../../structs/verbs.ts";
import { check, succeeded } from "../../support/mod.ts";
import type { RegisteredMemoryCore } from "./registered-memory-core.ts";

/** The part of an on-demand region to prefetch, and how. */
export interface PrefetchOptions {
  /** Where it starts, in bytes. 0 by default. */
  offset?: number;
  /** How long it is, in bytes. By default it runs to the region's end. */
  length?: number;
  /** Maps the pages for the device to write to, too. By default, if the region has `localWrite`. */
  write?: boolean;
  /** Blocks the thread until the pages are mapped. Without this the kernel maps them later, and reports no failure. */
  wait?: boolean;
}

const CALL = "ibv_advise_mr";

/** An `ibv_sge` has 32 bits of length. */
const PIECE = 2 ** 30;

export function prefetch(memory: RegisteredMemoryCore, options: PrefetchOptions | undefined): void {
  const given = check.options("options", options, ["offset", "length", "write", "wait"]);
  const writable = (memory.access & ibv_access_flags.IBV_ACCESS_LOCAL_WRITE) !== 0;
  const offset = check.integer("offset", given.offset ?? 0);
  const length = check.integer("length", given.length ?? Math.max(0, memory.length - offset));
  check.within(offset, length, memory.length, "offset", "the region");
  const write = check.flag("write", given.write, writable);
  const flags = check.flag("wait", given.wait) ? ibv_advise_mr_flags.IBV_ADVISE_MR_FLAG_FLUSH : 0;
  memory.lifetime.use(CALL);
  if (!(memory.access & ibv_access_flags.IBV_ACCESS_ON_DEMAND)) {
    throw new TypeError("the region must be registered with onDemand to be prefetched; the pages of others are pinned");
  }
  if (write && !writable) {
    throw new TypeError("the region must be registered with localWrite to be prefetched for write");
  }
  if (length === 0) return;

  const pieces = ibv_sge.array(Math.ceil(length / PIECE));
  for (const [i, piece] of pieces.entries()) {
    piece.addr = memory.address + BigInt(offset + i * PIECE);
    piece.length = Math.min(PIECE, length - i * PIECE);
    piece.lkey = memory.localKey;
  }
  const advice = ibv_advise_mr_advice[write ? "IBV_ADVISE_MR_ADVICE_PREFETCH_WRITE" : "IBV_ADVISE_MR_ADVICE_PREFETCH"];
  const { lifetime, context } = memory.domain;
  const lacking =
    `the driver or the library of ${context.name} cannot prefetch; pages are still mapped as they are touched`;
  succeeded(CALL, ibv_advise_mr(lifetime.handle, advice, flags, pieces[0], pieces.length), {
    EOPNOTSUPP: lacking,
    EPROTONOSUPPORT: lacking,
    EFAULT: "some of the pages are not mapped in this process, or are read-only",
    ENOMEM: "the kernel has no memory for the pages; prefetch a shorter range",
  });
}
