/**
 * Makes progress for all the connections of a thread. One poll serves them all, and only those with work are visited.
 *
 * A call that has to wait polls at once. If that settles some promise, the program has code to run, and its next wait
 * polls again. If not, the engine polls from promise jobs for a short while. Either way the event loop gets a turn when
 * the promise jobs run out or a slice of time has passed, and after that turn the engine goes on or falls asleep.
 */

import { CompletionList, type Device, ibv_wc, libc, Slice, wordsOf } from "../below.ts";
import { settled } from "../protocol/calls.ts";
import { SharedQueue } from "./shared-queue.ts";
import { Spin } from "./spin.ts";

/** Milliseconds for which polling may keep the event loop waiting. */
const SLICE = 0.5;

/** Milliseconds of polling in vain after which other threads go first. The peer may be one of them, on this CPU. */
const YIELD_AFTER = 0.01;

const POLLS_IN_A_ROW = 3;
const BATCH = 128;

const CODE_BITS = 6;

/** A request's id is its member's number times this, plus a code of the member's own. */
export const CODES: number = 1 << CODE_BITS;

// Indexes of 32-bit words. Every id is the engine's own, so a `CompletionList`'s checks would only cost time.
const WORDS = ibv_wc.size >> 2;
const ID = ibv_wc.offsetOf("wr_id") >> 2;
const STATUS = ibv_wc.offsetOf("status") >> 2;
const BYTE_LENGTH = ibv_wc.offsetOf("byte_len") >> 2;

/** One connection, as the engine sees it. The engine alone writes the three flags. */
export interface Member {
  /** Whether it has completions that `onProgress` has yet to follow. */
  due: boolean;
  /** Whether it has been active in this slice. */
  touched: boolean;
  /** Whether it keeps the process alive. */
  busy: boolean;
  /** These two take one completion, whose id had `code`. They must not throw. */
  onCompletion(code: number, byteLength: number): void;
  onFailedCompletion(code: number, list: CompletionList, index: number): void;
  /** Called once after a poll has given it completions. */
  onProgress(): void;
  /** Called at the end of a slice in which it was active. Returns whether it must keep the process alive. */
  onPause(): boolean;
  /** Called when its completion queue or its device has failed. */
  onFailure(cause: Error): void;
}

/** A member's number, and its completion queue. */
export interface Seat {
  readonly number: number;
  readonly queue: SharedQueue;
}

let queues: SharedQueue[] = [];
const members: (Member | undefined)[] = [];
const seats: (Seat | undefined)[] = [];
const freeNumbers: number[] = [];
/** The members that this poll has found completions for. Popping would free and allocate its storage each time. */
const due: (Member | null)[] = [null];
const touched: Member[] = [];
const resolved = Promise.resolve();
const slice = new Slice(SLICE, endSlice);
const spin = new Spin();
let completions: CompletionList;

const state = {
  turnQueued: false,
  polling: false,
  dueCount: 0,
  busyMembers: 0,
  rounds: 0,
};

/** How many polls have left every queue empty. */
export function rounds(): number {
  return state.rounds;
}

export function join(device: Device, member: Member): Seat {
  completions ??= new CompletionList(BATCH);
  const others = queues.filter(({ cq }) => cq.device === device);
  const queue = others.find((queue) => queue.makeRoom()) ??
    addQueue(device, 3 * others.reduce((sum, { members }) => sum + members, 0));
  const seat = { number: freeNumbers.pop() ?? members.length, queue };
  queue.members++;
  members[seat.number] = member;
  seats[seat.number] = seat;
  touch(member);
  return seat;
}

function addQueue(device: Device, capacity: number): SharedQueue {
  const queue: SharedQueue = new SharedQueue(device, capacity, wake, (cause) => fail(queue, cause));
  queues = [...queues, queue];
  return queue;
}

/** Call this once the member's queue pair has been destroyed. */
export function leave({ number, queue }: Seat): void {
  setBusy(members[number]!, false);
  members[number] = seats[number] = undefined;
  if (--queue.members === 0) queue.cq.close();
  else if (!queue.failed) {
    // Some providers leave the completions of a destroyed queue pair behind, which must not reach the next of its number.
    poll();
    queue.shrink();
  }
  // The queues that are left may have been keeping the process alive for this member.
  if (queues.length > 0) slice.begin();
  freeNumbers.push(number);
}

