/** The life of one connection: what it does for each call and each completion, and how it ends. */

import { RdmaError } from "../../ffi/error.ts";
import { onIdentifierEnd } from "../cm/internal.ts";
import type { CmAcceptOptions, CmIdentifier } from "../cm/mod.ts";
import { closedError, Waiters } from "../support/mod.ts";
import { coreOf, providerOf } from "../verbs/internal.ts";
import type { Device, ProtectionDomain } from "../verbs/mod.ts";
import { DeviceLink, type LinkOwner } from "./device-link.ts";
import { connectionError, explain, peerClosedError } from "./errors.ts";
import { OneSided } from "./one-sided.ts";
import type { Settings } from "./options.ts";
import { FramedProtocol } from "./protocol/framed.ts";
import type { Protocol } from "./protocol/link.ts";
import { PlainProtocol } from "./protocol/plain.ts";
import { after, every } from "./timers.ts";
import { encodeHello, Feature, type Hello } from "./wire/handshake.ts";

/** Milliseconds between looks at whether buffers can be given back. */
const TRIM_PERIOD = 1000;

/** Milliseconds for which a connection with nothing left to deliver waits for its last words to be acknowledged. */
const LINGER = 2000;

/** Milliseconds for which a queue pair that has stopped for no known reason waits for CM to give one. */
const CAUSE_WAIT = 500;

/** The peer timeout has four periods. The first silent one sends a probe, and the third ends the connection. */
const [PERIODS, SILENT_PERIODS] = [4, 3];

function ignore(): void {}

export class Session implements LinkOwner {
  readonly id: CmIdentifier;
  readonly device: Device;
  readonly settings: Settings;
  readonly link: DeviceLink;
  readonly protocol: Protocol;
  readonly oneSided: OneSided;
  /** Whether nothing more will be sent or received. */
  over = false;
  /** Whether the program has closed or aborted it. */
  closedHere = false;
  /** Why the program aborted it, if it did so before any close. */
  aborted: { reason: unknown } | undefined;
  /** Whether some call has rejected with the failure. */
  reported = false;
  /** Hears, once, that the peer has sent something, which shows that it has the connection. */
  onFirstFrame: (() => void) | undefined;
  /** Hears that all has been freed. */
  onReleased: () => void = ignore;

  #started = false;
  /** Why CM says that it has ended. */
  #cmEnd: Error | undefined;
  #awaitingCause = false;
  /** Why it broke, if it did. */
  #failure: { reason: unknown } | undefined;
  /** Whether it broke before all that was sent had been acknowledged. */
  #lost = false;
  #ended = false;
  /** Whether it is to close once what is under way has finished. */
  #closing = false;
  /** Whether it is to close without a word, so that the peer takes what it has for incomplete. */
  #cutting = false;
  #lingering = false;
  #released = false;
  /** Whether the program has regions. They are not closed under it when the peer leaves. */
  #hasRegions = false;
  #evacuating = false;
  #silentPeriods = 0;
  #heard = true;
  readonly #timers: (() => void)[] = [];
  readonly #deliveryWaiters = new Waiters<void>(ignore);
  readonly #releaseWaiters = new Waiters<void>(ignore);

