/** Bandwidth: keeps each send queue full, and replaces each receive that is used. */
import { CompletionList, type CompletionQueue, type QueuePair, ReceiveList, SendFlags, SendList } from "rdma-ffi";
import type { Link } from "./link.ts";
import { type Initiator, type Responder, SPINS, spinWhileBusy } from "./loop.ts";
import type { Measurement } from "./plan.ts";
import { COUNT_WRITTEN, type Window } from "./receipts.ts";
import { type BandwidthFigures, bandwidthFigures, MOST_FOR_PEAK, peakRate } from "./statistics.ts";

/** The id of a receive. That of a signaled request is the number of requests that its completion accounts for. */
const RECEIVED = 0;

/** The fewest requests in a cycle of lists: enough to visit each cache line of a page. */
const SHORTEST_CYCLE = 64;

/** A run reads the clock after this many requests have completed, or sooner if they are slow to. */
const COMPLETIONS_PER_CLOCK = 32;

interface Lane {
  readonly qp: QueuePair;
  /** For sends on iWARP. */
  readonly window: Window | undefined;
  posted: number;
  completed: number;
  /** How many requests it is to post in this run. */
  goal: number;
  /** Its place in the cycle of lists. */
  next: number;
}

export class Stream implements Initiator, Responder {
  completed = 0;
  received = 0;
  readonly #link: Link;
  readonly #measurement: Measurement;
  readonly #cq: CompletionQueue;
  readonly #lanes: Lane[];
  readonly #byNumber: Map<number, Lane>;
  /** Every request is built beforehand, so the loop only posts these in turn. */
  readonly #cycle: SendList[];
  readonly #receives: ReceiveList[];
  readonly #done = new CompletionList(32);
  /** The list that ends a run, and is signaled wherever in the cycle that falls. */
  #last: SendList;
  #goal = 0;
  #began = 0.5;
  #ended = 0.5;

  // For the peak: when each group of requests that share a completion was posted, and when it completed.
  readonly #postTimes: Float64Array;
  readonly #completionTimes: Float64Array;
  #groupsPosted = 0;
  #groupsCompleted = 0;

