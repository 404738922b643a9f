/**
 * Times queue pairs that send to themselves. See ../native/timing.ts for its command line. A case is TYPE-VERB-WAY,
 * such as `srd-read-single`, `ud-send-batch` or `srd-receive-awaited`.
 */
import process from "node:process";
import { CompletionList, openDevice, ReceiveList, SendList } from "rdma-ffi";
import { BATCH, type Fixture } from "../native/fixture.ts";
import { batch, single } from "../native/loops.ts";
import { type Case, OPERATIONS, timeCases } from "../native/timing.ts";
import { bareReceives } from "./bare.ts";
import { awaited, fanout, PEERS, receives, SHORTEST_RECEIVE, type Verb } from "./loops.ts";

const pd = openDevice().createProtectionDomain();
const cq = pd.device.createCompletionQueue();
const region = pd.allocate(8192, { remoteRead: true, remoteWrite: true });
const { remote } = region;
const done = new CompletionList(BATCH);

function makeCase(name: string): Case {
  const [type, verb, way] = name.split("-") as ["ud" | "srd", Verb, string];
  const qp = pd.createQueuePair({ type, sendCq: cq });
  qp.activate();
  const peers = Array.from(
    { length: PEERS },
    () => ({ addressHandle: pd.createAddressHandle(qp.endpoint), qpNumber: qp.number }),
  );
  const made: Fixture = { pd, cq, pairs: [qp], region, remote, done };
  if (way === "awaited") return { operations: OPERATIONS, run: () => awaited(made, verb, peers, OPERATIONS) };
  if (way === "bare") return { operations: OPERATIONS, run: bareReceives(made, OPERATIONS) };

  const size = way === "batch" ? BATCH : 1;
  if (verb === "receive") {
    const list = new ReceiveList(size);
    while (list.count < size) list.receive(0, region, 0, SHORTEST_RECEIVE);
    return { operations: OPERATIONS, run: () => receives(made, list, OPERATIONS) };
  }
  const list = new SendList(size);
  if (verb === "fanout") return { operations: OPERATIONS, run: () => fanout(made, list, peers, OPERATIONS) };
  while (list.count < size) {
    (verb === "send" ? list.send(0, region, 0, 8) : list[verb](0, region, 0, 8, remote)).to(peers[0]);
  }
  return { operations: OPERATIONS, run: () => (size === 1 ? single : batch)(made, list, OPERATIONS) };
}

await timeCases(Object.fromEntries(process.argv.slice(3).map((name) => [name, () => makeCase(name)])));
