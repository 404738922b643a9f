/** The life of one connection: what it does for each call and each completion, and how it ends. */

import {
  closedError,
  type CmIdentifier,
  type Device,
  isRemoved,
  onIdentifierEnd,
  RdmaError,
  Waiters,
} from "./below.ts";
import { expect, poll, touch } from "./device/engine.ts";
import { DeviceLink, type LinkOwner } from "./device/link.ts";
import type { Domain } from "./domain.ts";
import { explain, overlongError, overrunError, peerClosedError } from "./errors.ts";
import { OneSided } from "./one-sided.ts";
import type { Settings } from "./options.ts";
import { FramedProtocol } from "./protocol/framed.ts";
import type { Reader } from "./protocol/inbox.ts";
import type { Protocol } from "./protocol/link.ts";
import type { Span } from "./protocol/memory.ts";
import { PlainProtocol } from "./protocol/plain.ts";
import { type Event, isOver, isRunning, nextState, type State, takesWork } from "./states.ts";
import { after } from "./timers.ts";
import { Upkeep } from "./upkeep.ts";

/** Milliseconds for which a connection may be "parting", and "stalled". */
const [LINGER, CAUSE_WAIT] = [2000, 500];

type Failure = { reason: unknown };

function ignore(): void {}

export class Session implements LinkOwner {
  state: State = "connecting";
  /** Set once the program has closed or aborted it. `abort` is there if it aborted before any close. */
  closedHere: { abort?: Failure } | null = null;
  readonly link: DeviceLink;
  readonly protocol: Protocol;
  readonly oneSided: OneSided;
  readonly memory: Domain;
  readonly id: CmIdentifier;
  readonly device: Device;
  readonly settings: Settings;
  /** Whether some call has rejected with the failure. */
  reported = false;
  /** Whether a call that waits for a message keeps the process alive. */
  referenced = true;
  /** Called after each change of state. */
  onState: (state: State) => void = ignore;

  /** How it ended: why it broke, if it did, and whether that left messages undelivered. */
  #outcome: { failure?: Failure; lost: boolean } = { lost: false };
  /** Why RDMA CM says that it has ended, if that came while it was "connecting". */
  #earlyEnd: Error | undefined;
  /** Whether the program has regions. They are not closed under it when the peer leaves. */
  #hasRegions = false;
  /** Cancels the time limit of the present state. */
  #cancelLimit: () => void = ignore;
  readonly #upkeep: Upkeep = new Upkeep(this);
  readonly #deliveryWaiters = new Waiters<void>(ignore);
  readonly #releaseWaiters = new Waiters<void>(ignore);

  /** Gives `id` a queue pair with its receives posted, and owns `id` from then on, unless this throws. It owns `memory`. */
  constructor(id: CmIdentifier, settings: Settings, memory: Domain) {
    const { framing, maxMessageSize, receiveWindow, receiveSize } = settings;
    let link: DeviceLink | undefined;
    try {
      link = this.link = new DeviceLink(id, memory.pd, this, framing);
      this.protocol = framing
        ? new FramedProtocol(link, maxMessageSize, receiveWindow)
        : new PlainProtocol(link, maxMessageSize, receiveWindow, receiveSize);
    } catch (error) {
      for (const resource of [link?.qp, link, memory]) resource?.close();
      throw error;
    }
    this.id = id;
    this.memory = memory;
    this.device = id.device;
    this.settings = settings;
    this.oneSided = new OneSided(this);
    this.protocol.inbox.onAbort = this.protocol.outbox.onAbort = (step) => this.#runAndAdvance(step);
    onIdentifierEnd(id, (cause) => this.#disconnected(cause));
  }

  /** Changes the state as `event` says, and returns false if it means nothing in this one. */
  #on(event: Event): boolean {
    const state = nextState(this.state, event);
    if (state === undefined) return false;
    this.state = state;
    this.#cancelLimit();
    if (state === "open") this.#upkeep.watchPeer();
    this.onState(state);
    return true;
  }

