import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList, listDevices, ReceiveList, RemoteRegion, SendFlags, SendList } from "rdma-ffi";
import * as c from "rdma-ffi/c";
import { ibv_qp_attr, ibv_qp_init_attr, ibv_qp_type, ibv_recv_wr, ibv_sge } from "rdma-ffi/structs";
import { twoSides, writes } from "../../support/efa.js";
import { assertBytes, completions, open, pattern, rdmaError, rejection, sleep } from "../../support/verbs.js";

const range = (count) => Array.from({ length: count }, (_, i) => i);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

test("a device says that it is EFA, and is addressed by its one GID", (t) => {
  assert.deepEqual(listDevices().map(({ transport }) => transport), ["efa", "efa"]);
  const [{ device, qp, to }] = twoSides(t);
  const { linkLayer, needsGid, lid, maxMessageSize } = device.queryPort();
  assert.deepEqual([linkLayer, needsGid, lid, maxMessageSize], ["efa", true, 0, 8928]);
  assert.equal(device.query().srd.maxReadLength, 2 ** 30);
  assert.deepEqual([qp.endpoint.type, qp.endpoint.gid, qp.endpoint.qkey], ["srd", "fe80::ff:fe00:1", 0x11111111]);
  assert.equal(to.addressHandle.path.gid, "fe80::ff:fe00:2");
  const { state, rnrRetryCount, capacity } = qp.query();
  assert.deepEqual([state, rnrRetryCount, capacity], ["rts", 7, qp.capacity]);
  assert.equal(capacity.maxInline, 32);
});

for (const [type, header, longest] of [["ud", 40, 4096], ["srd", 0, 8928]]) {
  test(`${type} carries awaited messages of every size, with immediate data, and names the sender`, async (t) => {
    const [a, b] = twoSides(t, type);
    for (const length of [0, 1, 32, 33, longest]) {
      const receiving = b.qp.receive(b.region, { offset: 8, length: header + longest });
      await a.qp.send(a.region, { offset: length, length, to: a.to, ...length % 2 && { immediate: 0xfedc0000 } });
      const { bytes, byteLength, immediate, sender } = await receiving;
      assertBytes(bytes, pattern(2 * length).subarray(length));
      assert.deepEqual([byteLength, bytes.byteOffset, immediate], [
        length,
        8 + header,
        length % 2 ? 0xfedc0000 : undefined,
      ]);
      assert.deepEqual([sender.qpNumber, sender.gid], [a.qp.number, a.qp.endpoint.gid]);
    }
    await assert.rejects(
      a.qp.send(a.region, { length: longest + 1, to: a.to }),
      RegExp(`${type === "ud" ? "MTU of" : "port's limit is"} ${longest}`),
    );
  });

  test(`${type} carries lists, gathers and scatters, and the sender can be answered`, async (t) => {
    const [a, b] = twoSides(t, type);
    b.qp.postReceive(new ReceiveList(1).receive(7, b.region, 0, header + 10).withSegment(b.region, header + 10, 90));
    a.qp.postSend(new SendList(1).send(2n ** 63n, a.region, 0, 60).withSegment(a.region, 60, 40).to(a.to));
    assert.equal((await completions(a.cq, 1))[0].id, 2n ** 63n);
    const done = new CompletionList(1);
    await b.cq.wait(done);
    const { bytes, sender } = done.datagram(0, b.region.bytes);
    assertBytes(bytes, pattern(100));
    const answered = a.qp.receive(a.region, { length: 100 });
    await b.qp.send(null, { to: { addressHandle: b.pd.createAddressHandle(sender), qpNumber: sender.qpNumber } });
    assert.equal((await answered).sender.gid, b.qp.endpoint.gid);
  });
}

test("a sender to which no address handle leads has no GID, and answering it says what to do", async (t) => {
  const [a, b] = twoSides(t);
  b.to.addressHandle.close();
  const [{ sender }] = await Promise.all([b.qp.receive(null), a.qp.send(null, { to: a.to })]);
  assert.equal(sender.gid, undefined);
  assert.throws(() => b.pd.createAddressHandle(sender), /have a new peer send its endpoint/);
});

