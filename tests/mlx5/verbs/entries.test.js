// A card sees only the entries that libmlx5 writes. So each request is posted by this library and then by entries.c, on
// one queue pair, and the two must leave the same bytes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import test from "node:test";
import { ReceiveList, SendFlags, SendList } from "rdma-ffi";
import { DcInitiator, DcTarget, ExpQueuePair, ExpSendList, IndirectKey } from "rdma-ffi/exp";
import { library } from "#source/ffi/library";
import { link } from "../../c/compile.js";
import { root } from "../../support/runtimes.js";
import { completions, open, pattern, REMOTE, remoteOf } from "../../support/verbs.js";

const source = join(root, "tests/mlx5/verbs/entries.c");
const { symbols: c } = library(link(join(root, "build/peers"), "entries.so", [source], ["-lmlx5", "-libverbs"]), "", {
  mark: { parameters: [/* qp */ "pointer"], result: "void" },
  entries: { parameters: [/* qp */ "pointer", /* out */ "pointer"], result: "i32" },
  post: { parameters: [/* kind */ "string", /* names */ "pointer"], result: "i32" },
});

const immediate = 0xa1b2c3d4;
const [OPERAND, SWAP] = [0x8102030405060708n, 0xf1f2f3f4f5f6f7f8n];
const { signaled, inline, fence, solicited, none } = SendFlags;
const RANGE = { offset: 8, length: 1000 };
const FAR = { ...RANGE, remoteOffset: 16 };

/** A device with `local` and `remote` memory, and a shared queue of receives for whatever is sent. */
function bench(t) {
  const opened = open(t);
  const { device, pd } = opened;
  const [local, target] = [pd.allocate(4096, { bindWindows: true }), pd.allocate(4096, REMOTE)];
  local.bytes.set(pattern(4096));
  target.bytes.set(pattern(4096, 2));
  const recvCq = device.createCompletionQueue();
  const stocked = (options) => {
    const srq = pd.createSharedReceiveQueue(options);
    for (let i = 0; i < 8; i++) srq.postReceive(new ReceiveList(1).receive(i, target, 0, 4096));
    return srq;
  };
  return { ...opened, local, remote: remoteOf(target), recvCq, stocked };
}

function connected(t, make) {
  const world = bench(t);
  const qp = make(world);
  const peer = world.pd.createQueuePair({ type: qp.type, sendCq: world.recvCq, srq: world.stocked() });
  qp.connect(peer.endpoint);
  peer.connect(qp.endpoint);
  return { ...world, qp, peer };
}

/** The entries that `post` leaves, as lines of hexadecimal. */
async function entriesOf(qp, post) {
  c.mark(qp.handle);
  await post();
  const out = new Uint8Array(new ArrayBuffer(4096));
  const length = c.entries(qp.handle, out);
  assert.ok(length > 0, "nothing was posted");
  return Buffer.from(out.subarray(0, length)).toString("hex").match(/.{32}/g);
}

function entriesOfC({ qp, local, remote }, kind, { ah, number, secret, object, key, previousKey } = {}) {
  const memory = [local.address, local.localKey, remote.address, remote.remoteKey];
  const names = [qp.handle, ...memory, ah, number, secret, object, local.handle, key, previousKey];
  const struct = BigUint64Array.from(names, (value) => BigInt(value ?? 0));
  return entriesOf(qp, () => assert.equal(c.post(kind, struct), 0));
}

const entriesOfList = ({ qp, cq }, list) => entriesOf(qp, () => (qp.postSend(list), completions(cq, 1)));

/** Checks a request as a list, and awaited if it can be. */
async function assertSame(world, kind, names, list, awaited) {
  const expected = await entriesOfC(world, kind, names);
  assert.deepEqual(await entriesOfList(world, list), expected);
  if (awaited) assert.deepEqual(await entriesOf(world.qp, awaited), expected);
}

const pieces = (region) => [{ region, ...RANGE }, { region, offset: 2000, length: 700 }];