  /** Gives `id` a queue pair with its receives posted, and owns `id` from then on, unless this throws. */
  constructor(id: CmIdentifier, settings: Settings) {
    const { framing, maxMessageSize, receiveWindow, receiveSize } = settings;
    let link: DeviceLink | undefined;
    try {
      this.device = id.device;
      link = this.link = new DeviceLink(id, this);
      this.protocol = framing
        ? new FramedProtocol(link, maxMessageSize, receiveWindow)
        : new PlainProtocol(link, maxMessageSize, receiveWindow, receiveSize);
    } catch (error) {
      link?.qp.close();
      link?.close();
      link?.pd.close();
      throw error;
    }
    this.id = id;
    this.settings = settings;
    this.oneSided = new OneSided(this);
    this.protocol.inbox.onAbort = this.protocol.outbox.onAbort = () => this.advance();
    onIdentifierEnd(id, (cause: Error) => this.#disconnected(cause));
  }

  /** The parameters of `rdma_connect` or `rdma_accept`. */
  get parameters(): CmAcceptOptions {
    const { protocol, settings: { privateData: data, ackTimeoutCode } } = this;
    const features = providerOf(this.device).clientSendsFirst ? Feature.greeting : 0;
    const privateData = protocol instanceof FramedProtocol ? encodeHello({ ...protocol.terms, features, data }) : data;
    return { privateData, ackTimeoutCode };
  }

  /** Whether the client's first frame is what tells the listener that it may send. */
  hasGreeting(peer: Hello | undefined): boolean {
    return providerOf(this.device).clientSendsFirst && ((peer?.features ?? 0) & Feature.greeting) !== 0;
  }

  /** Makes the client's first send, where the transport needs that. Without framing, only an empty write goes unseen. */
  greet(peer: Hello | undefined): void {
    const { protocol } = this;
    if (!providerOf(this.device).clientSendsFirst) return;
    this.#attempt(() => this.hasGreeting(peer) ? (protocol as FramedProtocol).sendEmptyFrame() : this.link.probe());
  }

  /** Begins to carry messages. A framed connection needs the terms of the peer's hello. */
  start(peer: Hello | undefined): void {
    const { protocol } = this;
    if (protocol instanceof FramedProtocol) protocol.start(peer!);
    this.#started = true;
    this.link.start();
    this.#timers.push(every(TRIM_PERIOD, () => this.#trim()));
    if (this.#cmEnd) this.#disconnected(this.#cmEnd);
  }

  /** Begins to watch for a peer that vanishes. That takes sends, so it waits until the handshake is over. */
  watchPeer(): void {
    const { peerTimeout } = this.settings;
    if (peerTimeout > 0 && !this.over) this.#timers.push(every(peerTimeout / PERIODS, () => this.#checkPeer()));
  }

  get busy(): boolean {
    return this.protocol.inbox.waiting || !this.protocol.delivered || this.#closing || this.#awaitingCause;
  }

  get awaitsOnlyPeer(): boolean {
    return this.protocol.awaitsOnlyPeer && this.oneSided.idle && !this.windingDown;
  }

  onReceived(length: number): void {
    this.protocol.received(length);
    this.onFirstFrame?.();
    this.onFirstFrame = undefined;
  }

  onSent(): void {
    this.protocol.sent();
  }

  onProgress(): void {
    this.#heard = true;
    this.oneSided.admit();
    this.advance();
    if (this.#evacuating || this.protocol.inbox.held < 2) return;
    // A reader that keeps up has taken its messages by then. Those of one that does not must make way for new frames.
    this.#evacuating = true;
    setImmediate(() => {
      this.#evacuating = false;
      if (this.protocol.inbox.held > 1) this.#attempt(() => this.protocol.inbox.evacuate());
    });
  }

  onError(error: unknown): void {
    if (this.over) return;
    if ((error as RdmaError | undefined)?.code !== "IBV_QPS_ERR") return this.#break(error);
    // A disconnection can stop the queue pair before its event is read, and the event says more.
    if (!this.#awaitingCause) this.#timers.push(after(CAUSE_WAIT, () => this.#break(error)));
    this.#awaitingCause = true;
    this.link.wake();
  }

  #break(error: unknown): void {
    if (this.over) return;
    if (this.protocol.peerClosed) return this.#finish();
    this.#finish({ reason: explain(error, !this.device.closed && coreOf(this.device).removed()) });
  }

  /** Hears that a read, write or atomic has completed. */
  heard(): void {
    this.#heard = true;
  }

  /** Posts what can be posted, and takes the next step towards closing if that is due. */
  advance(): void {
    if (this.over) return;
    const { protocol } = this;
    try {
      protocol.flush();
      if (this.windingDown) this.#windDown();
    } catch (error) {
      this.onError(error);
    }
    this.link.wake();
  }

  /** Whether this side has ended, or either side is closing. */
  get windingDown(): boolean {
    return this.#ended || this.#closing || this.protocol.peerClosed;
  }

  #windDown(): void {
    const { protocol } = this;
    const settled = protocol.delivered || protocol.peerClosed;
    if (protocol.turnedAway && this.#deliveryWaiters.first) this.#deliveryWaiters.rejectAll(peerClosedError());
    while (settled && this.#deliveryWaiters.first) this.#deliveryWaiters.first.resolve();
    const bothEnded = this.#ended && settled && protocol.inbox.ended && this.oneSided.idle;
    if (!this.#lingering && (protocol.peerClosed || bothEnded)) {
      this.#closing = this.#lingering = true;
      this.#timers.push(after(LINGER, () => this.#finish()));
    }
    if (this.#closing && this.oneSided.idle) {
      if (this.#cutting && !protocol.peerClosed) return protocol.delivered ? this.#finish() : undefined;
      protocol.close();
      protocol.flush();
    }
    if (protocol.finished) this.#finish();
  }

  #attempt(step: () => void): void {
    if (this.over) return;
    try {
      step();
    } catch (error) {
      this.onError(error);
    }
    this.advance();
  }

  #trim(): void {
    try {
      if (this.protocol.trim()) this.advance();
    } catch (error) {
      this.onError(error);
    }
  }

  /** Counts periods and not time, so that an event loop that was blocked does not blame the peer. */
  #checkPeer(): void {
    this.link.poll();
    const { framing, peerTimeout } = this.settings;
    const excused = this.#heard || (!framing && !this.protocol.delivered);
    this.#silentPeriods = excused ? 0 : this.#silentPeriods + 1;
    this.#heard = false;
    if (this.#silentPeriods >= SILENT_PERIODS) {
      const detail =
        `the peer has not answered within the peerTimeout of ${peerTimeout} ms; its host or the link is down`;
      this.onError(connectionError("ETIMEDOUT", detail));
    } else if (!excused && this.oneSided.idle) {
      // A pending operation asks the same question. And Soft-RoCE cannot repeat a read once an empty write has followed.
      this.#attempt(() => this.link.probe());
    }
  }

  #disconnected(cause: Error): void {
    this.#cmEnd = cause;
    if (!this.#started) return;
    // The peer's last frames may have come just before its disconnection.
    if (!this.link.qp.closed) this.link.poll();
    if (this.settings.framing || (cause as RdmaError).code !== "ECONNRESET") return this.onError(cause);
    this.protocol.inbox.end();
    this.#finish(this.protocol.delivered ? undefined : { reason: peerClosedError() });
  }

  #finish(failure?: { reason: unknown }): void {
    if (this.over) return;
    const { inbox, outbox, delivered, turnedAway } = this.protocol;
    if (turnedAway) failure ??= { reason: peerClosedError() };
    this.over = true;
    this.#failure = failure;
    this.#lost = turnedAway || (failure !== undefined && !delivered);
    this.reported ||= turnedAway || inbox.waiting || !outbox.empty || this.#deliveryWaiters.size > 0 ||
      !this.oneSided.idle;
    for (const cancel of this.#timers) cancel();
    this.link.stop();
    // Most connections end with nobody to tell, and an error is costly to make.
    if (failure || this.reported) {
      const reason = failure ? failure.reason : this.refusal("connection");
      inbox.fail(reason);
      outbox.fail(reason);
      this.oneSided.fail(reason);
      if (this.#lost) this.#deliveryWaiters.rejectAll(reason);
    }
    while (this.#deliveryWaiters.first) this.#deliveryWaiters.first.resolve();
    // This may have been called from the middle of a queue pair's or an identifier's own work.
    queueMicrotask(() => this.#release());
  }

  #release(): void {
    const domain = this.#hasRegions && !this.closedHere ? [] : [this.link.pd];
    for (const resource of [this.id, this.link, ...domain]) {
      try {
        resource.close();
      } catch (reason) {
        this.#failure ??= { reason };
        this.#lost = true;
      }
    }
    this.#released = true;
    this.onReleased();
    while (this.#releaseWaiters.first) this.#releaseWaiters.first.resolve();
  }

  /** Whether new work may begin. */
  get usable(): boolean {
    return !this.over && !this.#closing;
  }

  /** Why `call` cannot be made on a connection that is not usable. */
  refusal(call: string): unknown {
    if (this.closedHere) return closedError(call, "the connection");
    this.reported = true;
    if (this.#failure) return this.#failure.reason;
    return this.#ended ? closedError(call, "the connection, which both sides have ended,") : peerClosedError();
  }

  /** The protection domain, for `call` to make a region in. */
  domain(call: string): ProtectionDomain {
    if (!this.usable) throw this.refusal(call);
    this.#hasRegions = true;
    return this.link.pd;
  }

  send(bytes: Uint8Array, signal: AbortSignal | undefined): Promise<void> {
    if (this.#ended && !this.closedHere) {
      throw new RdmaError("this side has called end()", { code: "EPIPE", call: "send" });
    }
    if (!this.usable) throw this.refusal("send");
    const { outbox, sendLimit } = this.protocol;
    if (bytes.length > sendLimit) {
      const whose = sendLimit < this.settings.maxMessageSize ? "the peer's " : "";
      throw new RangeError(`the message has ${bytes.length} bytes, and ${whose}maxMessageSize is ${sendLimit}`);
    }
    const message = outbox.add(bytes);
    this.advance();
    return outbox.wait(message, signal);
  }

  receive(borrows: boolean, signal: AbortSignal | undefined): Promise<Uint8Array | null> {
    if (this.closedHere) throw this.refusal("receive");
    const message = this.protocol.inbox.take(borrows, signal);
    if (this.over) message.catch(() => this.reported = true);
    else this.advance();
    return message;
  }

  async end(signal: AbortSignal | undefined): Promise<void> {
    if (this.closedHere || (this.#failure && (this.#lost || !this.#ended))) throw this.refusal("end");
    if (this.protocol.turnedAway) throw peerClosedError();
    if (!this.usable) return;
    this.#ended = true;
    this.protocol.end();
    const delivered = this.#deliveryWaiters.add(signal);
    this.advance();
    await delivered;
  }

  #closeHere(): void {
    this.closedHere = true;
    this.protocol.inbox.discard();
    if (this.#released) this.link.pd.close();
  }

  /** Closes in good order, unless `signal` fires first. Only the first call reports that messages were lost. */
  async close(signal: AbortSignal, midStream: boolean): Promise<void> {
    const first = !this.closedHere;
    if (first && !this.#closing) this.#cutting = midStream && !this.#ended;
    const { inbox } = this.protocol;
    if (inbox.waiting) inbox.fail(closedError("receive", "the connection"));
    this.#closeHere();
    this.#closing = true;
    // The word of the close then shares a frame with the window that was just freed, which invites no more messages.
    if (!this.#cutting && this.oneSided.idle) this.protocol.close();
    this.advance();
    try {
      signal.throwIfAborted();
      if (!this.#released) await this.#releaseWaiters.add(signal);
    } catch (reason) {
      this.abort(reason);
      throw reason;
    }
    if (first && this.#lost) throw this.#failure!.reason;
  }

  abort(reason: unknown): void {
    if (!this.closedHere) this.aborted = { reason };
    this.#closeHere();
    this.#finish({ reason });
  }
}