test("a sender is named afresh as address handles come and go, and apart from others on its host", async (t) => {
  const [a, b] = twoSides(t);
  const other = a.pd.createQueuePair({ type: "srd", sendCq: a.cq });
  other.activate();
  const assertNamed = async (gid) => {
    for (const qp of [a.qp, other, a.qp]) {
      const [{ sender }] = await Promise.all([b.qp.receive(null), qp.send(null, { to: a.to })]);
      assert.deepEqual(sender, { qpNumber: qp.number, lid: 0, gid, serviceLevel: 0 });
    }
  };
  await assertNamed(a.qp.endpoint.gid);
  const second = b.pd.createAddressHandle(a.qp.endpoint);
  b.to.addressHandle.close();
  await assertNamed(a.qp.endpoint.gid);
  second.close();
  await assertNamed(undefined);
  b.pd.createAddressHandle(a.qp.endpoint);
  await assertNamed(a.qp.endpoint.gid);
});

test("a message lands in the part of a buffer that was registered, and outlasts its region", async (t) => {
  const [a, b] = twoSides(t, "ud");
  const buffer = new ArrayBuffer(1000);
  const region = b.pd.register(new Uint8Array(buffer, 100, 500));
  const receiving = b.qp.receive(region, { offset: 20 });
  const sending = a.qp.send(a.region, { length: 50, to: a.to });
  region.close();
  const [{ bytes }] = await Promise.all([receiving, sending]);
  assert.deepEqual([bytes.buffer === buffer, bytes.byteOffset], [true, 160]);
  assertBytes(bytes, pattern(50));
});

test("each awaited request gets its own result, though they complete in another order", async (t) => {
  const [a, b] = twoSides(t, "srd", { sendDepth: 32 });
  const order = [];
  const beyond = new RemoteRegion({ ...b.region.remote.toJSON(), remoteKey: b.region.remoteKey + 1 });
  const results = await Promise.allSettled(
    range(500).map((i) =>
      a.qp.read(a.region, i % 7 ? a.remote : beyond, { offset: 200 * i, remoteOffset: 200 * i, length: 200, to: a.to })
        .then(() => order.push(i))
    ),
  );
  assert.notDeepEqual(order, sorted(order));
  for (const [i, { status, reason }] of results.entries()) {
    assert.equal(status, i % 7 ? "fulfilled" : "rejected");
    if (reason) assert.match(reason.message, /the peer refused the memory/);
    const part = (bytes) => bytes.subarray(200 * i, 200 * i + 200);
    assertBytes(part(a.region.bytes), part(pattern(200 * i + 200, i % 7 ? 2 : 1)));
  }
  assert.equal(a.qp.state, "rts");
});

test("a send that waits for its receive is passed by a thousand reads, and keeps its id", async (t) => {
  const [a, b] = twoSides(t, "srd", { sendDepth: 32 });
  a.qp.postSend(new SendList(1).send(99999, a.region, 0, 8).to(a.to));
  const read = new SendList(1).read(0, a.region, 64, 8, a.remote).to(a.to);
  for (const id of range(1000)) {
    a.qp.postSend(read.update(0, id, 64, 8));
    assert.equal((await completions(a.cq, 1))[0].id, id);
  }
  assertBytes((await b.qp.receive(b.region, { length: 8 })).bytes, pattern(8));
  assert.equal((await completions(a.cq, 1))[0].id, 99999);
});

test("a list of sends and reads that overfills the queue is posted up to the request that the error names", async (t) => {
  for (const isRead of [(i) => i % 3 > 0, () => true, () => false]) {
    const [a, b] = twoSides(t, "srd", { sendDepth: 32 });
    const [list, receives] = [new SendList(40), new ReceiveList(40)];
    for (const i of range(40)) {
      (isRead(i) ? list.read(i, a.region, 0, 8, a.remote) : list.send(i, a.region, 0, 8)).to(a.to);
      receives.receive(i, b.region, 0, 8);
    }
    b.qp.postReceive(receives);
    assert.throws(() => a.qp.postSend(list), { code: "ENOMEM", index: 32 });
    assert.deepEqual(sorted((await completions(a.cq, 32)).map(({ id }) => id)), range(32));
    assert.equal(a.cq.poll(new CompletionList(1)), 0);
  }
});

