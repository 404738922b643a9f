import assert from "node:assert/strict";
import { test } from "node:test";
import { CompletionList, ReceiveList, RemoteRegion, SendFlags, SendList } from "rdma-ffi";
import { decode, failureOf, withScene } from "../../support/cm.js";
import { impair } from "../../support/hosts.js";
import { isServer, meet, peer } from "../other-host.js";

/** This host's end of a new connection, with the server's memory: `shared` there, and `remote` on the client. */
async function connected(scene, options) {
  let id;
  if (isServer) {
    const listener = await scene.listener();
    await meet(listener.localAddress.port);
    id = scene.own(await listener.nextRequest());
  } else {
    id = scene.identifier();
    await id.resolveAddress({ host: peer, port: await meet() });
    await id.resolveRoute();
  }
  const cq = scene.own(id.device.createCompletionQueue({ depth: 256 }));
  const qp = scene.queuePair(id, { sendCq: cq, ...options?.(id) });
  await (isServer ? id.accept() : id.connect());
  const shared = scene.region(id, "........", { remoteRead: true, remoteWrite: true });
  const remote = new RemoteRegion(await meet(shared.remote));
  /** What the server's memory holds, once all that was posted before has arrived. */
  async function readBack() {
    const target = scene.region(id, 8, { readTarget: true });
    await qp.read(target, remote);
    return decode(target.bytes);
  }
  return { id, qp, cq, shared, remote, readBack };
}

/** A test in which the server only holds its end open. */
const onClient = (body, options) =>
  withScene(async (scene) => {
    const end = await connected(scene, options);
    await Promise.resolve(isServer || body(end, scene)).finally(meet);
  });

const byte = (index) => ({ offset: index, length: 1, remoteOffset: index });

test(
  "of four awaited writes, one with an immediate is refused, and the others land",
  onClient(async ({ id, qp, remote, readBack }, scene) => {
    const letters = scene.region(id, "ABCD");
    const writes = [0, 1, 2, 3].map(async (i) =>
      await qp.write(letters, remote, { ...byte(i), ...i === 2 && { immediate: 7 } })
    );
    const outcomes = (await Promise.allSettled(writes)).map(({ status, reason }) => reason?.code ?? status);
    assert.deepEqual(outcomes, ["fulfilled", "fulfilled", "EOPNOTSUPP", "fulfilled"]);
    assert.equal(await readBack(), "AB.D....");
  }),
);

test(
  "a list that has a write with an immediate is refused whole",
  onClient(async ({ id, qp, remote, readBack }, scene) => {
    const letters = scene.region(id, "ABCD");
    const list = new SendList(4);
    for (const i of [0, 1, 2, 3]) {
      list.write(i, letters, i, 1, remote, i, SendFlags.signaled);
      if (i === 2) list.withImmediate(7);
    }
    assert.throws(() => qp.postSend(list), { code: "EOPNOTSUPP" });
    assert.equal(await readBack(), "........");
  }),
);

test(
  "a list that is longer than the send queue is an error, and exactly what it says was posted lands",
  onClient(async ({ id, qp, cq, remote, readBack }, scene) => {
    const letters = scene.region(id, "ABCDEFGH");
    const list = new SendList(8);
    for (let i = 0; i < 8; i++) list.write(i, letters, i, 1, remote, i, SendFlags.signaled);
    const error = await failureOf(Promise.resolve().then(() => qp.postSend(list)));
    assert.equal(error.code, "ENOMEM", error.stack);
    assert.ok(error.index <= 4, error.message);
    const done = new CompletionList(8);
    for (let left = error.index; left > 0;) left -= await cq.wait(done);
    assert.equal(await readBack(), "ABCDEFGH".slice(0, error.index).padEnd(8, "."));
  }, () => ({ sendDepth: 4 })),
);

test(
  "more awaited writes than the send queue holds all land",
  onClient(async ({ id, qp, remote, readBack }, scene) => {
    const letters = scene.region(id, "ABCDEFGH");
    await Promise.all(Array.from({ length: 200 }, (_, i) => qp.write(letters, remote, byte(i < 192 ? 0 : i - 192))));
    assert.equal(await readBack(), "ABCDEFGH");
  }, () => ({ sendDepth: 4 })),
);

for (const where of ["a queue pair", "a shared receive queue"]) {
  test(
    `a receive with no segment on ${where} takes an empty send`,
    withScene(async (scene) => {
      let srq;
      const sharing = (id) => ({ srq: srq = scene.own(id.protectionDomain.createSharedReceiveQueue()) });
      const { qp, cq } = await connected(scene, where === "a queue pair" ? undefined : sharing);
      if (isServer) {
        const awaited = (srq ?? qp).receive(null);
        (srq ?? qp).postReceive(new ReceiveList(1).receive(5, null, 0, 0));
        await meet();
        assert.equal((await awaited).byteLength, 0);
        const done = new CompletionList(1);
        await cq.wait(done);
        assert.deepEqual([done.id(0), done.status(0), done.byteLength(0)], [5, "IBV_WC_SUCCESS", 0]);
      } else {
        await meet();
        await Promise.all([qp.send(null), qp.send(null)]);
      }
      await meet();
    }),
  );
}

test(
  "awaited sends whose buffers are reused once they resolve arrive intact, with 20 ms of delay",
  withScene(async (scene, t) => {
    const [SIZE, BUFFERS, ROUNDS] = [8000, 7, 8];
    const { id, qp } = await connected(scene, () => ({ receiveDepth: BUFFERS * ROUNDS }));
    await impair(t, "delay", "20ms");
    const numbers = Array.from({ length: BUFFERS * ROUNDS }, (_, i) => i + 1);
    if (isServer) {
      const arrivals = numbers.map(() => qp.receive(scene.region(id, SIZE)));
      await meet();
      const values = (await Promise.all(arrivals)).map(({ bytes }) => [...new Set(bytes)].join("+"));
      await meet();
      return assert.deepEqual(values, numbers.map(String));
    }
    const buffers = Array.from({ length: BUFFERS }, () => scene.region(id, SIZE));
    await meet();
    for (let first = 1; first <= numbers.length; first += BUFFERS) {
      await Promise.all(buffers.map(async (buffer, i) => {
        buffer.bytes.fill(first + i);
        await qp.send(buffer);
        buffer.bytes.fill(0xff);
      }));
    }
    await meet();
  }),
);

test(
  "a read lands only in a readTarget, and a refusal harms nothing",
  onClient(async ({ id, qp, remote, readBack }, scene) => {
    const plain = scene.region(id, 8);
    assert.equal(plain.access.remoteWrite, false);
    await assert.rejects(qp.read(plain, remote), /must be registered with readTarget/);
    assert.throws(() => qp.postSend(new SendList(1).read(1, plain, 0, 8, remote, 0)), /readTarget/);
    assert.equal(await readBack(), "........");
  }),
);