function fail(queue: SharedQueue, cause: Error): void {
  if (queue.failed) return;
  queue.failed = true;
  queue.keepAlive(false);
  queues = queues.filter((other) => other !== queue);
  if (queue.members > 0) seats.forEach((seat, number) => seat?.queue === queue && members[number]!.onFailure(cause));
}

function setBusy(member: Member, busy: boolean): void {
  if (member.busy !== busy) state.busyMembers += busy ? 1 : -1;
  member.busy = busy;
}

/** Has the member's `onPause` called when the event loop next turns. */
export function touch(member: Member): void {
  if (member.touched) return;
  member.touched = true;
  touched.push(member);
  slice.begin();
}

/** Reports all that has completed by now, and returns whether there was anything. */
export function poll(): boolean {
  if (state.polling) return false;
  state.polling = true;
  const all = queues;
  for (let i = 0; i < all.length; i++) drain(all[i]);
  state.rounds++;
  const found = state.dueCount > 0;
  while (state.dueCount > 0) {
    const member = due[--state.dueCount]!;
    due[state.dueCount] = null;
    member.due = false;
    member.onProgress();
    touch(member);
  }
  state.polling = false;
  if (found) spin.stirred = true;
  return found;
}

/** A poll for a call that need not wait. Past the slice it could feed promise jobs for ever, so then there is none. */
export function pollWithinSlice(): void {
  if (slice.hasTimeLeft()) poll();
}

/** Nothing is posted meanwhile, so this ends however fast the peers are. */
function drain(queue: SharedQueue): void {
  const list = completions;
  const words = wordsOf(list);
  for (let count = BATCH; count === BATCH;) {
    try {
      count = queue.cq.poll(list);
    } catch (error) {
      return fail(queue, error as Error);
    }
    for (let i = 0; i < count; i++) {
      const id = words[i * WORDS + ID];
      const member = members[id >> CODE_BITS];
      if (member === undefined) continue;
      if (words[i * WORDS + STATUS] === 0) member.onCompletion(id & CODES - 1, words[i * WORDS + BYTE_LENGTH]);
      else member.onFailedCompletion(id & CODES - 1, list, i);
      if (!member.due) due[state.dueCount++] = member;
      member.due = true;
    }
  }
}

/** Call this when a call of the program's has begun to wait for a completion. */
export function expect(member: Member): void {
  touch(member);
  spin.stirred = true;
  if (slice.hasTimeLeft() && !pollForCalls()) queueTurn();
}

/** Returns whether that settled some promise. */
function pollForCalls(): boolean {
  const before = settled.count;
  // What a poll finds often has an answer posted, and that in turn may have completed by now.
  for (let left = POLLS_IN_A_ROW; left > 0 && poll() && settled.count === before; left--);
  return settled.count !== before;
}

/** Has a promise job poll, which runs after the program's that are queued now. */
export function queueTurn(): void {
  if (state.turnQueued) return;
  state.turnQueued = true;
  resolved.then(turn);
}

function turn(): void {
  state.turnQueued = false;
  if (slice.spent || !slice.running) return;
  const now = performance.now();
  if (!slice.lastsUntil(now) || !spin.goesOn(now)) return;
  if (now - spin.began > YIELD_AFTER) libc.sched_yield();
  if (pollForCalls()) return;
  // Ticks run only when the promise jobs run out, and Node's streams may have the awaited request waiting in one.
  state.turnQueued = true;
  process.nextTick(turnAfterTicks);
}

function turnAfterTicks(): void {
  resolved.then(turn);
}

function endSlice(): void {
  for (const member of touched.splice(0)) {
    member.touched = false;
    setBusy(member, member.onPause());
  }
  const before = settled.count;
  if (!poll() && !slice.running && !(spin.goesOn(performance.now()) && state.busyMembers > 0) && sleep()) return;
  slice.begin();
  if (settled.count === before && state.busyMembers > 0) queueTurn();
}

/** Returns false if something has completed meanwhile. */
function sleep(): boolean {
  for (const queue of queues) {
    try {
      queue.arm();
    } catch (error) {
      fail(queue, error as Error);
    }
  }
  // What completed before the arming raises no event.
  if (poll()) return false;
  for (const queue of queues) queue.keepAlive(state.busyMembers > 0);
  spin.slept(performance.now(), state.busyMembers > 0);
  return true;
}

function wake(): void {
  if (!slice.running) spin.woke(performance.now());
  slice.begin();
  poll();
}
