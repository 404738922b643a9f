import { Mailbox } from "../support/mod.ts";
import type { EventCopy } from "./events/event-copy.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";
import { readPeer } from "./parameters.ts";

/**
 * The requests of a listener that nobody has taken yet. The kernel's own backlog counts only unread events, and every
 * event is read at once, so the limit is kept here.
 */
export class Backlog {
  readonly #listener: CmIdentifierCore;
  readonly #limit: number;
  readonly #adopt: (id: bigint) => CmIdentifierCore;
  // The listener keeps the process alive, whether or not anybody waits.
  readonly #mailbox = new Mailbox<CmIdentifierCore>(() => {});

  constructor(listener: CmIdentifierCore, limit: number, adopt: (id: bigint) => CmIdentifierCore) {
    this.#listener = listener;
    this.#limit = limit;
    this.#adopt = adopt;
  }

  get waiting(): readonly CmIdentifierCore[] {
    return this.#mailbox.items;
  }

  admit(copy: EventCopy): void {
    const { channel } = this.#listener;
    const request = this.#adopt(copy.event.id);
    // Destroying a request rejects it.
    if (this.waiting.length >= this.#limit) return request.lifetime.close();
    try {
      request.migrate(channel);
      request.refresh();
    } catch {
      // Its device is being removed, or the process is out of descriptors. The listener carries on.
      return request.lifetime.close();
    }
    request.state = "requested";
    request.peer = readPeer(copy, request);
    request.onEnd = () => void (this.#mailbox.items = this.waiting.filter((other) => other !== request));
    this.#mailbox.put(request);
  }

  async take(signal: AbortSignal | undefined): Promise<CmIdentifierCore> {
    const request = await this.#mailbox.take(signal);
    request.onEnd = undefined;
    return request;
  }

  end(cause: Error): void {
    this.#mailbox.fail(cause);
  }

  close(): void {
    for (const request of this.#mailbox.items.splice(0)) request.lifetime.close();
  }
}