  /** Begins to carry frames, once the peer's terms are known. `first` runs before anything else can be posted. */
  start(event: "accept" | "establish", first: () => void): void {
    if (!this.#on(event)) return;
    this.attempt(first);
    this.link.start();
    if (this.#earlyEnd) this.#disconnected(this.#earlyEnd);
  }

  /** Ends a listener's handshake. */
  establish(): void {
    this.#on("establish");
  }

  onReceived(length: number): void {
    // A frame shows that the peer is connected, even if the last message of its handshake has been lost.
    if (this.state === "accepting") this.establish();
    this.protocol.received(length);
  }

  onProgress(received: boolean): void {
    if (!this.oneSided.idle) this.oneSided.admit();
    else if (!received && this.state === "open" && !this.protocol.awaitsSends) return;
    this.advance();
  }

  onPause(): boolean {
    const { protocol, state } = this;
    if (isRunning(state)) this.#upkeep.afterActivity();
    if (isOver(this.state)) return false;
    if (state === "closing" || state === "cutting" || state === "parting" || state === "stalled") return true;
    if (protocol.inbox.waiting && this.referenced) return true;
    if (!this.oneSided.idle || this.#deliveryWaiters.size > 0) return true;
    // An empty read is posted only for an end or a close, so until then a completion is all that there is to wait for.
    const { prober, completed } = this.link;
    return prober.kind === "empty read"
      ? !protocol.outbox.empty || completed < protocol.lastVital
      : !protocol.delivered;
  }

  onError(error: unknown, overlong = false): void {
    if (isOver(this.state)) return;
    if (this.state === "parting" || this.protocol.peerClosed) return this.#finish();
    if (overlong) return this.#break(overlongError(this.settings, error));
    if ((error as RdmaError | undefined)?.code !== "IBV_QPS_ERR") return this.#break(error);
    // A disconnection can stop the queue pair before its event is read, and the event says more.
    if (this.#on("stall")) this.#cancelLimit = after(CAUSE_WAIT, () => this.#break(error));
    touch(this.link);
  }

  #break(error: unknown): void {
    this.#finish({ reason: explain(error, isRemoved(this.device)) });
  }

  /** Posts what can be posted, and takes the next step towards closing if that is due. */
  advance(): void {
    if (this.state !== "open" && !isRunning(this.state)) return;
    try {
      this.protocol.flush();
      if (this.state !== "open" || this.protocol.peerClosed) this.#windDown();
    } catch (error) {
      this.onError(error);
    }
  }

  attempt(step: () => void): void {
    if (isRunning(this.state)) this.#runAndAdvance(step);
  }

  #runAndAdvance(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.onError(error);
    }
    this.advance();
    touch(this.link);
  }

  #windDown(): void {
    const { protocol, oneSided } = this;
    const waiters = this.#deliveryWaiters;
    const settled = protocol.delivered || protocol.peerClosed;
    if (protocol.turnedAway && waiters.size > 0) waiters.rejectAll(peerClosedError());
    while (settled && waiters.size > 0) waiters.first!.resolve();
    const bothEnded = protocol.ended && settled && protocol.inbox.ended && oneSided.idle;
    if ((protocol.peerClosed || bothEnded) && this.#on("part")) this.#cancelLimit = after(LINGER, () => this.#finish());
    if (oneSided.idle && (this.state === "closing" || this.state === "parting")) {
      protocol.close();
      protocol.flush();
    }
    if (protocol.finished || (this.state === "cutting" && protocol.delivered && oneSided.idle)) this.#finish();
    else if (this.state !== "accepting") this.#upkeep.confirm();
  }

  #disconnected(cause: Error): void {
    if (this.state === "connecting") return void (this.#earlyEnd = cause);
    // The end of the handshake and the disconnection can be read together, before the promise of the first has run.
    if (!this.settings.framing && this.id.state === "disconnected") this.establish();
    // The peer's last frames may have come just before its disconnection.
    if (!isOver(this.state) && !this.link.qp.closed) poll();
    if (isOver(this.state)) return;
    if (this.settings.framing || (cause as RdmaError).code !== "ECONNRESET") return this.onError(cause);
    if (this.link.mayHaveRunDry) return this.#finish({ reason: overrunError(cause) });
    const { link, protocol } = this;
    protocol.inbox.end();
    // On iWARP a peer that takes a last message and leaves gives no time to confirm that. It must not count as a loss.
    const oneLeft = link.needsConfirmation && protocol.outbox.empty && link.completed === link.posted &&
      link.posted - Math.max(link.delivered, link.postedAtArrival) <= 1;
    this.#finish(protocol.delivered || oneLeft ? undefined : { reason: peerClosedError() });
  }

  #finish(failure?: Failure): void {
    if (isOver(this.state)) return;
    // This may be in the middle of a queue pair's or an identifier's own work, so freeing has to wait. It is queued
    // before any call is settled, so that the device has let go of the program's memory by the time that code runs.
    queueMicrotask(() => this.#free());
    const { inbox, outbox, delivered, turnedAway } = this.protocol;
    const waiters = this.#deliveryWaiters;
    if (turnedAway) failure ??= { reason: peerClosedError() };
    this.#outcome = { failure, lost: turnedAway || (failure !== undefined && !delivered) };
    this.reported ||= turnedAway || inbox.waiting || !outbox.empty || waiters.size > 0 || !this.oneSided.idle;
    this.#upkeep.stop();
    this.link.stop();
    this.#on("finish");
    // Most connections end with nobody to tell, and an error is costly to make.
    if (failure || this.reported) {
      const reason = failure ? failure.reason : this.refusal("connection");
      inbox.fail(reason);
      outbox.fail(reason);
      this.oneSided.fail(reason);
      if (this.#outcome.lost) waiters.rejectAll(reason);
    }
    while (waiters.size > 0) waiters.first!.resolve();
  }

  #free(): void {
    const { link, protocol } = this;
    const domain = this.#hasRegions && !this.closedHere ? [] : [this.memory];
    for (const resource of [this.id, link, ...domain]) {
      try {
        resource.close();
      } catch (reason) {
        this.#outcome = { failure: this.#outcome.failure ?? { reason }, lost: true };
      }
    }
    protocol.inbox.stopped();
    protocol.outbox.takeBack(Infinity);
    this.#on("free");
    while (this.#releaseWaiters.size > 0) this.#releaseWaiters.first!.resolve();
  }

  setReferenced(referenced: boolean): void {
    this.referenced = referenced;
    if (!isOver(this.state)) touch(this.link);
  }

  /** Whether new work may begin. */
  get usable(): boolean {
    return takesWork(this.state) && this.closedHere === null;
  }

  /** Why it broke, if it has. */
  get failure(): Failure | undefined {
    return this.#outcome.failure;
  }

  /** Why `call` cannot be made on a connection that is not usable. */
  refusal(call: string): unknown {
    if (this.closedHere) return closedError(call, "the connection");
    this.reported = true;
    if (this.#outcome.failure) return this.#outcome.failure.reason;
    return this.protocol.ended ? closedError(call, "the connection, which both sides have ended,") : peerClosedError();
  }

  /** The protection domain, for `call` to make a region in. */
  domain(call: string): Domain {
    if (!this.usable) throw this.refusal(call);
    this.#hasRegions = true;
    this.link.prober.avoidEmptyReads();
    return this.memory;
  }

  /** Posts a message if that can be done at once, and returns whether it was. */
  trySend(bytes: Uint8Array): boolean {
    if (this.state !== "open") return false;
    try {
      return this.protocol.trySend(bytes);
    } catch (error) {
      this.onError(error);
      return false;
    }
  }

  send(parts: readonly Span[], signal: AbortSignal | undefined): Promise<void> {
    const { outbox, sendLimit, ended } = this.protocol;
    if (ended && !this.closedHere) throw new RdmaError("this side has called end()", { code: "EPIPE", call: "send" });
    if (!this.usable) throw this.refusal("send");
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    if (length > sendLimit) {
      const whose = sendLimit < this.settings.maxMessageSize ? "the peer's " : "";
      throw new RangeError(`the message has ${length} bytes, and ${whose}maxMessageSize is ${sendLimit}`);
    }
    const message = outbox.add(parts, length, signal);
    this.advance();
    if (!outbox.idle) expect(this.link);
    return message.promise;
  }

  /** Takes a message that has arrived already, or gives undefined. */
  tryReceive(borrows: boolean): Uint8Array | undefined {
    const { inbox } = this.protocol;
    if (inbox.bare) return undefined;
    try {
      return inbox.tryTake(borrows, null);
    } catch {
      // There was no memory for it. It is still unread, and the call that follows reports that.
      return undefined;
    } finally {
      this.advance();
    }
  }

  receive<T>(reader: Reader<T>, signal: AbortSignal | undefined): Promise<T> {
    if (this.closedHere !== null) throw this.refusal("receive");
    const { inbox } = this.protocol;
    const { bare } = inbox;
    inbox.serve(reader, signal);
    if (this.state !== "open" && isOver(this.state)) return this.#watch(reader.promise);
    if (!bare) this.advance();
    if (inbox.waiting) expect(this.link);
    return reader.promise;
  }

  #watch<T>(promise: Promise<T>): Promise<T> {
    promise.catch(() => this.reported = true);
    return promise;
  }

  async end(signal: AbortSignal | undefined): Promise<void> {
    const { protocol } = this;
    const { failure, lost } = this.#outcome;
    if (this.closedHere || (failure && (lost || !protocol.ended))) throw this.refusal("end");
    if (protocol.turnedAway) throw peerClosedError();
    if (!this.usable) return;
    this.#on("end");
    protocol.end();
    const delivered = this.#deliveryWaiters.add(signal);
    this.#runAndAdvance(ignore);
    await delivered;
  }

  #closeHere(abort?: Failure): void {
    const { inbox } = this.protocol;
    this.closedHere ??= { abort };
    if (abort === undefined && inbox.waiting) inbox.fail(closedError("receive", "the connection"));
    inbox.discard();
    if (this.state === "freed") this.memory.close();
  }

  /** Closes in good order, unless `signal` fires first. Only the first call reports that messages were lost. */
  async close(signal: AbortSignal, midStream: boolean): Promise<void> {
    const first = !this.closedHere;
    this.#closeHere();
    this.#on(midStream ? "cut" : "close");
    // The word of the close then shares a frame with the window that was just freed, which invites no more messages.
    this.attempt(() => this.state === "closing" && this.oneSided.idle && this.protocol.close());
    try {
      signal.throwIfAborted();
      if (this.state !== "freed") await this.#releaseWaiters.add(signal);
    } catch (reason) {
      this.abort(reason);
      throw reason;
    }
    if (first && this.#outcome.lost) throw this.#outcome.failure!.reason;
  }

  abort(reason: unknown): void {
    this.#closeHere({ reason });
    this.#finish({ reason });
  }
}
