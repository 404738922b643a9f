import { check, inner, inspectAs, life, madeByLibrary, Resource, type WaitOptions } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { CompletionChannelCore } from "./completion-channel-core.ts";
import type { CompletionQueue } from "./completion-queue.ts";

const CALL = "ibv_get_cq_event";

/**
 * Tells which of several completion queues has a new completion: an `ibv_comp_channel`. A queue that is awaited by
 * itself needs none. Events are acknowledged for you.
 */
export class CompletionChannel extends Resource {
  /** @internal */
  readonly [inner]: CompletionChannelCore;

  /** @internal */
  constructor(key: typeof inner, context: DeviceCore) {
    madeByLibrary(key, "device.createCompletionChannel()");
    const channel = new CompletionChannelCore(context);
    context.waitable.add(channel.ready);
    super(channel.lifetime);
    this[inner] = channel;
  }

  /**
   * Waits until a queue that called `requestNotification` has a new completion, and resolves with that queue. Request
   * the next notification before polling it empty, or a completion can slip between the two.
   * @throws {RdmaError} `ERR_CLOSED` if the channel closes.
   */
  async wait(options?: WaitOptions): Promise<CompletionQueue> {
    const signal = check.signal(check.options("options", options, ["signal"]).signal);
    this[life].use(CALL);
    return await this[inner].ready.take(signal) as CompletionQueue;
  }
}

inspectAs(CompletionChannel, "closed");
