import { expOp } from "../../ffi/exp/dispatch.ts";
import { ibv_exp_create_cq, ibv_exp_modify_cq } from "../../ffi/exp/queues.ts";
import { addressOfView, backend, bindFast } from "../../ffi/runtime/mod.ts";
import { contextOf } from "../../ffi/verbs/dispatch.ts";
import { ibv_exp_cq_attr_comp_mask, ibv_exp_cq_attr_mask } from "../../structs/enums/exp-queues.ts";
import {
  ibv_exp_cq_cap_flags,
  ibv_exp_cq_create_flags,
  ibv_exp_cq_init_attr_mask,
} from "../../structs/enums/exp-queues.ts";
import { ibv_exp_cq_attr, ibv_exp_cq_init_attr, ibv_exp_wc } from "../../structs/exp.ts";
import { ibv_wc } from "../../structs/verbs.ts";
import { check, created, inner, life, memlockAdvice, succeeded, unsupported } from "../support/mod.ts";
import { coreArgument, type Reader } from "../verbs/internal.ts";
import { CompletionQueue, type CompletionQueueOptions, type Device } from "../verbs/mod.ts";
import { NamedQueue } from "./cross-channel/named-queue.ts";
import { libraryLacking, needed } from "./devices/capabilities.ts";

/** How to make an {@link ExpCompletionQueue}. With `timestamps`, it is polled through `ibv_exp_poll_cq`. */
export interface ExpCompletionQueueOptions extends CompletionQueueOptions {
  /** Cross-channel requests can wait on it. */
  crossChannel?: boolean;
  /** New completions overwrite old ones, for a queue that only the device waits on. Do not await work on it. */
  ignoreOverrun?: boolean;
}

const POLL = { parameters: ["native", "i32", "native", "u32"], result: "i32" } as const;
const EXP_SIZE = ibv_exp_wc.size;
const EXP_WORDS = EXP_SIZE >> 2;
const EXP_FLAGS = ibv_exp_wc.offsetOf("exp_wc_flags") >> 2;
const TIMESTAMP = ibv_exp_wc.offsetOf("timestamp") >> 2;
const WORDS = ibv_wc.size >> 2;
const FLAGS = ibv_wc.offsetOf("wc_flags") >> 2;

/** Polls with one `ibv_exp_poll_cq`. An `ibv_exp_wc` begins as an `ibv_wc` does, but has its flags further on. */
function expReader(handle: bigint): Reader {
  const poll = bindFast(expOp(contextOf(handle), "ibv_exp_poll_cq"), POLL);
  const queue = backend().pointer(handle);
  const room = (capacity: number) => {
    const words = new Int32Array(new ArrayBuffer(capacity * EXP_SIZE));
    return {
      capacity,
      words,
      wides: new BigUint64Array(words.buffer),
      pointer: backend().pointer(addressOfView(words)),
    };
  };
  let scratch = room(1);
  return (entries) => {
    if (entries.capacity > scratch.capacity) scratch = room(entries.capacity);
    const count = poll(queue, entries.capacity, scratch.pointer, EXP_SIZE);
    const { words: from, wides } = scratch;
    const { words: to, timestamps } = entries;
    for (let i = 0; i < count; i++) {
      for (let word = 0; word < WORDS; word++) to[i * WORDS + word] = from[i * EXP_WORDS + word];
      to[i * WORDS + FLAGS] = from[i * EXP_WORDS + EXP_FLAGS];
      timestamps[i] = wides[i * EXP_WORDS + TIMESTAMP >> 1];
    }
    return count;
  };
}

/** A completion queue from MLNX_OFED's `ibv_exp_create_cq`. It goes wherever a `CompletionQueue` does. */
export class ExpCompletionQueue extends CompletionQueue {
  /**
   * Calls `ibv_exp_create_cq`.
   * @throws {RdmaError} `EOPNOTSUPP` if the library or the device does not have what is asked for.
   */
  constructor(device: Device, options?: ExpCompletionQueueOptions) {
    const call = "ibv_exp_create_cq";
    const context = coreArgument(call, "device", device, "device");
    const keys = ["depth", "channel", "vector", "spin", "timestamps", "crossChannel", "ignoreOverrun"] as const;
    const { crossChannel, ignoreOverrun, ...standard } = check.options("options", options, keys);
    const waitable = check.flag("crossChannel", crossChannel);
    const overwrites = check.flag("ignoreOverrun", ignoreOverrun);
    const timestamps = check.flag("timestamps", standard.timestamps);
    if (waitable || overwrites) needed(call, context, "crossChannel");
    const lacking = libraryLacking(context, timestamps ? [call, "ibv_exp_poll_cq"] : [call]);
    if (lacking) {
      throw unsupported(call, `${lacking} does not have this kind of queue; use device.createCompletionQueue()`);
    }

    const attributes = ibv_exp_cq_init_attr.create({
      comp_mask: ibv_exp_cq_init_attr_mask.IBV_EXP_CQ_INIT_ATTR_FLAGS,
      flags: (waitable ? ibv_exp_cq_create_flags.IBV_EXP_CQ_CREATE_CROSS_CHANNEL : 0) |
        (timestamps ? ibv_exp_cq_create_flags.IBV_EXP_CQ_TIMESTAMP : 0),
    });
    super(inner, device, standard, {
      create: (depth, channel, vector) =>
        created(
          call,
          ibv_exp_create_cq(context.handle, depth, null, channel, vector, attributes),
          memlockAdvice(`a completion queue of depth ${depth}`),
        ),
      reader: expReader,
    });
    new NamedQueue(this, this[life], context, waitable ? ["wait"] : []);
    if (overwrites) this.#ignoreOverrun();
  }

  #ignoreOverrun(): void {
    const attributes = ibv_exp_cq_attr.create({
      comp_mask: ibv_exp_cq_attr_comp_mask.IBV_EXP_CQ_ATTR_CQ_CAP_FLAGS,
      cq_cap_flags: ibv_exp_cq_cap_flags.IBV_EXP_CQ_IGNORE_OVERRUN,
    });
    try {
      succeeded(
        "ibv_exp_modify_cq",
        ibv_exp_modify_cq(this.handle, attributes, ibv_exp_cq_attr_mask.IBV_EXP_CQ_CAP_FLAGS),
      );
    } catch (error) {
      this.close();
      throw error;
    }
  }
}
