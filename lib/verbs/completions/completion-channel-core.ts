import { Errno, libc } from "../../../ffi/libc.ts";
import { addressOf, errno, structAt } from "../../../ffi/memory.ts";
import { ibv_ack_cq_events, ibv_create_comp_channel } from "../../../ffi/verbs/completion-queue.ts";
import { ibv_destroy_comp_channel, ibv_get_cq_event } from "../../../ffi/verbs/completion-queue.ts";
import { type Watch, watch } from "../../../ffi/watcher.ts";
import { ibv_comp_channel } from "../../../structs/verbs.ts";
import { closedError, created, destroyed, failure, Lifetime, Mailbox, type Resource } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";

/** The hidden half of a `CompletionChannel`. It acknowledges each event as it reads it, so no destroy call waits. */
export class CompletionChannelCore {
  readonly lifetime: Lifetime;
  readonly context: DeviceCore;
  /** What to call for an event, by the address of the completion queue. */
  readonly listeners: Map<bigint, () => void> = new Map();
  /** For a channel that the program made: the queues that it has reported, and that no wait has taken yet. */
  readonly ready: Mailbox<Resource> = new Mailbox((waiting) => this.hold(waiting));
  readonly #fd: number;
  readonly #event = new BigUint64Array(new ArrayBuffer(16));
  readonly #eventAddress = addressOf(this.#event);
  #watch: Watch | undefined;
  #holds = 0;

  constructor(context: DeviceCore) {
    const call = "ibv_create_comp_channel";
    const handle = created(call, ibv_create_comp_channel(context.lifetime.use(call)));
    this.context = context;
    this.#fd = structAt(ibv_comp_channel, handle).fd;
    this.lifetime = new Lifetime("completion channel", handle, [context.lifetime], () => {
      context.waitable.delete(this.ready);
      this.ready.fail(closedError("ibv_get_cq_event", "the completion channel"));
      this.#watch?.close();
      const result = ibv_destroy_comp_channel(handle);
      // The queues of a removed device cannot be destroyed, so they keep the channel busy for ever.
      if (result !== 0 && context.removed()) libc.close(this.#fd);
      else destroyed("ibv_destroy_comp_channel", result);
    });
  }

  /** Counts the waits that sleep on it. While there are any, the process stays alive. */
  hold(on: boolean): void {
    if (on) {
      this.#watch ??= watch(this.#fd, () => this.#read());
      // A failure that ends the sleep may come as an asynchronous event alone.
      this.context.events.start();
    }
    this.#holds += on ? 1 : -1;
    this.#watch?.keepAlive(this.#holds > 0);
  }

  #read(): void {
    const { handle } = this.lifetime;
    while (ibv_get_cq_event(handle, this.#eventAddress, this.#eventAddress + 8n) === 0) {
      const queue = this.#event[0];
      ibv_ack_cq_events(queue, 1);
      this.listeners.get(queue)?.();
      // With one queue there is seldom a second event, and if there is, the descriptor is reported again.
      if (this.listeners.size === 1) return;
    }
    const code = errno();
    if (code === Errno.EAGAIN || code === Errno.EINTR) return;
    this.#watch!.close();
    this.context.fail(failure("ibv_get_cq_event", code));
  }
}
