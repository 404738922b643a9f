import assert from "node:assert/strict";
import { readdirSync, readlinkSync } from "node:fs";
import test from "node:test";
import fc from "fast-check";
import { CompletionList, openDevice, RdmaError, ReceiveList, SendList } from "rdma-ffi";
import { kernelObjects } from "../../support/kernel.js";
import { REMOTE, sleep } from "../../support/verbs.js";

/** Objects, what each must close with, and the promises that are still out. */
class World {
  objects = [];
  promises = [];
  sends = new SendList(1);
  receives = new ReceiveList(1);
  done = new CompletionList(8);
  #numbers = [];

  add(kind, object, ...parents) {
    this.objects.push({ kind, object, parents: this.objects.filter((entry) => parents.includes(entry.object)) });
    return object;
  }

  /** An object of a kind: mostly an open one, and now and then any. */
  pick(kind) {
    const number = this.#numbers.pop() ?? 1;
    const all = this.objects.filter((entry) => entry.kind === kind).map(({ object }) => object);
    const open = all.filter(({ closed }) => !closed);
    const among = number % 8 === 0 || open.length === 0 ? all : open;
    return among[(number >> 3) % among.length];
  }

  step([name, numbers]) {
    this.#numbers = [...numbers];
    try {
      const result = actions[name](this, numbers[0]);
      if (result instanceof Promise) this.promises.push(result.then(() => outcomes.resolved++, expected));
    } catch (error) {
      expected(error);
    }
    for (const { kind, object, parents } of this.objects) {
      if (parents.some((parent) => parent.object.closed)) assert.ok(object.closed, `a ${kind} outlived what it needs`);
    }
  }
}

const outcomes = { resolved: 0, refused: 0 };

/** The library's own refusals are fine. A TypeError that the engine raised is a fault in the library. */
function expected(error) {
  outcomes.refused++;
  if (error instanceof RdmaError || error?.name === "TimeoutError") return;
  if (
    !/belongs to another|must (be|have|not)|of its own|cannot carry|its own address|as an atomic must/.test(
      error.message,
    )
  ) throw error;
}

