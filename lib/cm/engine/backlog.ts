import { Mailbox } from "../../verbs/support/mailbox.ts";
import { readPeer } from "../parameters.ts";
import { Agent } from "./agent.ts";
import type { Notice } from "./notice.ts";

/**
 * The requests of a listener that nobody has taken yet. The kernel's own backlog counts only unread events, and every
 * event is read at once, so the limit is kept here.
 */
export class Backlog {
  readonly #listener: Agent;
  readonly #limit: number;
  // The listener holds the process, whether or not anybody waits.
  readonly #mailbox = new Mailbox<Agent>(() => {});

  constructor(listener: Agent, limit: number) {
    this.#listener = listener;
    this.#limit = limit;
  }

  get waiting(): readonly Agent[] {
    return this.#mailbox.items;
  }

  admit(notice: Notice): void {
    const { channel, source, portSpace } = this.#listener;
    const request = new Agent(source, notice.event.id, portSpace);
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
    request.peer = readPeer(notice, request);
    request.onEnd = () => void (this.#mailbox.items = this.waiting.filter((other) => other !== request));
    this.#mailbox.put(request);
  }

  async take(signal: AbortSignal | undefined): Promise<Agent> {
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
