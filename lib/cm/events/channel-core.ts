import { rdma_ack_cm_event, rdma_create_event_channel } from "../../../ffi/cm/events.ts";
import { rdma_destroy_event_channel, rdma_get_cm_event } from "../../../ffi/cm/events.ts";
import { rdma_create_id, rdma_destroy_id } from "../../../ffi/cm/identifier.ts";
import { requireDescriptors } from "../../../ffi/descriptors.ts";
import { Errno } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import { type Watch, watch } from "../../../ffi/watcher.ts";
import { rdma_event_channel } from "../../../structs/cm.ts";
import { closedError, failure, Lifetime, succeeded } from "../../support/mod.ts";
import { requireCmDevice } from "../../verbs/internal.ts";
import { channelError } from "../causes.ts";
import { copyEvent, type EventCopy } from "./event-copy.ts";
import { Readers } from "./readers.ts";

const CALL = "rdma_get_cm_event";

/** The most events that are read in one turn of the event loop, so that a flood of requests cannot starve it. */
const BATCH = 64;

/** What takes the events of one `rdma_cm_id`. */
export interface CmEventTarget {
  receive(copy: EventCopy): void;
  /** Called just before it is closed, when no event will come again. */
  end(cause: Error): void;
}

let shared: CmChannelCore | undefined;

/** The hidden half of a `CmChannel`. It acknowledges each event before anything acts on it, so no destroy call waits. */
export class CmChannelCore {
  readonly lifetime: Lifetime;
  readonly readers: Readers = new Readers((waiting) => this.hold(waiting ? 1 : -1));
  readonly #recipients = new Map<bigint, CmEventTarget>();
  readonly #slot = new BigUint64Array(new ArrayBuffer(8));
  #watch: Watch | undefined;
  #holds = 0;

  /** The channel of the identifiers that name none. It closes when the last of them leaves. */
  static shared(): CmChannelCore {
    return shared?.lifetime.open ? shared : shared = new CmChannelCore();
  }

  constructor() {
    const call = "rdma_create_event_channel";
    requireDescriptors(call);
    requireCmDevice(call);
    const handle = rdma_create_event_channel();
    if (handle === 0n) throw channelError(call, errno());
    this.lifetime = new Lifetime("CM channel", handle, [], () => {
      this.readers.end(closedError(CALL, "the CM channel"));
      this.#watch?.close();
      rdma_destroy_event_channel(handle);
    });
    try {
      this.watchAnew();
    } catch (error) {
      this.lifetime.close();
      throw error;
    }
  }

  /** Call this after a migration. The kernel moves unread events here, and wakes nobody who was watching already. */
  watchAnew(): void {
    this.#watch?.close();
    this.#watch = watch(structAt(rdma_event_channel, this.lifetime.handle).fd, () => this.#read());
    this.hold(0);
  }

  /** Makes an `rdma_cm_id`. Follow it with {@link add}. */
  createId(portSpace: number): bigint {
    const call = "rdma_create_id";
    try {
      succeeded(call, rdma_create_id(this.lifetime.use(call), this.#slot, null, portSpace));
    } catch (error) {
      this.closeIfUnused();
      throw error;
    }
    return this.#slot[0];
  }

  add(id: bigint, recipient: CmEventTarget): void {
    this.#recipients.set(id, recipient);
  }

  remove(id: bigint): void {
    this.#recipients.delete(id);
    this.closeIfUnused();
  }

  /** Destroys an `rdma_cm_id` of this channel. The kernel tells its peer, if it has one. */
  destroyId(id: bigint): void {
    const result = rdma_destroy_id(id);
    const code = errno();
    this.remove(id);
    if (result !== 0) throw failure("rdma_destroy_id", code);
  }

  closeIfUnused(): void {
    if (this === shared && this.#recipients.size === 0) this.lifetime.close();
  }

  /** Counts waits and listeners. While there are any, the process stays alive. */
  hold(change: number): void {
    this.#holds += change;
    this.#watch!.keepAlive(this.#holds > 0);
  }

  #read(): void {
    const { lifetime } = this;
    for (let count = 0; count < BATCH && lifetime.open; count++) {
      if (rdma_get_cm_event(lifetime.handle, this.#slot) !== 0) return this.#readFailed(errno());
      const copy = copyEvent(this.#slot[0]);
      rdma_ack_cm_event(this.#slot[0]);
      this.#recipients.get(copy.event.listen_id || copy.event.id)?.receive(copy);
    }
  }

  #readFailed(code: number): void {
    if (code === Errno.EAGAIN || code === Errno.EINTR) return;
    const error = failure(CALL, code);
    this.readers.end(error);
    for (const recipient of [...this.#recipients.values()]) recipient.end(error);
    this.lifetime.close();
  }
}
