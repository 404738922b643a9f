/** Carries one connection's frames on its queue pair. */

import {
  backend,
  belongsTo,
  bindFast,
  type Bound,
  closedError,
  type CmIdentifier,
  type CompletionList,
  contextOp,
  failure,
  ibv_send_flags,
  ibv_wr_opcode,
  life,
  Lifetime,
  type NativePointer,
  postAwaitedOperations,
  type ProtectionDomain,
  providerOf,
  type QueuePair,
  RdmaError,
  whyStopped,
} from "../below.ts";
import { type Link, MAX_RECEIVES, MAX_SENDS } from "../protocol/link.ts";
import type { Memory, OwnMemory } from "../protocol/memory.ts";
import { Queue } from "../protocol/queue.ts";
import { MAX_CHUNKS } from "../wire/records.ts";
import { Buffers, type RegionMemory } from "./buffers.ts";
import * as engine from "./engine.ts";
import { Prober } from "./prober.ts";
import { Requests, SHORT_SIZE, ShortSend } from "./requests.ts";
import { ENTRIES } from "./shared-queue.ts";

const RECEIVE_DEPTH = MAX_RECEIVES + MAX_CHUNKS;
const SEND_DEPTH = ENTRIES - RECEIVE_DEPTH;

/** The most reads, writes and atomics that may be posted: what the frames and one probe leave of the send queue. */
export const MAX_ONE_SIDED = SEND_DEPTH - MAX_SENDS - 1;

/** The codes of requests. Each kind completes in order, so that tells enough. PROBE + n stands for n sends. */
const [RECEIVE, PROBE] = [0, 1];

const { IBV_SEND_SIGNALED, IBV_SEND_SOLICITED, IBV_SEND_INLINE } = ibv_send_flags;
const { IBV_WR_SEND } = ibv_wr_opcode;
const POST = { parameters: ["native", "native", "native"], result: "i32" } as const;

let chains: { sends: Requests; receives: Requests; short: ShortSend } | undefined;

/** Is told what completes. Only `onReceived` may throw. */
export interface LinkOwner {
  onReceived(length: number): void;
  /** A batch of completions has been reported. `received` says whether a SEND of the peer's was among them. */
  onProgress(received: boolean): void;
  /** The program's promise jobs have had their turn. Returns whether the process must stay for the connection. */
  onPause(): boolean;
  /** A request has failed, or `onReceived` has thrown. `overlong` says that a SEND did not fit its receive. */
  onError(error: unknown, overlong: boolean): void;
}

export class DeviceLink implements Link, engine.Member {
  // What every message needs comes first, so that it shares few lines of the CPU's cache.
  due = false;
  touched = false;
  busy = false;
  /** It keeps what arrives before the handshake is over, and ignores what arrives once the connection has ended. */
  #state: "waiting" | "running" | "stopped" = "waiting";
  /** Whether the queue pair exists. */
  #open = true;
  posted = 0;
  completed = 0;
  #sendLimit = MAX_SENDS;
  #sendCount = 0;
  #receiveCount = 0;
  /** Whether the peer's device has shown any sign of life since this was last cleared. */
  heard = true;
  /** How many SENDs have arrived, and how many sends had been posted when the last one did. */
  arrivals = 0;
  postedAtArrival = 0;
  #reported = 0;
  /** The first failure. Its `error` is undefined while only flushed requests have been seen. */
  #failure: { error: unknown; overlong: boolean } | null = null;
  /** Where a SEND that finds no receive is lost: the round of polling in which each receive was posted. */
  readonly #postingRounds: Queue<number> | null;
  readonly #owner: LinkOwner;
  readonly #firstId: number;
  readonly #pointer: NativePointer;
  readonly #postSend: Bound<typeof POST>;
  readonly #postReceive: Bound<typeof POST>;
  readonly #receives: Requests;
  readonly short: ShortSend;
  readonly maxShort: number;
  readonly prober: Prober;

  readonly pd: ProtectionDomain;
  readonly qp: QueuePair;
  readonly buffers: Buffers;
  /** Set where each request must fit one packet, because the device garbles longer ones when it repeats them. */
  readonly packetSize: number | undefined;
  readonly maxSend: number;
  /** Whether the next receive may not have been there yet, when the last message came. */
  mayHaveRunDry = false;
  readonly #maxInline: number;
  readonly #seat: engine.Seat;
  readonly #sends: Requests;
  /** IBV_SEND_SIGNALED where a later completion does not show that a send's memory is free, and otherwise 0. */
  readonly #eachSend: number;
  #firstMemory: Memory | undefined;
  readonly #early: number[] = [];

