/** Carries one connection's frames on a queue pair, and polls its completions without making a promise for each. */

import type { CmIdentifier } from "../cm/mod.ts";
import { check } from "../support/mod.ts";
import { activate, coreOf, flushedError, providerOf } from "../verbs/internal.ts";
import type { CompletionQueueUser, Pollable } from "../verbs/internal.ts";
import { CompletionList, ReceiveList, RemoteRegion, SendFlags, SendList } from "../verbs/mod.ts";
import type { CompletionQueue, ProtectionDomain, QueuePair } from "../verbs/mod.ts";
import { Buffers, type RegisteredPoolMemory } from "./buffers.ts";
import { overlongError } from "./errors.ts";
import type { Settings } from "./options.ts";
import { type Link, MAX_RECEIVES, MAX_SENDS } from "./protocol/link.ts";
import type { Pool, Slot } from "./protocol/pool.ts";

/** The most reads, writes and atomics that may be posted. With the frames and a probe they fill a queue of 64. */
export const MAX_ONE_SIDED = 31;
const SEND_DEPTH = MAX_SENDS + MAX_ONE_SIDED + 1;

/** Milliseconds for which a connection that something waits on polls before it sleeps. */
const SPIN = 0.05;
const JUST_WOKEN = -1;

/** The most requests in one native call. */
const BATCH = 4;

/** The ids of requests. Each kind completes in order, so that tells enough. A burst of n frames is SENDS + n. */
const [RECEIVE, PROBE, SENDS] = [0, 1, 2];

const [UNARMED, ARMED_SOLICITED, ARMED] = [0, 1, 2];

/** Hears what completes. */
export interface LinkOwner {
  readonly settings: Settings;
  /** Whether anything waits on the connection, so that the process must stay. */
  readonly busy: boolean;
  /** Whether it can sleep through all but the solicited frames of its peer. A wake-up costs as much as many frames. */
  readonly awaitsOnlyPeer: boolean;
  onReceived(length: number): void;
  onSent(): void;
  /** A batch of completions has been reported. */
  onProgress(): void;
  /** A request has failed, or one of the methods above has thrown. */
  onError(error: unknown): void;
}

function regionOf(slot: Slot): RegisteredPoolMemory["region"] {
  return (slot.pool.memory as RegisteredPoolMemory).region;
}

/** The longest request that a link can be trusted with, if it has a limit. Within one host nothing is lost or repeated. */
function safePacketSize({ device, localAddress, remoteAddress, route }: CmIdentifier): number | undefined {
  return providerOf(device).garblesRetries && localAddress!.host !== remoteAddress!.host ? route!.mtu : undefined;
}

export class DeviceLink implements Link, Pollable, CompletionQueueUser {
  /** Each connection has its own, so that a peer's keys reach only what was registered for that peer. */
  readonly pd: ProtectionDomain;
  readonly qp: QueuePair;
  readonly maxFrame: number;
  /** Set where each request must fit one packet. */
  readonly packetSize: number | undefined;
  active = false;
  readonly #owner: LinkOwner;
  readonly #cq: CompletionQueue;
  readonly #buffers: Buffers;
  readonly #sends = new SendList(BATCH);
  readonly #receives = new ReceiveList(BATCH);
  readonly #done = new CompletionList(MAX_RECEIVES);
  readonly #maxInline: number;
  readonly #signalsAll: boolean;
  readonly #hold: (on: boolean) => void;
  #running = false;
  /** The frames that have not been posted. */
  readonly #burstSlots: (Slot | null)[] = new Array(BATCH).fill(null);
  readonly #burstLengths: number[] = new Array(BATCH).fill(0);
  #burst = 0;
  #inFlight = 0;
  #armed = UNARMED;
  #holding = false;
  #probing = false;
  #lastProgress = -0.5;

