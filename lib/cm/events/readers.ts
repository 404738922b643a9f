import { Mailbox, untilClosed } from "../../support/mod.ts";

/** The most events that wait for one reader. Past it the oldest is dropped. */
const BACKLOG = 1024;

/** Those who read the events of an identifier or a channel. Each gets every event from when it subscribed. */
export class Readers {
  readonly #mailboxes = new Set<Mailbox<object>>();
  readonly #onWaiting: (waiting: boolean) => void;

  constructor(onWaiting: (waiting: boolean) => void) {
    this.#onWaiting = onWaiting;
  }

  /** `Event` is `CmEvent`, which names the public objects and so cannot be named here. */
  subscribe<Event extends object>(signal: AbortSignal | undefined): AsyncGenerator<Event, void, void> {
    const mailbox = new Mailbox<object>(this.#onWaiting, BACKLOG);
    this.#mailboxes.add(mailbox);
    return untilClosed(
      () => (signal?.throwIfAborted(), mailbox.take(signal) as Promise<Event>),
      () => this.#mailboxes.delete(mailbox),
    );
  }

  put(event: object): void {
    for (const mailbox of this.#mailboxes) mailbox.put(event);
  }

  end(cause: Error): void {
    for (const mailbox of this.#mailboxes) mailbox.fail(cause);
  }
}