const actions = {
  domain: (w, _, device = w.pick("device")) => w.add("pd", device.createProtectionDomain(), device),
  channel: (w, _, device = w.pick("device")) => w.add("channel", device.createCompletionChannel(), device),
  queue(w, n, device = w.pick("device")) {
    const channel = n % 2 ? w.pick("channel") : undefined;
    w.add("cq", device.createCompletionQueue({ channel }), device, channel);
  },
  region(w, n, pd = w.pick("pd")) {
    const { flush, onDemandPaging } = pd.device.query();
    const unusual = [{ address: n }, {}, { onDemand: onDemandPaging }, {}][n % 4];
    w.add("region", pd.allocate(8192, { ...REMOTE, bindWindows: true, remoteFlush: flush, ...unusual }), pd);
  },
  window: (w, n, pd = w.pick("pd")) => w.add("window", pd.createMemoryWindow({ type: 1 + n % 2 }), pd),
  shared: (w, _, pd = w.pick("pd")) => w.add("srq", pd.createSharedReceiveQueue({ depth: 4 }), pd),
  pair(w, n, pd = w.pick("pd")) {
    const options = { sendCq: w.pick("cq"), recvCq: w.pick("cq"), srq: n % 3 === 0 ? w.pick("srq") : undefined };
    const [a, b] = [0, 1].map(() =>
      w.add(
        "qp",
        pd.createQueuePair({ ...options, sendDepth: 4, builders: n % 2 === 1 }),
        pd,
        ...Object.values(options),
      )
    );
    a.connect(b.endpoint);
    b.connect(a.endpoint);
  },
  datagrams(w, _, pd = w.pick("pd"), sendCq = w.pick("cq")) {
    const qp = w.add("ud", pd.createQueuePair({ type: "ud", sendCq }), pd, sendCq);
    qp.activate();
    w.add("ah", pd.createAddressHandle(qp.endpoint), pd);
  },
  datagram: (w, _, qp = w.pick("ud")) => qp.send(null, { to: { addressHandle: w.pick("ah"), qpNumber: qp.number } }),
  send: (w) => w.pick("qp").send(w.pick("region")),
  receive: (w, n) => w.pick(["qp", "qp", "srq", "ud"][n % 4]).receive(w.pick("region")),
  abortedReceive: (w, n) => w.pick(n % 2 ? "qp" : "srq").receive(w.pick("region"), { signal: AbortSignal.timeout(1) }),
  write: (w) => w.pick("qp").write(w.pick("region"), w.pick("region").remote),
  read: (w) => w.pick("qp").read(w.pick("region"), w.pick("region").remote),
  add: (w) => w.pick("qp").fetchAdd(w.pick("region").remote, 1),
  atomicWrite: (w, n) => w.pick("qp").atomicWrite(w.pick("region").remote, n),
  flush: (w) => w.pick("qp").flush(w.pick("region").remote),
  postPlacement: (w, n, { remote } = w.pick("region")) =>
    w.pick("qp").postSend(
      n % 2 ? w.sends.clear().flush(3, remote, 0, 8) : w.sends.clear().atomicWrite(3, remote, 0, n),
    ),
  prefetch: (w, n) => w.pick("region").prefetch({ wait: n % 2 === 0 }),
  moderate: (w, n) => w.pick("cq").moderate({ count: n, microseconds: 1 + n }),
  bind: (w) => w.pick("qp").bind(w.pick("window"), w.pick("region"), { remoteWrite: true }),
  post: (w) => w.pick("qp").postSend(w.sends.clear().write(1, w.pick("region"), 0, 8192, w.pick("region").remote)),
  postAgain: (w) => w.pick("qp").postSend(w.sends),
  postReceive: (w) => w.pick("qp").postReceive(w.receives.clear().receive(2, w.pick("region"), 0, 8192)),
  poll: (w) => w.pick("cq").poll(w.done),
  wait: (w) => w.pick("cq").wait(w.done),
  notified: (w) => w.pick("channel").wait(),
  events: (w) => w.pick("device").events().next(),
  modify: (w, n) => w.pick("qp").modify({ state: ["error", "reset", "sqd", "rts"][n % 4] }),
  close: (w, n) => w.pick(["region", "qp", "cq", "srq", "window", "ah", "ud", "channel"][n % 8]).close(),
  closeAny: (w, n) => w.objects[n % w.objects.length].object.close(),
};

const START = ["domain", "channel", "queue", "region", "region", "window", "shared", "pair", "datagrams"];

async function play(steps) {
  const world = new World();
  const device = world.add("device", openDevice());
  try {
    for (const name of START) world.step([name, [1]]);
    for (const step of steps) {
      world.step(step);
      if (step[1][0] % 6 === 0) await sleep(1);
    }
  } finally {
    device.close();
  }
  await Promise.all(world.promises);
  assert.ok(world.objects.every(({ object }) => object.closed));
}

async function holdings() {
  const target = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return "";
    }
  };
  const descriptors = readdirSync("/proc/self/fd").map(target).filter((name) =>
    /infiniband|anon_inode|uverbs/.test(name)
  );
  return { descriptors: descriptors.sort(), kernel: await kernelObjects() };
}

/** The thread that watched the descriptors lets go of them a moment after the last one closes. */
async function settledHoldings() {
  for (let before, now = await holdings();; before = now, now = await holdings()) {
    if (JSON.stringify(before) === JSON.stringify(now)) return now;
    await sleep(400);
  }
}

test("objects are made, used and closed in any order, with work in flight, and nothing hangs or leaks", async () => {
  const step = fc.tuple(
    fc.constantFrom(...Object.keys(actions)),
    fc.array(fc.nat(999), { minLength: 5, maxLength: 5 }),
  );
  await play([["receive", [0, 1, 1]]]);
  const before = await settledHoldings();
  const steps = fc.array(fc.noBias(step), { minLength: 20, maxLength: 60 });
  await fc.assert(fc.asyncProperty(steps, play), { seed: 20261221, numRuns: 25, endOnFailure: true });
  assert.deepEqual(await settledHoldings(), before);
  assert.ok(outcomes.resolved > 50 && outcomes.refused > 50, JSON.stringify(outcomes));
});
