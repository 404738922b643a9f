import { RdmaError } from "../../../ffi/error.ts";
import { Errno, setNonBlocking } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import { ibv_ack_async_event, ibv_get_async_event } from "../../../ffi/verbs/device.ts";
import { type Watch, watch } from "../../../ffi/watcher.ts";
import { ibv_event_type } from "../../../structs/enums/device.ts";
import { ibv_async_event, ibv_context } from "../../../structs/verbs.ts";
import { closedError, failure, Mailbox, nameOf, type Resource, untilClosed } from "../../support/mod.ts";
import type { DeviceCore } from "./device-core.ts";
import { type DeviceEvent, type DeviceEventType, EVENT_MESSAGES } from "./events.ts";

const CALL = "ibv_get_async_event";

/** The most events that wait for a reader. Past it the oldest is dropped. */
const BACKLOG = 1024;

const OF_A_PORT = /_(PORT_\w+|\w+_CHANGE|CLIENT_REREGISTER)$/;
const FATAL = /^IBV_EVENT_(CQ_ERR|SRQ_ERR|QP_FATAL|QP_REQ_ERR|QP_ACCESS_ERR|DEVICE_FATAL)$/;

/** An object that events can be about. */
export interface EventTarget {
  readonly resource: Resource;
  /** Called for an event that it does not survive. */
  fail?(error: Error): void;
}

/** Reads a device's asynchronous events, acknowledges each at once, and hands them to objects and readers. */
export class EventHub {
  /** The device and its objects, by their C address. */
  readonly targets: Map<bigint, EventTarget> = new Map();
  /** Events beyond those of `enum ibv_event_type`, which a vendor's library may raise. */
  extraTypes: Record<string, number> = {};
  readonly #context: DeviceCore;
  readonly #readers = new Set<Mailbox<DeviceEvent>>();
  #unread: DeviceEvent[] = [];
  #fd = -1;
  #watch: Watch | undefined;
  #waiting = 0;
  #ended: Error | undefined;

  constructor(context: DeviceCore) {
    this.#context = context;
  }

  #descriptor(): number {
    if (this.#fd < 0) setNonBlocking(this.#fd = structAt(ibv_context, this.#context.handle).async_fd);
    return this.#fd;
  }

  /** Has events read as they come. That alone does not keep the process alive. */
  start(): void {
    if (!this.#ended) this.#watch ??= watch(this.#descriptor(), () => this.drain());
  }

  /** Reads the events that have come by now. */
  drain(): void {
    if (this.#ended) return;
    const event = ibv_async_event.create();
    this.#descriptor();
    while (ibv_get_async_event(this.#context.handle, event) === 0) {
      ibv_ack_async_event(event);
      this.#deliver(event);
    }
    const code = errno();
    if (code === Errno.EAGAIN || code === Errno.EINTR) return;
    const error = this.#context.explain(failure(CALL, code));
    this.#end(error);
    this.#context.fail(error);
  }

  #deliver({ event_type, element }: ibv_async_event): void {
    const type = (nameOf(ibv_event_type, event_type) ?? nameOf(this.extraTypes, event_type)) as DeviceEventType;
    if (type === undefined) return;
    const ofPort = OF_A_PORT.test(type);
    const target = this.targets.get(ofPort || type === "IBV_EVENT_DEVICE_FATAL" ? this.#context.handle : element.qp);
    const message = EVENT_MESSAGES[type];
    const event = { type, message, target: target?.resource, ...ofPort && { port: element.port_num } };
    for (const reader of this.#readers) reader.put(event);
    if (this.#readers.size === 0 && this.#unread.push(event) > BACKLOG) this.#unread.shift();
    if (!FATAL.test(type)) return;
    const error = new RdmaError(message, { code: type, call: CALL });
    const cause = type === "IBV_EVENT_DEVICE_FATAL" ? this.#context.explain(error) : error;
    target?.fail?.(cause);
    // This is a removed device's last event, and its descriptor gives no other sign that the events have ended.
    if (cause !== error) this.#end(cause);
  }

  /** Every event from its first step on, after those that nobody has read yet. */
  async *subscribe(signal: AbortSignal | undefined): AsyncGenerator<DeviceEvent, void, void> {
    this.start();
    const reader = new Mailbox<DeviceEvent>((on) => {
      this.#waiting += on ? 1 : -1;
      this.#watch?.keepAlive(this.#waiting > 0);
    }, BACKLOG);
    reader.items = this.#unread;
    this.#unread = [];
    this.#readers.add(reader);
    if (this.#ended) reader.fail(this.#ended);
    yield* untilClosed(() => (signal?.throwIfAborted(), reader.take(signal)), () => {
      this.#readers.delete(reader);
      if (this.#readers.size === 0) this.#unread = reader.items;
    });
  }

  #end(error: Error): void {
    this.#ended ??= error;
    for (const reader of this.#readers) reader.fail(error);
    this.#watch?.close();
  }

  close(): void {
    this.#end(closedError(CALL, "the device"));
  }
}