  /** Gives `id` its queue pair. If this throws, closing `id` is all that is left to do. */
  constructor(id: CmIdentifier, owner: LinkOwner) {
    const { device } = id;
    this.#owner = owner;
    this.packetSize = safePacketSize(id);
    this.maxFrame = this.packetSize ?? check.MAX_I32;
    const pd = this.pd = device.createProtectionDomain();
    let cq: CompletionQueue | undefined;
    try {
      // There is room for a completion of every request that can be posted, so the queue cannot overrun.
      cq = this.#cq = device.createCompletionQueue({ depth: SEND_DEPTH + MAX_RECEIVES });
      const depths = { sendDepth: SEND_DEPTH, receiveDepth: MAX_RECEIVES };
      this.qp = id.createQueuePair({ protectionDomain: pd, sendCq: cq, ...depths, maxReceiveSegments: 1 });
    } catch (error) {
      cq?.close();
      pd.close();
      throw error;
    }
    this.#buffers = new Buffers(pd);
    this.#maxInline = this.qp.capacity.maxInline;
    const { channel, provider } = coreOf(device);
    this.#signalsAll = provider.holdsUnsignaledSends;
    this.#hold = (on) => channel.hold(on);
  }

  /** Begins to report completions. */
  start(): void {
    const cq = this.#cq;
    const { channel, events } = coreOf(cq.device);
    const notifyAwaited = channel.listeners.get(cq.handle)!;
    channel.listeners.set(cq.handle, () => {
      this.#armed = UNARMED;
      notifyAwaited();
      this.wake();
    });
    coreOf(cq).users.add(this);
    events.start();
    this.#running = true;
    // Holding the channel once has it watched, so that frames are answered even while the program waits for nothing.
    this.#setHolding(true);
    this.wake();
  }

  /** Whether every frame and probe has been acknowledged. */
  get acknowledged(): boolean {
    return this.#inFlight + this.#burst === 0 && !this.#probing;
  }

  createPool(count: number, size: number): Pool {
    return this.#buffers.create(count, size);
  }

  createSparePool(count: number, size: number): Pool | undefined {
    return this.#buffers.createSpare(count, size);
  }

