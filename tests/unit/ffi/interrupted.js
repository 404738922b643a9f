/** Terminates Workers in the midst of each thing that a backend does, and prints which those were. */
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { addressOfSymbol } from "#source/ffi/library";
import { addressOfView, backend } from "#source/ffi/runtime/mod";

/** Through plain koffi, most rounds of `bind` and of `view` abort the process. */
const ROUNDS = 5;

const bytes = new Uint8Array(new ArrayBuffer(8));
const [address, labs] = [addressOfView(bytes), addressOfSymbol("labs")];
const activities = {
  bind: () => backend().bind(labs, { parameters: ["i64"], result: "i64" })(-1n),
  view: () => backend().bufferAt(address, 8),
  rest: () => backend().setErrno(Number(backend().readU64(addressOfView(bytes))) + backend().errno()),
};

if (isMainThread) {
  const ended = Object.keys(activities).map(async (name) => {
    for (let round = 0; round < ROUNDS; round++) {
      const worker = new Worker(new URL(import.meta.url), { workerData: name });
      await new Promise((resolve, reject) => worker.once("message", resolve).once("error", reject));
      await worker.terminate();
    }
    return name;
  });
  console.log((await Promise.all(ended)).join());
} else {
  const activity = activities[workerData];
  for (let i = 0; i < 100; i++) activity();
  parentPort.postMessage(0);
  while (true) activity();
}
