/** The argument checks, lifetimes and failures of DC and UMR, which must come out the same on libmlx5 and on MLNX_OFED. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { ReceiveList, SendFlags, SendList } from "rdma-ffi";
import { DcInitiator, DcTarget, ExpQueuePair, ExpSendList, IndirectKey, queryCapabilities } from "rdma-ffi/exp";
import { callCount, completeNextWith, failNext, hold, liveObjects, release, reset } from "../provider.js";
import { completions, connectPair, open, rdmaError, rejection, remoteOf } from "../verbs.js";
import { keyLoopback } from "./keys.js";
import { dcLoopback, dcServer, expPair, holding, textOf } from "./setup.js";

const NAME = "mlx5_0";
const IBV_WC_LOC_QP_OP_ERR = 2;

/** Asserts that each `[action, error name, message]` throws, or rejects, that. */
export async function assertRefused(cases) {
  for (const [action, name, message] of cases) await assert.rejects(async () => await action(), { name, message });
}

function testDcChecks({ createTarget, modify, post }) {
  test("DC refuses bad options by name, and leaves nothing behind", async (t) => {
    const bench = dcLoopback(t, NAME);
    const { pd, cq, server: { srq } } = bench;
    const foreign = open(t, NAME);
    const target = (options) => () => new DcTarget(bench.server.pd, { srq, recvCq: cq, ...options });
    const initiator = (options) => () => new DcInitiator(pd, { sendCq: cq, ...options });
    const before = liveObjects();
    await assertRefused([
      [() => new DcTarget(cq, { srq, recvCq: cq }), "TypeError", /^pd must be a protection domain/],
      [() => new DcTarget(pd, { srq, recvCq: cq }), "TypeError", /^srq belongs to another protection domain/],
      [() => new DcTarget(pd), "TypeError", /^srq must be a shared receive queue/],
      [target({ recvCq: foreign.cq }), "TypeError", /^recvCq belongs to another device/],
      [target({ key: 1 }), "TypeError", /^options has no "key"/],
      [target({ accessKey: -1 }), "RangeError", /^accessKey/],
      [target({ accessKey: 2n ** 64n }), "RangeError", /^accessKey/],
      [target({ accessKey: "1" }), "TypeError", /^accessKey/],
      [target({ mtu: 1000 }), "RangeError", /^mtu/],
      [target({ port: 9 }), "RangeError", /^port/],
      [target({ gidIndex: 7 }), "RangeError", /^gidIndex 7 is an empty row/],
      [target({ rnrTimerCode: 32 }), "RangeError", /^rnrTimerCode/],
      [target({ flowLabel: 2 ** 20 }), "RangeError", /^flowLabel/],
      [initiator({ sendCq: foreign.cq }), "TypeError", /^sendCq belongs to another device/],
      [initiator({ recvCq: cq }), "TypeError", /^options has no "recvCq"/],
      [initiator({ sendDepth: 1.5 }), "RangeError", /^sendDepth/],
      [initiator({ mtu: 1 }), "RangeError", /^mtu/],
      [initiator({ retryCount: 8 }), "RangeError", /^retryCount/],
      [initiator({ initiatorDepth: 17 }), "RangeError", /^initiatorDepth/],
    ]);
    failNext(createTarget, "ENOMEM");
    assert.throws(target(), rdmaError("ENOMEM", /a DC target/));
    failNext(modify, "EIO", { skip: 2 });
    assert.throws(initiator(), rdmaError("EIO"));
    assert.deepEqual(liveObjects(), before);
  });

  test("a DC initiator refuses a bad request or endpoint by name, before C sees it", async (t) => {
    const bench = dcLoopback(t, NAME);
    const { pd, initiator, to, server: { remote, target: { endpoint }, pd: otherPd } } = bench;
    const local = pd.allocate(8);
    const alien = { ...to, addressHandle: otherPd.createAddressHandle({ lid: endpoint.lid, gid: endpoint.gid }) };
    const small = dcServer(bench, { mtu: 256 }).target.endpoint;
    const posting = (list) => () => initiator.postSend(list);
    const list = () => new ExpSendList(2).send(1, local, 0, 8).to(to);
    reset();
    await assertRefused([
      [() => initiator.send(local), "TypeError", /^to must be a destination/],
      [() => initiator.send(local, { to: endpoint }), "TypeError", /^to has no "version"/],
      [() => initiator.send(local, { to, invalidate: 1 }), "TypeError", /^options has no "invalidate"/],
      [() => initiator.send(local, { to: { ...to, targetNumber: 2 ** 24 } }), "RangeError", /^targetNumber/],
      [() => initiator.send(local, { to: { ...to, accessKey: NaN } }), "RangeError", /^accessKey/],
      [() => initiator.send(local, { to: alien }), "TypeError", /addressHandle .* another protection domain/],
      [() => initiator.read(local, remote, { to, remoteOffset: 60 }), "RangeError", /pass the end of the remote/],
      [posting(new SendList(1)), "TypeError", /^list must be an ExpSendList/],
      [posting(list().send(2, local, 0, 8)), "TypeError", /^request 1 of the list must have a destination/],
      [posting(list().withInvalidate(1)), "TypeError", /SEND_WITH_INV, which a DC initiator cannot carry/],
      [posting(list().invalidateKey(2, new IndirectKey(pd)).to(to)), "TypeError", /made with indirectKeys/],
      [() => connectPair(bench).a.postSend(list()), "TypeError", /^an ExpSendList goes only to/],
      [() => initiator.destination({ ...endpoint, accessKey: "key" }), "TypeError", /^endpoint.accessKey/],
      [() => initiator.destination({ ...endpoint, targetNumber: -1 }), "RangeError", /^endpoint.targetNumber/],
      [() => initiator.destination(small), "RangeError", /make one with mtu: 256/],
    ]);
    assert.equal(callCount(post), 0);
  });

  test("a list that names a closed address handle is refused, although it was posted before", async (t) => {
    const { pd, cq, initiator, to, server } = dcLoopback(t, NAME);
    const list = new ExpSendList(1).write(1, pd.allocate(8), 0, 8, server.remote).to(to);
    initiator.postSend(list);
    await completions(cq, 1);
    to.addressHandle.close();
    assert.throws(() => initiator.postSend(list), rdmaError("ERR_CLOSED", /address handle of request 0/));
  });

  test("awaited DC work waits for room, and a list is told that the queue is full", async (t) => {
    const { pd, initiator, to, server } = dcLoopback(t, NAME, { sendDepth: 2 });
    const local = holding(pd, "0123456789");
    const write = (at) => initiator.write(local, server.remote, { to, offset: at, length: 1, remoteOffset: 9 - at });
    await Promise.all(Array.from({ length: 10 }, (_, at) => write(at)));
    assert.equal(textOf(server.memory.bytes.subarray(0, 10)), "9876543210");
    const list = new ExpSendList(3);
    for (const id of [0, 1, 2]) list.write(id, local, 0, 1, server.remote).to(to);
    assert.throws(() => initiator.postSend(list), rdmaError("ENOMEM", new RegExp(`^${post}: the queue is full`)));
  });

  test("DC objects close with what they were made from, and their pending work settles", async (t) => {
    const before = liveObjects();
    const bench = dcLoopback(t, NAME);
    const { device, pd, cq, initiator, to, server } = bench;
    const [bySrq, byCq] = [dcServer(bench), dcServer(bench)];
    bySrq.srq.close();
    byCq.cq.close();
    assert.deepEqual([bySrq.target.closed, byCq.target.closed, server.target.closed], [true, true, false]);
    assert.throws(() => bySrq.target.query(), rdmaError("ERR_CLOSED"));
    assert.throws(() => bySrq.target.arm(), rdmaError("ERR_CLOSED"));

    const pending = [initiator.send(null, { to }), server.srq.receive(null), server.srq.receive(null)];
    await pending[0];
    server.target.close();
    assert.equal((await pending[1]).byteLength, 0, "a message that had arrived is not lost");
    hold();
    const [unsent, unreceived] = [rejection(initiator.send(pd.allocate(1), { to })), rejection(pending[2])];
    cq.close();
    device.close();
    release();
    for (const error of [await unsent, await unreceived]) rdmaError("ERR_CLOSED")(error);
    await assert.rejects(initiator.send(null, { to }), rdmaError("ERR_CLOSED"));
    assert.throws(() => initiator.postSend(new ExpSendList(1)), rdmaError("ERR_CLOSED"));
    assert.throws(() => initiator.reset(), rdmaError("ERR_CLOSED"));
    assert.deepEqual(liveObjects(), before);
  });
}

