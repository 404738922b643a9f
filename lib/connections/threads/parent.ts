/** A Worker's side: the requests that its parent's listener hands to it. */

import { check, closedError, type CmIdentifier, Mailbox, RdmaError, takeRequest, type Ticket } from "../below.ts";
import { DEFAULT_TIMEOUT } from "../options.ts";
import { withDeadline } from "../timers.ts";
import { type FromWorker, GREETING, type ParentPortLike, type Port, type ToWorker, type Welcome } from "./messages.ts";

export class ParentListener {
  closed = false;
  readonly port: Port<ToWorker, FromWorker>;
  readonly #welcome = new Mailbox<Welcome>(() => {});
  readonly #tickets = new Mailbox<Ticket>(() => {});

  constructor(parent: ParentPortLike) {
    if (typeof parent?.postMessage !== "function") throw check.wrongType("from", "a Worker's parentPort", parent);
    const { port1, port2 } = new (process.getBuiltinModule("node:worker_threads").MessageChannel)();
    parent.postMessage({ [GREETING]: port2 }, [port2 as never]);
    this.port = port1 as unknown as Port<ToWorker, FromWorker>;
    this.port.onmessage = ({ data: message }) => {
      if (message === "closed") this.close();
      else if ("ticket" in message) this.#tickets.put(message.ticket);
      else this.#welcome.put(message.welcome);
    };
  }

  welcome(signal: AbortSignal | undefined): Promise<Welcome> {
    const detail = "the parent thread has not answered. It must pass this Worker to addWorker() as soon as it makes it";
    const expired = () => new RdmaError(detail, { code: "ETIMEDOUT", call: "listen" });
    return withDeadline(DEFAULT_TIMEOUT, signal, expired, (limit) => this.#welcome.take(limit));
  }

  async nextRequest(): Promise<CmIdentifier> {
    while (true) {
      const ticket = await this.#tickets.take(undefined);
      if (this.closed) continue;
      try {
        const id = takeRequest(ticket);
        if (id) return id;
      } catch {
        // Its device is being removed, or the process is out of descriptors. The listener carries on.
      } finally {
        this.port.postMessage("seen");
      }
    }
  }

  /** The parent takes back the requests that are left, and closes the channel. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#tickets.fail(closedError("accept", "the listener"));
    this.port.postMessage("closed");
    this.port.unref();
  }
}