/** For each kind: how a list is filled with it, and how it is awaited. */
const REQUESTS = {
  "send": [(l, m) => l.send(1, m, 8, 1000), (qp, m) => qp.send(m, RANGE)],
  "empty send": [(l) => l.send(1, null, 0, 0), (qp) => qp.send(null)],
  "inline send": [(l, m) => l.send(1, m, 8, 50, signaled | inline), (qp, m) => qp.send(m, { offset: 8, length: 50 })],
  "gathered send": [(l, m) => l.send(1, m, 8, 1000).withSegment(m, 2000, 700), (qp, m) => qp.send(pieces(m))],
  "solicited send": [
    (l, m) => l.send(1, m, 8, 1000, signaled | solicited),
    (qp, m) => qp.send(m, { ...RANGE, solicited: true }),
  ],
  "send with an immediate": [
    (l, m) => l.send(1, m, 8, 1000).withImmediate(immediate),
    (qp, m) => qp.send(m, { ...RANGE, immediate }),
  ],
  "write": [(l, m, r) => l.write(1, m, 8, 1000, r, 16), (qp, m, r) => qp.write(m, r, FAR)],
  "inline write": [
    (l, m, r) => l.write(1, m, 8, 50, r, 16, signaled | inline),
    (qp, m, r) => qp.write(m, r, { ...FAR, length: 50 }),
  ],
  "write with an immediate": [
    (l, m, r) => l.write(1, m, 8, 1000, r, 16).withImmediate(immediate),
    (qp, m, r) => qp.write(m, r, { ...FAR, immediate }),
  ],
  "fenced write": [(l, m, r) => l.write(1, m, 8, 1000, r, 16, signaled | fence)],
  "unsignaled write": [(l, m, r) => l.write(1, m, 8, 1000, r, 16, none).write(2, m, 8, 1000, r, 16)],
  "read": [(l, m, r) => l.read(1, m, 8, 1000, r, 16), (qp, m, r) => qp.read(m, r, FAR)],
  "gathered read": [(l, m, r) => l.read(1, m, 8, 1000, r, 16).withSegment(m, 2000, 700)],
  "fetch and add": [(l, m, r) => l.fetchAdd(1, m, 8, r, 16, OPERAND)],
  "compare and swap": [(l, m, r) => l.compareSwap(1, m, 8, r, 16, OPERAND, SWAP)],
};

for (const builders of [false, true]) {
  const same = (what, body) => test(`${what} leaves the entry that C does${builders ? ", with builders" : ""}`, body);
  const ordinary = (t, type = "rc") =>
    connected(t, ({ pd, cq }) => pd.createQueuePair({ type, sendCq: cq, builders, maxSendSegments: 2 }));

  for (const [kind, [fill, awaited]] of Object.entries(REQUESTS)) {
    for (const type of /read|and/.test(kind) ? ["rc"] : ["rc", "uc"]) {
      same(`${type}: ${kind}`, (t) => {
        const world = ordinary(t, type);
        const { qp, local, remote } = world;
        const list = fill(new SendList(2), local, remote);
        return assertSame(world, kind, {}, list, awaited && (() => awaited(qp, local, remote)));
      });
    }
  }

  same("a datagram", (t) => {
    const world = bench(t);
    const { pd, cq, local } = world;
    const qp = pd.createQueuePair({ type: "ud", sendCq: cq, builders });
    qp.activate();
    const to = { addressHandle: pd.createAddressHandle(qp.endpoint), qpNumber: 0xabcdef, qkey: 0x71727374 };
    const names = { ah: to.addressHandle.handle, number: to.qpNumber, secret: to.qkey };
    const list = new SendList(1).send(1, local, 8, 1000).to(to);
    return assertSame({ ...world, qp }, "datagram", names, list, () => qp.send(local, { ...RANGE, to }));
  });

  for (const type of [1, 2]) {
    same(`binding a window of type ${type}`, async (t) => {
      const world = ordinary(t);
      const { pd, qp, local, remote } = world;
      const window = pd.createMemoryWindow({ type });
      const previousKey = window.remoteKey;
      const ours = await entriesOf(qp, () => qp.bind(window, local, { ...RANGE, remoteWrite: true }));
      const key = window.remoteKey;
      if (type === 2) await qp.invalidate(key);
      // libmlx5 fences whatever follows a change of a key.
      await qp.write(null, remote);
      assert.deepEqual(ours, await entriesOfC(world, "window", { object: window.handle, key, previousKey }));
    });
  }

  same("an invalidation, here and at the peer,", async (t) => {
    const world = ordinary(t);
    const { pd, qp, peer, local, remote } = world;
    for (const [kind, owner] of [["invalidation", qp], ["send that invalidates", peer]]) {
      const window = pd.createMemoryWindow({ type: 2 });
      const { remoteKey: key } = await owner.bind(window, local, { remoteRead: true });
      const list = new SendList(1);
      if (owner === qp) list.invalidate(1, key);
      else list.send(1, local, 8, 1000).withInvalidate(key);
      await qp.write(null, remote);
      const ours = await entriesOfList(world, list);
      await qp.write(null, remote);
      assert.deepEqual(ours, await entriesOfC(world, kind, { key }));
    }
  });
}