function testKeyChecks({ createKey, post }) {
  test("a bad layout is refused by name, and leaves the key and the list as they were", async (t) => {
    const { device, pd, cq, qp, key, letters, gathered } = keyLoopback(t, NAME);
    const [large, readOnly] = [pd.allocate(1 << 18), pd.allocate(8, { localWrite: false })];
    const alien = device.createProtectionDomain();
    const outer = new IndirectKey(pd);
    await qp.bindKey(key, { entries: [{ region: letters, length: 2 }] });
    await qp.bindKey(outer, { entries: [{ region: key }] });
    const one = (entry, repeat) => ({ entries: [{ region: letters, ...entry }], repeat });
    const list = new ExpSendList(1);
    for (
      const [layout, name, message, access] of [
        [undefined, "TypeError", /^layout must be an object/],
        [{ entries: letters }, "TypeError", /^layout.entries must be an array/],
        [{ entries: [] }, "RangeError", /has 0 entries, and the key takes from 1 to 7/],
        [{ entries: new Array(2 ** 30) }, "RangeError", /takes from 1 to 7/],
        [{ entries: new Array(1) }, "TypeError", /^layout.entries\[0\] must be an object/],
        [one({ region: letters.bytes }), "TypeError", /^layout.entries\[0\].region must be registered memory/],
        [one({ region: alien.allocate(1) }), "TypeError", /another protection domain/],
        [one({ region: key }), "TypeError", /must not lead back to the key/],
        [one({ region: outer }), "TypeError", /must not lead back to the key/],
        [one({ size: 1 }), "TypeError", /has no "size"/],
        [one({ offset: -1 }), "RangeError", /\.offset/],
        [one({ length: 0 }), "RangeError", /\.length/],
        [one({ offset: 9, length: 8 }), "RangeError", /pass the end of its region/],
        [one({ stride: 16 }), "TypeError", /stride needs layout.repeat/],
        [one({}, 0), "RangeError", /^layout.repeat/],
        [one({ length: 2, stride: 1 }, 2), "RangeError", /\.stride/],
        [one({ length: 2, stride: 5 }, 4), "RangeError", /pass the end of its region/],
        [one({ region: large, length: 65536 }, 2), "RangeError", /\.length .* to 65535/],
        [one({ region: large, length: 1, stride: 65536 }, 2), "RangeError", /\.stride .* to 65535/],
        [one({ region: readOnly }), "TypeError", /registered with localWrite/, { remoteWrite: true }],
        [one({}), "TypeError", /has no "onDemand"/, { onDemand: true }],
      ]
    ) {
      await assert.rejects(qp.bindKey(key, layout, access), { name, message });
      assert.throws(() => list.bindKey(1, key, layout, access), { name, message });
    }
    await assertRefused([
      [() => qp.bindKey(letters, one({})), "TypeError", /^key must be an IndirectKey/],
      [() => qp.invalidateKey(new IndirectKey(alien)), "TypeError", /key .* another protection domain/],
      [() => list.invalidateKey(1, key, SendFlags.inline), "TypeError", /cannot be inline/],
      [() => new ExpSendList(1).invalidateKey(1, key).withSegment(letters, 0, 1), "TypeError", /takes no segment/],
      [() => qp.postSend(new SendList(1).send(1, key, 0, 1, SendFlags.inline)), "TypeError", /cannot be inline/],
      [() => new IndirectKey(pd, { maxEntries: 0 }), "RangeError", /^maxEntries/],
      [() => new ExpQueuePair(pd, { sendCq: cq }), "TypeError", /^options must ask for/],
      [() => new ExpQueuePair(pd, { sendCq: cq, maxInlineEntries: 4 }), "TypeError", /needs indirectKeys/],
      [() => new ExpQueuePair(pd, { sendCq: cq, indirectKeys: true, type: "ud" }), "TypeError", /has no "type"/],
    ]);
    assert.deepEqual([list.count, await gathered(key)], [0, "ab"]);
  });

  test("a range that a key no longer has is refused, also by a request that has used the key before", async (t) => {
    const { cq, qp, key, letters, remote, gathered } = keyLoopback(t, NAME);
    await qp.bindKey(key, { entries: [{ region: letters }] });
    const list = new ExpSendList(1).write(1, key, 0, 16, remote);
    qp.postSend(list);
    await completions(cq, 1);
    await qp.bindKey(key, { entries: [{ region: letters, length: 4 }] });
    assert.throws(() => list.update(0, 1, 0, 8), { name: "RangeError", message: /which is 4 bytes/ });
    await qp.invalidateKey(key);
    await assert.rejects(gathered(key, { length: 1 }), { name: "RangeError", message: /which is 0 bytes/ });
  });

  test("the largest length and stride of a repeating entry survive", async (t) => {
    const { pd, qp, key, gathered } = keyLoopback(t, NAME);
    const large = pd.allocate(1 << 18);
    large.bytes.set([65, 66], 65534);
    await qp.bindKey(key, { repeat: 2, entries: [{ region: large, length: 65535, stride: 65535 }] });
    assert.deepEqual([key.length, await gathered(key, { offset: 65534, length: 2 })], [131070, "AB"]);
  });

  // The provider aborts where a real library would write to the key's address.
  test("only a queue pair that was made for keys lets the device write to one", async (t) => {
    const bench = keyLoopback(t, NAME);
    const { pd, qp, peer, key, letters, remote } = bench;
    await qp.bindKey(key, { entries: [{ region: letters }] });
    const refusal = ["TypeError", /can write to an indirect key only on .* made with indirectKeys/];
    await assertRefused([
      [() => peer.receive(key), ...refusal],
      [() => peer.postReceive(new ReceiveList(1).receive(1, key, 0, 8)), ...refusal],
      [() => peer.read(key, remote), ...refusal],
      [() => pd.createSharedReceiveQueue().receive(key), ...refusal],
    ]);
    await qp.bindKey(key, { entries: [{ region: pd.allocate(8, { localWrite: false }) }] });
    await assert.rejects(qp.receive(key), { name: "TypeError", message: /localWrite/ });
  });

  test("a key closes with the regions of its layout, and with no others", async (t) => {
    const before = liveObjects();
    const { device, pd, qp, key, letters, digits } = keyLoopback(t, NAME);
    const outer = new IndirectKey(pd);
    await qp.bindKey(key, { entries: [{ region: letters }] });
    await qp.bindKey(key, { entries: [{ region: digits }] });
    await qp.bindKey(outer, { entries: [{ region: key }] });
    letters.close();
    assert.deepEqual([key.closed, outer.closed], [false, false]);
    digits.close();
    assert.deepEqual([key.closed, outer.closed, liveObjects().mkey], [true, true, before.mkey]);
    await assert.rejects(qp.send(key), rdmaError("ERR_CLOSED", /indirect key/));

    const [spare, region] = [new IndirectKey(pd), pd.allocate(1)];
    await qp.bindKey(spare, { entries: [{ region }] });
    await qp.invalidateKey(spare);
    region.close();
    assert.equal(spare.closed, false);
    failNext(createKey, "ENOMEM");
    assert.throws(() => new IndirectKey(pd), rdmaError("ENOMEM"));
    device.close();
    assert.deepEqual(liveObjects(), before);
  });

  test("a bind never reaches C once its key, or a region of its layout, has closed", async (t) => {
    const { pd, qp, key, letters, digits, remote } = keyLoopback(t, NAME);
    const layoutOf = (region) => ({ entries: [{ region }] });
    const list = new ExpSendList(1).bindKey(1, key, layoutOf(letters));
    const ahead = qp.write(null, remote);
    const [doomed, bound] = [rejection(qp.bindKey(key, layoutOf(letters))), qp.bindKey(key, layoutOf(digits))];
    reset();
    letters.close();
    await Promise.all([ahead, bound]);
    rdmaError("ERR_CLOSED", /of the key's layout/)(await doomed);
    assert.throws(() => qp.postSend(list), rdmaError("ERR_CLOSED", /memory region of the key's layout/));
    assert.equal(callCount(post), 1);

    const other = new IndirectKey(pd);
    const invalidation = new ExpSendList(1).invalidateKey(1, other);
    other.close();
    assert.throws(() => qp.postSend(invalidation), rdmaError("ERR_CLOSED", /indirect key of request 0/));
  });

  test("a key can be bound again after a refused post and after a failed invalidation", async (t) => {
    const bench = keyLoopback(t, NAME, { sendDepth: 1 });
    const { qp, key, letters, digits, gathered, target } = bench;
    await qp.bindKey(key, { entries: [{ region: letters }] });
    failNext(post, "EIO");
    assert.throws(() => qp.postSend(new ExpSendList(1).invalidateKey(1, key)), rdmaError("EIO"));
    await qp.bindKey(key, { entries: [{ region: digits }] });
    assert.equal(await gathered(key), "0123456789");

    completeNextWith(IBV_WC_LOC_QP_OP_ERR);
    await assert.rejects(qp.invalidateKey(key), rdmaError("IBV_WC_LOC_QP_OP_ERR"));
    const next = expPair(bench, { indirectKeys: true }).qp;
    await next.bindKey(key, { entries: [{ region: letters, length: 3 }] });
    await next.write(key, remoteOf(target));
    assert.equal(textOf(target.bytes.subarray(0, 4)), "abc3");
  });

  test("an ExpSendList carries every standard request, also in a slot that held an experimental one", async (t) => {
    const { pd, cq, qp, peer, key, letters, target, remote } = keyLoopback(t, NAME);
    const [inbox, replies] = [pd.allocate(8), pd.allocate(24)];
    const list = new ExpSendList(8).bindKey(0, key, { entries: [{ region: letters }] }, { remoteRead: true });
    qp.postSend(list);
    await completions(cq, 1);
    const received = [peer.receive(inbox), peer.receive(null), peer.receive(null)];
    qp.postSend(
      list.clear().send(1, letters, 0, 2).send(2, null, 0, 0).withImmediate(5)
        .fetchAdd(3, replies, 0, remote, 8, 2n ** 63n).compareSwap(4, replies, 8, remote, 8, 2n ** 63n, 7)
        .read(5, replies, 16, 8, remote, 8).send(6, null, 0, 0).withInvalidate(key.remoteKey).invalidate(
          7,
          key.remoteKey,
        ),
    );
    assert.deepEqual(
      (await completions(cq, 7)).map(({ opcode }) => opcode),
      ["send", "send", "fetch-add", "compare-swap", "read", "send", "invalidate"],
    );
    const [first, second, third] = await Promise.all(received);
    assert.deepEqual([textOf(first.bytes), second.immediate, third.invalidatedKey], ["ab", 5, key.remoteKey]);
    assert.deepEqual([0, 8, 16].map((at) => qp.readReply(replies, at)), [0n, 2n ** 63n, 7n]);
    assert.equal(target.bytes[8], 7);
  });
}

/** `calls` names the C calls that this library has for each job. */
export function testChecks(calls) {
  test("the capability query leaves nothing behind, and refuses what is not an open device", (t) => {
    const { device, pd } = open(t, NAME);
    const before = liveObjects();
    assert.equal(queryCapabilities(device).dc.supported, true);
    assert.deepEqual(liveObjects(), before);
    assert.throws(() => queryCapabilities(pd), { name: "TypeError", message: /^device must be a device/ });
    device.close();
    assert.throws(() => queryCapabilities(device), rdmaError("ERR_CLOSED"));
  });
  testDcChecks(calls);
  testKeyChecks(calls);
}