test("a read may be far longer than a message, or empty, and follows its destination when that changes", async (t) => {
  const [a] = twoSides(t);
  await a.qp.read(a.region, a.remote, { to: a.to });
  assertBytes(a.region.bytes, pattern(1 << 17, 2));
  await a.qp.read(null, a.remote, { to: a.to });
  for (const change of [{ qpNumber: 9 }, { qkey: 1 }, { addressHandle: a.pd.createAddressHandle(a.qp.endpoint) }]) {
    await a.qp.read(a.region, a.remote, { to: a.to });
    await assert.rejects(a.qp.read(a.region, a.remote, { to: { ...a.to, ...change } }), /no active queue pair/);
  }
});

test("a send that repeats the last one is checked as fully as that was", async (t) => {
  const [a, b] = twoSides(t);
  const to = { ...a.to };
  const source = a.pd.allocate(1000);
  source.bytes.set(pattern(1000));
  const ranges = [{}, { offset: 900 }, { length: 8 }, { offset: 3, length: 9 }, { length: 500 }, {}];
  // With the receives posted beforehand, every send takes the same pooled request.
  const receives = ranges.map((_, i) => b.qp.receive(b.region, { offset: 1000 * i, length: 1000 }));
  for (const given of ranges) await a.qp.send(source, { ...given, to });

  await assert.rejects(a.qp.send(source, { offset: 1, length: 1000, to }), RangeError);
  await assert.rejects(a.qp.send(source, { length: null, to }), TypeError);
  await assert.rejects(a.qp.send(source, { to: Object.assign(to, { qKey: 1 }) }), /to has no "qKey"/);
  source.close();
  await assert.rejects(a.qp.send(source, { to: a.to }), rdmaError("ERR_CLOSED"));
  for (const [i, { offset, length }] of ranges.entries()) {
    assertBytes((await receives[i]).bytes, pattern(1000).subarray(offset).subarray(0, length));
  }
});

test("writes land, small ones too, and one with immediate data uses up a receive", writes, async (t) => {
  const [a, b] = twoSides(t);
  await a.qp.write(a.region, a.remote, { length: 8, remoteOffset: 100_000, to: a.to });
  assertBytes(b.region.bytes.subarray(100_000, 100_008), pattern(8));
  const receiving = b.qp.receive(null);
  a.qp.postSend(new SendList(1).write(1, a.region, 0, 70_000, a.remote).withImmediate(5).to(a.to));
  const { opcode, byteLength, immediate } = await receiving;
  assert.deepEqual([opcode, byteLength, immediate], ["receive-write", 70_000, 5]);
  assertBytes(b.region.bytes.subarray(0, 70_000), pattern(70_000));
  const [signal] = await Promise.all([b.qp.receive(null), a.qp.write(null, a.remote, { immediate: 6, to: a.to })]);
  assert.deepEqual([signal.opcode, signal.byteLength, signal.immediate], ["receive-write", 0, 6]);
  const inline = new SendList(1).write(1, a.region, 0, 8, a.remote, 0, SendFlags.signaled | SendFlags.inline).to(a.to);
  assert.throws(() => a.qp.postSend(inline), /cannot be inline, as only a send can/);
});

test("a list of reads, writes and sends in any order does each with its own memory and id", writes, async (t) => {
  for (const kinds of ["wwww", "iiii", "rwirwi", "wwsrris", "sw"]) {
    const [a, b] = twoSides(t);
    const list = new SendList(8);
    const part = ({ bytes }, i) => bytes.slice(100 * i, 100 * i + 50 + i);
    const sources = [...kinds].map((kind, i) => part(kind === "r" ? b.region : a.region, i));
    const receives = [];
    for (const [i, kind] of [...kinds].entries()) {
      const range = [2n ** 40n + BigInt(i), a.region, 100 * i, 50 + i];
      if (kind === "s") list.send(...range);
      else list[kind === "r" ? "read" : "write"](...range, a.remote, 100 * i);
      if (kind === "i") list.withImmediate(i);
      if ("is".includes(kind)) receives.push(b.qp.receive(b.region, { offset: 10_000 + 100 * i, length: 100 }));
      list.to(a.to);
    }
    a.qp.postSend(list);
    const done = await completions(a.cq, kinds.length);
    assert.deepEqual(sorted(done.map(({ id, error }) => error ?? id - 2 ** 40)), range(kinds.length));
    const received = await Promise.all(receives);
    for (const [i, kind] of [...kinds].entries()) {
      if ("is".includes(kind)) {
        const { immediate, bytes } = received.find(({ byteLength }) => byteLength === 50 + i);
        if (kind === "i") assert.equal(immediate, i);
        else assertBytes(bytes, sources[i]);
      }
      if (kind !== "s") assertBytes(part(kind === "r" ? a.region : b.region, i), sources[i]);
    }
  }
});