test("a receive leaves the entry that C does", async (t) => {
  const world = connected(t, ({ pd, cq }) => pd.createQueuePair({ sendCq: cq, maxReceiveSegments: 3 }));
  const { qp, local } = world;
  const list = new ReceiveList(1).receive(1, local, 8, 1000).withSegment(local, 2000, 700);
  assert.deepEqual(await entriesOf(qp, () => qp.postReceive(list)), await entriesOfC(world, "receive"));
});

test("XRC requests leave the entries that C does", async (t) => {
  const world = bench(t);
  const { device, pd, cq, local, remote, recvCq, stocked } = world;
  const xrcDomain = device.openXrcDomain();
  const [qp, receiver] = [pd.createQueuePair({ type: "xrc-send", sendCq: cq }), xrcDomain.createQueuePair()];
  qp.connect(receiver.endpoint);
  receiver.connect(qp.endpoint);
  const { number } = stocked({ xrcDomain, recvCq });
  const check = (kind, list, awaited) =>
    assertSame({ ...world, qp }, kind, { number }, list.withSrqNumber(number), awaited);
  const srqNumber = number;
  await check("XRC send", new SendList(1).send(1, local, 8, 1000), () => qp.send(local, { ...RANGE, srqNumber }));
  const write = () => qp.write(local, remote, { ...FAR, srqNumber });
  await check("XRC write", new SendList(1).write(1, local, 8, 1000, remote, 16), write);
});

test("DC requests leave the entries that C does", async (t) => {
  const world = bench(t);
  const { pd, cq, local, remote, recvCq, stocked } = world;
  const qp = new DcInitiator(pd, { sendCq: cq });
  const to = qp.destination(new DcTarget(pd, { srq: stocked(), recvCq, accessKey: OPERAND }).endpoint);
  const names = { ah: to.addressHandle.handle, number: to.targetNumber, secret: OPERAND };
  const check = (kind, list, awaited) => assertSame({ ...world, qp }, kind, names, list.to(to), awaited);
  const send = () => qp.send(local, { ...RANGE, immediate, to });
  await check("DC send", new ExpSendList(1).send(1, local, 8, 1000).withImmediate(immediate), send);
  for (const verb of ["write", "read"]) {
    const list = new ExpSendList(1)[verb](1, local, 8, 1000, remote, 16);
    await check(`DC ${verb}`, list, () => qp[verb](local, remote, { ...FAR, to }));
  }
});

const LAYOUTS = {
  "list key": (region) => ({ entries: pieces(region) }),
  "interleaved key": (region) => ({
    repeat: 5,
    entries: [{ region, offset: 8, length: 10, stride: 16 }, { region, offset: 2000, length: 7 }],
  }),
};

for (const [kind, layoutOf] of Object.entries(LAYOUTS)) {
  test(`UMR: binding a ${kind.replace(" key", "")} layout leaves the entry that C does`, async (t) => {
    const world = connected(t, ({ pd, cq }) => new ExpQueuePair(pd, { sendCq: cq, indirectKeys: true }));
    const { pd, qp, local, remote } = world;
    const key = new IndirectKey(pd);
    const ours = await entriesOf(qp, () => qp.bindKey(key, layoutOf(local), { remoteRead: true }));
    await qp.write(null, remote);
    assert.deepEqual(ours, await entriesOfC(world, kind, { object: key.handle }));
  });
}