  /** Gives `id` its queue pair. If this throws, closing `id` is all that is left to do. */
  constructor(id: CmIdentifier, pd: ProtectionDomain, owner: LinkOwner, framing: boolean) {
    const { device, localAddress, remoteAddress, route } = id;
    const provider = providerOf(device);
    this.#owner = owner;
    // Within one host nothing is lost, and so nothing is repeated.
    this.packetSize = provider.garblesRetries && localAddress!.host !== remoteAddress!.host ? route!.mtu : undefined;
    this.maxSend = this.packetSize ?? 1 << 29;
    this.#eachSend = provider.holdsUnsignaledSends ? IBV_SEND_SIGNALED : 0;
    this.#postingRounds = provider.noRnrRetries && !framing ? new Queue() : null;
    this.#postSend = bindFast(contextOp(device.handle, "post_send"), POST);
    this.#postReceive = bindFast(contextOp(device.handle, "post_recv"), POST);
    chains ??= {
      sends: new Requests(MAX_SENDS + 1),
      receives: new Requests(RECEIVE_DEPTH),
      short: new ShortSend(IBV_WR_SEND, IBV_SEND_INLINE | IBV_SEND_SIGNALED | IBV_SEND_SOLICITED),
    };
    this.short = chains.short;
    this.#sends = chains.sends;
    this.#receives = chains.receives;

    this.pd = pd;
    this.prober = new Prober(pd, framing);
    let seat: engine.Seat | undefined;
    try {
      seat = this.#seat = engine.join(device, this);
      const depths = { sendDepth: SEND_DEPTH, receiveDepth: RECEIVE_DEPTH, maxReceiveSegments: 1 };
      this.qp = id.createQueuePair({ protectionDomain: pd, sendCq: seat.queue.cq, ...depths });
    } catch (error) {
      this.stop();
      if (seat) engine.leave(seat);
      this.prober.close();
      throw error;
    }
    this.#firstId = seat.number * engine.CODES;
    this.#pointer = backend().pointer(this.qp.handle);
    this.#maxInline = this.qp.capacity.maxInline;
    this.maxShort = Math.min(this.#maxInline, SHORT_SIZE);
    new Lifetime("link", 0n, [this.qp[life]], () => this.#open = false);
    this.buffers = new Buffers(pd);
  }

  /** Begins to report completions. */
  start(): void {
    this.#state = "running";
    for (const length of this.#early.splice(0)) this.#received(length);
    this.onProgress();
    engine.touch(this);
  }

  /** Whether only the answer to a probe shows that the peer has what was sent. */
  get needsConfirmation(): boolean {
    return this.prober.kind !== "write";
  }

  get delivered(): number {
    return this.needsConfirmation ? this.prober.confirmed : this.completed;
  }

  get sendRoom(): number {
    return Math.max(0, this.#sendLimit - (this.posted - this.completed));
  }

  /** Whether every send and probe has completed. */
  get quiet(): boolean {
    return this.completed === this.posted && !this.prober.pending;
  }

  /** Lets no more sends be posted for now, so that the link falls quiet. */
  set holdsSends(on: boolean) {
    this.#sendLimit = on ? 0 : MAX_SENDS;
  }

  allocate(length: number): OwnMemory {
    const memory = this.buffers.allocate(length);
    this.#firstMemory ??= memory;
    return memory;
  }

  allocateSpare(length: number): OwnMemory | undefined {
    return this.buffers.allocateSpare(length);
  }

  canUse(memory: Memory): boolean {
    const { region, lendable } = memory as RegionMemory;
    return !region.closed && lendable.length > 0 && belongsTo(region, this.pd);
  }

  postReceive(memory: Memory, offset: number, length: number): void {
    this.#receives.fill(this.#receiveCount++, this.#firstId + RECEIVE, memory, offset, length, true);
    this.#postingRounds?.push(this.#state === "waiting" ? -1 : engine.rounds());
  }

  postSend(memory: Memory, offset: number, length: number): void {
    const index = this.#sendCount++;
    const inline = length > 0 && length <= this.#maxInline ? IBV_SEND_INLINE : 0;
    this.#sends.fill(index, this.#firstId + PROBE + 1, memory, offset, length, length > 0);
    this.#sends.setOperation(index, IBV_WR_SEND, this.#eachSend | inline);
    this.posted++;
  }

  commit(): void {
    if (this.#receiveCount > 0) this.#commitReceives();
    if (this.#sendCount > 0) this.#commitSends();
  }

  #commitReceives(): void {
    const { pointer, refused } = this.#receives;
    this.#receiveCount = 0;
    if (!this.#open) throw closedError("ibv_post_recv", "the queue pair");
    const result = this.#postReceive(this.#pointer, pointer, refused);
    if (result !== 0) throw refusal("ibv_post_recv", result);
  }

  #commitSends(): void {
    const count = this.#sendCount;
    this.#sendCount = 0;
    // Only the last send of a burst needs a completion here, and has to wake a peer that sleeps.
    const code = PROBE + (this.#eachSend === 0 ? count : 1);
    this.#sends.amend(count - 1, this.#firstId + code, IBV_SEND_SIGNALED | IBV_SEND_SOLICITED);
    this.#send(this.#sends);
  }

  sendShort(length: number): void {
    this.posted++;
    this.short.set(this.#firstId + PROBE + 1, length);
    this.#send(this.short);
  }

  #send({ pointer, refused }: Requests): void {
    if (!this.#open) throw closedError("ibv_post_send", "the queue pair");
    // A message must not overtake a read, write or atomic that was called for before it.
    postAwaitedOperations();
    const result = this.#postSend(this.#pointer, pointer, refused);
    if (result !== 0) throw refusal("ibv_post_send", result);
    engine.touch(this);
  }

  /** Asks the peer's device for a sign of life, unless that is under way. */
  probe(): void {
    if (this.prober.pending) return;
    this.prober.fill(this.#sends, this.#firstId + PROBE, this.#firstMemory!, this.posted);
    this.#send(this.#sends);
  }

  onCompletion(code: number, length: number): void {
    if (code === RECEIVE) return this.#received(length);
    if (this.#state === "stopped") return;
    if (code === PROBE) this.prober.onAnswer();
    else this.completed += code - PROBE;
    if (!this.heard) this.heard = code === PROBE || !this.needsConfirmation;
  }

  #received(length: number): void {
    if (this.#state !== "running") return void (this.#state === "waiting" && this.#early.push(length));
    this.heard = true;
    this.arrivals++;
    this.postedAtArrival = this.posted;
    if (this.#postingRounds !== null) this.#checkSupply(this.#postingRounds);
    try {
      this.#owner.onReceived(length);
    } catch (error) {
      this.#owner.onError(error, false);
    }
  }

  #checkSupply(rounds: Queue<number>): void {
    rounds.drop(1);
    this.mayHaveRunDry = rounds.size === 0 || rounds.at(0) >= engine.rounds();
  }

  /** Flushed receives can come before the send that stopped them, so the report waits for the end of the poll. */
  onFailedCompletion(code: number, list: CompletionList, index: number): void {
    if (this.#state === "stopped") return;
    const status = list.status(index);
    this.#failure ??= { error: undefined, overlong: false };
    if (status === "IBV_WC_WR_FLUSH_ERR" || this.#failure.error !== undefined) return;
    // Soft-RoCE gives the second for a SEND that does not fit, and also for a packet that its host cannot send.
    const overlong = code === RECEIVE && (status === "IBV_WC_LOC_LEN_ERR" || status === "IBV_WC_LOC_QP_OP_ERR");
    this.#failure = { error: list.error(index), overlong };
  }

  onProgress(): void {
    if (this.#state !== "running") return;
    const failure = this.#failure;
    const received = this.#reported !== this.arrivals;
    this.#reported = this.arrivals;
    if (failure === null) this.#owner.onProgress(received);
    else this.#owner.onError(failure.error ?? whyStopped(this.qp), failure.overlong);
  }

  onPause(): boolean {
    return this.#state === "running" && this.#owner.onPause();
  }

  onFailure(cause: Error): void {
    this.#failure = { error: cause, overlong: false };
    this.onProgress();
  }

  /** Stops reporting. */
  stop(): void {
    this.#state = "stopped";
  }

  /** Frees all but the protection domain. The queue pair must have been closed. */
  close(): void {
    this.stop();
    try {
      this.buffers.close();
      this.prober.close();
    } finally {
      engine.leave(this.#seat);
    }
  }
}

/** The queues always have room, so a request is refused only when the queue pair has stopped or its device has gone. */
function refusal(call: string, result: number): RdmaError {
  const cause = failure(call, result === -1 ? backend().errno() : result);
  return new RdmaError(`the queue pair has stopped taking requests (${cause.code})`, {
    code: "IBV_QPS_ERR",
    call,
    cause,
  });
}
