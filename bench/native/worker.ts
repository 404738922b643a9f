/** Times the public API in this process. See timing.ts for its command line. */
import { ReceiveList, SendFlags, SendList } from "rdma-ffi";
import { BATCH, type Fixture, fixture, writes } from "./fixture.ts";
import * as loops from "./loops.ts";
import { type Case, OPERATIONS, time, timeCases } from "./timing.ts";

/** Enough that each sample has its share of the collections that promises cause, unless the run is a brief one. */
const AWAITED_OPERATIONS = Math.min(131072, 2048 * Math.ceil(time));

/** Fewer than the fewest queue pairs, so that both cases have one request in each native call. */
const IN_FLIGHT_ACROSS_PAIRS = 8;

function listCase(loop: typeof loops.single, size: number, made: Fixture = fixture()): Case {
  const list = writes(made, size);
  return { operations: OPERATIONS, run: () => loop(made, list, OPERATIONS) };
}

async function dcCase(loop: typeof loops.single, size: number): Promise<Case> {
  const [made, list] = (await import("./dc.ts")).dcWrites(size);
  return { operations: OPERATIONS, run: () => loop(made, list, OPERATIONS) };
}

function emptyCase(): Case {
  const made = fixture();
  return { operations: OPERATIONS, run: () => loops.empty(made, OPERATIONS) };
}

function awaitedCase(made: Fixture, inFlight: number): Case {
  return { operations: AWAITED_OPERATIONS, run: () => loops.awaited(made, inFlight, AWAITED_OPERATIONS) };
}

/** Runs the measured loops themselves, and the rest of the data path, over several queues, opcodes and list sizes. */
async function useVariously(): Promise<void> {
  const fixtures = [32, 64, 128, 256, 512].map((depth) => fixture(1, depth));
  for (const made of [...fixtures, ...fixtures]) {
    const { pairs: [qp], cq, done, region, remote } = made;
    const appenders: ((list: SendList) => unknown)[] = [
      (list) => list.send(0, region, 0, 8),
      (list) => list.send(0, region, 0, 8, SendFlags.signaled | SendFlags.solicited).withImmediate(1),
      (list) => list.read(0, region, 0, 8, remote, 64),
      (list) => list.write(0, region, 0, 8, remote),
    ];
    for (const append of appenders) {
      for (const size of [1, 2, 8, BATCH]) {
        const list = new SendList(size);
        while (list.count < size) append(list);
        (size === 1 ? loops.single : loops.batch)(made, list, 512);
      }
    }
    const [atomics, receives] = [new SendList(2), new ReceiveList(1)];
    for (let id = 0; id < 256; id++) {
      qp.postSend(atomics.clear().fetchAdd(id, region, 0, remote, 8, 1).compareSwap(id, region, 0, remote, 8, 0, 1));
      // The hollow card completes no receive, so these stay in the queue.
      if (id % 4 === 0) qp.postReceive(receives.clear().receive(id, region, 0, 64));
      if (cq.poll(done) !== 2) throw new Error("completions are missing");
    }
    loops.empty(made, 512);
    await loops.awaited(made, 4, 256);
  }
}

let used: Promise<void> | undefined;
const mixed = (make: () => Case) => () => (used ??= useVariously()).then(make);

await timeCases({
  "single": () => listCase(loops.single, 1),
  "batch": () => listCase(loops.batch, BATCH),
  "empty": emptyCase,
  "builders": () => listCase(loops.single, 1, fixture(1, 128, true)),
  "dc": () => dcCase(loops.single, 1),
  "dc-batch": () => dcCase(loops.batch, BATCH),
  "rebuilt": () => listCase(loops.rebuilt, 1),
  "mixed-single": mixed(() => listCase(loops.single, 1)),
  "mixed-batch": mixed(() => listCase(loops.batch, BATCH)),
  "mixed-empty": mixed(emptyCase),
  "pairs-10": () => listCase(loops.acrossPairs, 1, fixture(10)),
  "pairs-1000": () => listCase(loops.acrossPairs, 1, fixture(1000)),
  "awaited-1": () => awaitedCase(fixture(), 1),
  "awaited-64": () => awaitedCase(fixture(1, 1024), 64),
  "awaited-640": () => awaitedCase(fixture(1, 1024), 640),
  "awaited-pairs-10": () => awaitedCase(fixture(10), IN_FLIGHT_ACROSS_PAIRS),
  "awaited-pairs-1000": () => awaitedCase(fixture(1000), IN_FLIGHT_ACROSS_PAIRS),
});
