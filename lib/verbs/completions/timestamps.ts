import { Errno } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import * as c from "../../../ffi/verbs/extended-completion-queue.ts";
import { ibv_create_cq_wc_flags } from "../../../structs/enums/queues.ts";
import { ibv_wc_flags, ibv_wc_opcode } from "../../../structs/enums/requests.ts";
import { ibv_cq_ex, ibv_cq_init_attr_ex, ibv_poll_cq_attr } from "../../../structs/verbs.ts";
import { created, memlockAdvice } from "../../support/mod.ts";
import type { CompletionQueueFactory, Reader } from "./completion-queue-core.ts";

/** Makes a completion queue with timestamps. Some devices keep the timestamp where a sender's LID would be. */
export function timestampFactory(context: bigint): CompletionQueueFactory {
  const flags = ibv_create_cq_wc_flags;
  const all = flags.IBV_WC_STANDARD_FLAGS | flags.IBV_WC_EX_WITH_COMPLETION_TIMESTAMP;
  const ofLid = flags.IBV_WC_EX_WITH_SLID | flags.IBV_WC_EX_WITH_SL | flags.IBV_WC_EX_WITH_DLID_PATH_BITS;
  const missing = "this device or library has no completion timestamps";
  let hasLid = true;
  return {
    create(cqe, channel, comp_vector): bigint {
      const attempt = (wc_flags: typeof all): bigint =>
        c.ibv_create_cq_ex(context, ibv_cq_init_attr_ex.create({ cqe, channel, comp_vector, wc_flags }));
      const handle = attempt(all);
      hasLid = handle !== 0n || errno() !== Errno.EOPNOTSUPP;
      return created("ibv_create_cq_ex", hasLid ? handle : attempt(all & ~ofLid), {
        ...memlockAdvice(`a completion queue of depth ${cqe}`),
        EOPNOTSUPP: missing,
        ENOSYS: missing,
      });
    },
    reader: (handle) => timestampReader(handle, hasLid),
  };
}

/** Polls an extended completion queue entry by entry, which is the only way to a timestamp. */
function timestampReader(handle: bigint, hasLid: boolean): Reader {
  const queue = structAt(ibv_cq_ex, handle);
  const attributes = ibv_poll_cq_attr.create();
  return (entries) => {
    const started = c.ibv_start_poll(handle, attributes);
    if (started !== 0) return started === Errno.ENOENT ? 0 : -1;
    let count = 0;
    do {
      const entry = entries.view(count);
      entry.wr_id = queue.wr_id;
      entry.status = queue.status;
      entry.qp_num = c.ibv_wc_read_qp_num(handle);
      if (entry.status !== 0) entry.vendor_err = c.ibv_wc_read_vendor_err(handle);
      else {
        entry.opcode = c.ibv_wc_read_opcode(handle);
        entry.byte_len = c.ibv_wc_read_byte_len(handle);
        entry.wc_flags = c.ibv_wc_read_wc_flags(handle);
        entries.timestamps[count] = c.ibv_wc_read_completion_ts(handle);
        if (entry.wc_flags & (ibv_wc_flags.IBV_WC_WITH_IMM | ibv_wc_flags.IBV_WC_WITH_INV)) {
          entry.imm_data = c.ibv_wc_read_imm_data(handle);
        }
        if (entry.opcode & ibv_wc_opcode.IBV_WC_RECV) {
          entry.src_qp = c.ibv_wc_read_src_qp(handle);
          entry.slid = hasLid ? c.ibv_wc_read_slid(handle) : 0;
          entry.sl = hasLid ? c.ibv_wc_read_sl(handle) : 0;
          entry.dlid_path_bits = hasLid ? c.ibv_wc_read_dlid_path_bits(handle) : 0;
        }
      }
    } while (++count < entries.capacity && c.ibv_next_poll(handle) === 0);
    c.ibv_end_poll(handle);
    return count;
  };
}