test("each failure of SRD says what happened, and the queue pair goes on", async (t) => {
  const [a, b] = twoSides(t, "srd", {}, { rnrRetryCount: 0 });
  const send = (to) => a.qp.send(a.region, { length: 100, to: { ...a.to, ...to } });
  await assert.rejects(send(), rdmaError("IBV_WC_RNR_RETRY_EXC_ERR", /no receive posted/));
  const short = rejection(b.qp.receive(b.region, { length: 99 }));
  await assert.rejects(send(), /the peer's receive is too short/);
  rdmaError("IBV_WC_LOC_LEN_ERR")(await short);
  await assert.rejects(send({ qkey: 1 }), /no active queue pair of this type with that qpNumber and qkey/);
  await assert.rejects(send({ addressHandle: a.pd.createAddressHandle({ gid: "fe80::9" }) }), /security group/);
  b.to.addressHandle.close();
  await assert.rejects(a.qp.read(a.region, a.remote, { to: a.to }), /must make an address handle for this side/);
  await Promise.all([b.qp.receive(b.region, { length: 100 }), send()]);
});

test("aborting stops the queue pair, and a reset brings it back", async (t) => {
  const [a, b] = twoSides(t);
  const waiting = rejection(a.qp.send(null, { to: a.to }));
  await assert.rejects(a.qp.receive(null, { signal: AbortSignal.timeout(1) }), { name: "TimeoutError" });
  rdmaError("IBV_WC_WR_FLUSH_ERR")(await waiting);
  await assert.rejects(a.qp.send(null, { to: a.to }), rdmaError("IBV_WC_WR_FLUSH_ERR"));
  a.qp.modify({ state: "reset" });
  a.qp.activate();
  await Promise.all([
    a.qp.receive(null),
    b.qp.receive(null),
    a.qp.send(null, { to: a.to }),
    b.qp.send(null, { to: b.to }),
  ]);
});

test("closing a queue pair with work in flight leaves its completion queue fit for the others", async (t) => {
  const [a, b] = twoSides(t);
  const other = a.pd.createQueuePair({ type: "srd", sendCq: a.cq });
  other.activate();
  other.postReceive(new ReceiveList(1).receive(1, a.region, 0, 8));
  other.postSend(new SendList(1).read(2, a.region, 0, 8, a.remote).to(a.to));
  const pending = rejection(other.receive(null));
  other.close();
  rdmaError("ERR_CLOSED")(await pending);
  assert.deepEqual(sorted((await completions(a.cq, 2)).map(({ id }) => id)), [1, 2]);
  await Promise.all([b.qp.receive(null), a.qp.send(null, { to: a.to })]);
});

test("a completion that a destroyed queue pair left behind does not break the completion queue", async (t) => {
  const [a] = twoSides(t);
  const cap = { max_send_wr: 1, max_recv_wr: 1, max_send_sge: 1, max_recv_sge: 1 };
  const init = { send_cq: a.cq.handle, recv_cq: a.cq.handle, qp_type: ibv_qp_type.IBV_QPT_UD, cap };
  const raw = c.ibv_create_qp(a.pd.handle, ibv_qp_init_attr.create(init));
  const [STATE, PLACE_AND_QKEY] = [0x1, 0x70];
  assert.equal(c.ibv_modify_qp(raw, ibv_qp_attr.create({ qp_state: 1, port_num: 1 }), STATE | PLACE_AND_QKEY), 0);
  const segment = ibv_sge.create();
  const receive = ibv_recv_wr.create({ sg_list: c.addressOf(segment), num_sge: 1 });
  assert.equal(c.ibv_post_recv(raw, receive, new BigUint64Array(1)), 0);
  assert.equal(c.ibv_modify_qp(raw, ibv_qp_attr.create({ qp_state: 6 }), STATE), 0);
  assert.equal(c.ibv_destroy_qp(raw), 0);
  assert.equal(a.cq.poll(new CompletionList(1)), 0);
  await a.qp.read(a.region, a.remote, { to: a.to });
});

test("a wait sleeps on events, and one for solicited messages wakes for any", async (t) => {
  const [a, b] = twoSides(t);
  b.qp.postReceive(new ReceiveList(1).receive(1, b.region, 0, 8));
  const woken = b.cq.wait(new CompletionList(1), { solicitedOnly: true });
  await sleep(5);
  await a.qp.send(null, { to: a.to });
  assert.equal(await woken, 1);
});

test("a receive queue may be deeper than a send queue, and have more segments", async (t) => {
  const [a, b] = twoSides(t, "srd", { maxReceiveSegments: 3 });
  const segments = [0, 100, 200].map((offset) => ({ region: b.region, offset, length: 10 }));
  await Promise.all([b.qp.receive(segments), a.qp.send(a.region, { length: 30, to: a.to })]);
  assertBytes(b.region.bytes.subarray(200, 210), pattern(30).subarray(20));
  const make = (options) => () => a.pd.createQueuePair({ type: "srd", sendCq: a.cq, ...options });
  assert.equal(make({ sendDepth: 2048, receiveDepth: 4096, maxReceiveSegments: 1 })().capacity.receiveDepth, 4096);
  assert.throws(make({ sendDepth: 2049 }), /sendDepth .* to 2048/);
  assert.throws(make({ receiveDepth: 4097 }), /receiveDepth .* to 4096/);
  assert.throws(make({ maxSendSegments: 3 }), /maxSendSegments .* to 2/);
});

test("what EFA lacks, or would mishandle, is refused in plain words", async (t) => {
  const [{ pd, cq, qp, region, remote, to }] = twoSides(t);
  const lacks = (message) => rdmaError("EOPNOTSUPP", message);
  const make = (options) => () => pd.createQueuePair({ type: "srd", sendCq: cq, ...options });
  for (const type of [undefined, "rc", "uc", "xrc-send"]) {
    assert.throws(make({ type }), lacks(/neither RDMA CM nor RC .* examples\/efa\.ts/));
  }
  assert.throws(make({ builders: true }), lacks(/leave builders out/));
  assert.throws(make({ maxReceiveSegments: 0 }), /must be at least 1/);
  assert.throws(make({ type: "ud", receiveDepth: 0 }), /must be at least 1/);
  assert.throws(() => qp.connect(qp.endpoint), /an srd queue pair has no connection; call activate/);
  assert.throws(() => make({ type: "ud" })().activate({ rnrRetryCount: 1 }), /never tries again/);
  assert.throws(() => pd.allocate(8, { remoteAtomic: true }), lacks(/lacks some of the access/));
  assert.throws(() => pd.createAddressHandle({ lid: 1 }), /gid must be given/);
  await assert.rejects(qp.receive(region, { length: 65536 }), /65536 bytes, and the device's limit is 65535/);
  await assert.rejects(qp.send(null, { to: { ...to, qpNumber: to.qpNumber + 65536 } }), /qpNumber .* 0 to 65535/);
  assert.throws(() => pd.device.openXrcDomain(), lacks(/use an srd queue pair/));
  await assert.rejects(qp.send(null), /must have a destination/);
  await assert.rejects(qp.read(region, remote), /must have a destination/);
  await assert.rejects(qp.send(null, { to, fence: true }), lacks(/fence flag/));
  await assert.rejects(qp.send(null, { to, solicited: true }), lacks(/solicited flag/));
  await assert.rejects(qp.read([{ region, length: 1 }, { region, length: 1 }], remote, { to }), /segment/);
  const unsignaled = new SendList(1).read(1, region, 0, 8, remote, 0, SendFlags.none).to(to);
  assert.throws(() => qp.postSend(unsignaled), lacks(/request 0 of the list must be signaled/));
  const signaling = make({ signalAll: true })();
  signaling.activate();
  signaling.postSend(unsignaled);
  assert.equal((await completions(cq, 1))[0].status, "IBV_WC_SUCCESS");
  assert.throws(() => open(t).pd.createSharedReceiveQueue(), lacks());
});