  constructor(link: Link, measurement: Measurement, receives: boolean) {
    const { operation, size, iterations, signalEvery, postList, pairs, receiveDepth } = measurement;
    this.#link = link;
    this.#measurement = measurement;
    this.#cq = link.cq;
    this.#lanes = link.pairs.map((qp, index) => {
      const window = operation === "send" ? link.receipts?.window(qp, index, receiveDepth) : undefined;
      return { qp, window, posted: 0, completed: 0, goal: 0, next: 0 };
    });
    this.#byNumber = new Map(this.#lanes.map((lane) => [lane.qp.number, lane]));

    const period = Math.max(signalEvery, postList);
    const length = Math.ceil(SHORTEST_CYCLE / period) * period / postList;
    this.#cycle = Array.from({ length }, (_, i) => this.#list(i * postList, Infinity));
    this.#last = this.#cycle[0];
    this.#receives = Array.from(
      { length: SHORTEST_CYCLE },
      (_, i) => new ReceiveList(1).receive(RECEIVED, link.region, link.incoming + link.offset(i), size),
    );
    for (const { qp } of receives ? this.#lanes : []) {
      for (let i = 0; i < receiveDepth; i++) qp.postReceive(this.#receives[i % SHORTEST_CYCLE]);
    }

    // With several queue pairs, a short last group would put the groups of the others out of step.
    const hasPeak = iterations * pairs <= MOST_FOR_PEAK && (pairs === 1 || iterations % signalEvery === 0);
    const groups = hasPeak ? Math.ceil(iterations / signalEvery) * pairs : 0;
    this.#postTimes = new Float64Array(groups).fill(1);
    this.#completionTimes = new Float64Array(groups).fill(1);
  }

  /** The list that starts at request `first` of a run of `count`. */
  #list(first: number, count: number): SendList {
    const { operation, signalEvery, postList } = this.#measurement;
    const receipts = first + postList === count && operation !== "read" ? this.#link.receipts : undefined;
    const list = new SendList(receipts ? postList + 1 : postList);
    for (let i = first; i < first + postList; i++) {
      const covered = i % signalEvery + 1;
      const isLast = i + 1 === count;
      const signaled = isLast ? !receipts : covered === signalEvery;
      this.#link.append(list, covered, this.#link.offset(i), signaled ? SendFlags.signaled : SendFlags.none);
      if (isLast) receipts?.appendRead(list, covered);
    }
    return list;
  }

  start(iterations: number): void {
    const { postList } = this.#measurement;
    if (Number.isFinite(iterations)) this.#last = this.#list(iterations - postList, iterations);
    for (const lane of this.#lanes) {
      lane.posted = lane.completed = lane.next = 0;
      lane.goal = iterations;
    }
    this.#goal = iterations * this.#lanes.length;
    this.completed = this.#groupsPosted = this.#groupsCompleted = 0;
    this.#began = performance.now();
  }

  stop(): void {
    const { signalEvery, postList } = this.#measurement;
    const period = Math.max(signalEvery, postList);
    const goals = this.#lanes.map(({ posted }) => Math.ceil(Math.max(posted, 1) / period) * period);
    // A run that is nearly over ends as planned, with its own last list.
    if (goals.some((goal, i) => goal >= this.#lanes[i].goal)) return;
    this.#last = this.#list(period - postList, period);
    this.#lanes.forEach((lane, i) => lane.goal = goals[i]);
    this.#goal = goals.reduce((sum, goal) => sum + goal);
  }

  run(until: number): boolean {
    do {
      const enough = Math.min(this.#goal, this.completed + COMPLETIONS_PER_CLOCK);
      for (let i = 0; i < SPINS && this.completed < enough; i++) {
        for (let lane = 0; lane < this.#lanes.length; lane++) this.#fill(this.#lanes[lane]);
        this.#reap();
      }
      this.#ended = performance.now();
    } while (this.completed < this.#goal && this.#ended < until);
    return this.completed >= this.#goal;
  }

  #fill(lane: Lane): void {
    const { sendDepth, postList, signalEvery } = this.#measurement;
    while (lane.posted < lane.goal && lane.posted + postList - lane.completed <= sendDepth) {
      if (lane.window !== undefined && !lane.window.take(postList)) return;
      if (this.#groupsPosted < this.#postTimes.length && lane.posted % signalEvery === 0) {
        const now = performance.now();
        for (let i = 0; i < postList; i += signalEvery) this.#postTimes[this.#groupsPosted++] = now;
      }
      lane.posted += postList;
      lane.qp.postSend(lane.posted === lane.goal ? this.#last : this.#cycle[lane.next]);
      if (++lane.next === this.#cycle.length) lane.next = 0;
    }
  }

  readonly #reap = (): boolean => {
    const done = this.#done;
    const count = this.#cq.poll(done);
    if (count === 0) return false;
    const timed = this.#groupsCompleted < this.#completionTimes.length;
    const now = timed ? performance.now() : 0;
    for (let i = 0; i < count; i++) {
      if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
      const lane = this.#lanes.length === 1 ? this.#lanes[0] : this.#byNumber.get(done.qpNumber(i))!;
      const covered = done.id(i);
      if (covered === RECEIVED) {
        lane.qp.postReceive(this.#receives[this.received++ % SHORTEST_CYCLE]);
        lane.window?.replaced();
      } else if (covered === COUNT_WRITTEN) lane.window!.written();
      else {
        lane.completed += covered;
        this.completed += covered;
        if (timed) this.#completionTimes[this.#groupsCompleted++] = now;
      }
    }
    return true;
  };

  serve(): void {
    spinWhileBusy(this.#reap);
  }

  figures(): BandwidthFigures {
    const { size, signalEvery } = this.#measurement;
    const peak = this.#postTimes.length > 0
      ? peakRate(this.#postTimes, this.#completionTimes, signalEvery, this.completed)
      : undefined;
    return bandwidthFigures(this.completed, size, this.#ended - this.#began, peak);
  }
}