  postReceive(slot: Slot): void {
    if (this.#receives.count === BATCH) this.#commitReceives();
    this.#receives.receive(RECEIVE, regionOf(slot), slot.offset, slot.pool.size);
  }

  postSend(slot: Slot | null, length: number): void {
    this.#burstSlots[this.#burst] = slot;
    this.#burstLengths[this.#burst] = length;
    if (++this.#burst === BATCH) this.#commitAll();
  }

  /** While the device has a burst's worth to do, frames wait to fill the next, until polling finds nothing new. */
  commit(): void {
    if (this.#inFlight < BATCH) this.#commitAll();
    else this.#commitReceives();
  }

  /** Readies it for a read, write or atomic, which must not overtake the frames that wait to fill a burst. */
  makeWay(): void {
    if (this.#running) this.#commitAll();
    // A link that sleeps may have armed the queue for solicited frames only.
    this.wake();
  }

  #commitReceives(): void {
    if (this.#receives.count === 0) return;
    this.qp.postReceive(this.#receives);
    this.#receives.clear();
  }

  /** Posts all that waits. Only a burst's last frame wakes a peer that sleeps, and needs a completion here. */
  #commitAll(): void {
    this.#commitReceives();
    const count = this.#burst;
    if (count === 0) return;
    const list = this.#sends.clear();
    const [early, id] = this.#signalsAll ? [SendFlags.signaled, SENDS + 1] : [SendFlags.none, SENDS + count];
    for (let i = 0; i < count; i++) {
      const slot = this.#burstSlots[i];
      const length = this.#burstLengths[i];
      const flags = (i === count - 1 ? SendFlags.signaled | SendFlags.solicited : early) |
        (length > 0 && length <= this.#maxInline ? SendFlags.inline : SendFlags.none);
      list.send(id, slot && regionOf(slot), slot ? slot.offset : 0, length, flags);
      this.#burstSlots[i] = null;
    }
    this.#burst = 0;
    this.#inFlight += count;
    this.qp.postSend(list);
  }

  /** Asks the peer's device for a sign of life: an empty write, which needs no key, no receive and no program. */
  probe(): void {
    if (this.#probing) return;
    this.#probing = true;
    const nowhere = new RemoteRegion({ address: 0, length: 0, remoteKey: 0 });
    this.qp.postSend(this.#sends.clear().write(PROBE, null, 0, 0, nowhere));
  }

  /** Has the queue polled, and `busy` asked again before the next sleep. */
  wake(): void {
    this.#lastProgress = JUST_WOKEN;
    if (!this.active && this.#running) activate(this);
  }

  service(now: number): boolean {
    if (this.poll() || this.#lastProgress === JUST_WOKEN) this.#lastProgress = now;
    if (!this.#running) return false;
    const { busy } = this.#owner;
    if (busy && now - this.#lastProgress < SPIN) return true;
    try {
      this.#commitAll();
      const wanted = this.#owner.awaitsOnlyPeer ? ARMED_SOLICITED : ARMED;
      if (this.#armed < wanted) coreOf(this.#cq).arm(wanted === ARMED_SOLICITED);
      this.#armed = Math.max(this.#armed, wanted);
    } catch (error) {
      this.#owner.onError(error);
    }
    // What completed before the arming raises no event.
    if (this.poll()) return true;
    if (this.#running) this.#setHolding(busy);
    return false;
  }

  #setHolding(on: boolean): void {
    if (this.#holding !== on) this.#hold(this.#holding = on);
  }

  /** Reports all that has completed by now, and returns whether there was anything. */
  poll(): boolean {
    if (!this.#running) return false;
    const done = this.#done;
    const owner = this.#owner;
    try {
      let count = this.#cq.poll(done);
      if (count === 0) return false;
      while (this.#report(count) === done.capacity) count = this.#cq.poll(done);
      owner.onProgress();
    } catch (error) {
      owner.onError(error);
    }
    return true;
  }

  #report(count: number): number {
    const done = this.#done;
    for (let i = 0; i < count; i++) {
      const kind = done.id(i);
      if (done.status(i) !== "IBV_WC_SUCCESS") throw this.#firstCause(i);
      if (kind === RECEIVE) this.#owner.onReceived(done.byteLength(i));
      else if (kind === PROBE) this.#probing = false;
      else {
        this.#inFlight -= kind - SENDS;
        for (let frame = SENDS; frame < kind; frame++) this.#owner.onSent();
      }
    }
    return count;
  }

  /** The failure behind that of completion `index`. Flushed receives can come before the send that stopped them. */
  #firstCause(index: number): unknown {
    const done = this.#done;
    for (let i = index; i < done.count || (i = 0) < this.#cq.poll(done); i++) {
      const status = done.status(i);
      if (status === "IBV_WC_SUCCESS" || status === "IBV_WC_WR_FLUSH_ERR") continue;
      // Soft-RoCE gives the second for a SEND that does not fit, and also for a packet that its host cannot send.
      const tooLong = done.id(i) === RECEIVE && (status === "IBV_WC_LOC_LEN_ERR" || status === "IBV_WC_LOC_QP_OP_ERR");
      return tooLong ? overlongError(this.#owner.settings, done.error(i)) : done.error(i);
    }
    const pair = coreOf(this.qp);
    pair.investigate();
    return pair.failure ?? flushedError("ibv_poll_cq", undefined);
  }

  /** Hears that the completion queue or the device has failed. */
  abort(cause: Error): void {
    if (this.#running) this.#owner.onError(cause);
  }

  /** Stops reporting, and lets the process go. */
  stop(): void {
    this.#running = false;
    this.#setHolding(false);
  }

  /** Frees all but the protection domain. The queue pair must have been closed. */
  close(): void {
    this.stop();
    this.#buffers.close();
    this.#cq.close();
  }
}
