import assert from "node:assert/strict";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { RemoteRegion } from "rdma-ffi";
import { decode, host, labOnly, until, withScene } from "../../support/cm.js";
import { isListening } from "../../support/kernel.js";
import { nameServer } from "../../support/name-server.js";
import { output, start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

const IDLE_PEER = new URL("idle-peer.js", import.meta.url);

async function visitIdlePeer(scene, port) {
  const client = await scene.client(port);
  const received = client.queuePair.receive(null);
  await client.connect();
  await client.queuePair.send(null);
  assert.equal((await received).immediate, 7);
  await client.disconnected();
}

test(
  "a listener holds a process; a connection and an aborted look-up do not",
  labOnly,
  withScene(async (scene, t) => {
    scene.own(await nameServer({ "peer.test": [host], "silent.test": null }));
    const peer = start(scriptCommand(runtime, IDLE_PEER, ["peer.test", "silent.test"]), { t });
    await visitIdlePeer(scene, Number((await peer.line(/^\d+$/))[0]));
    const { code, stdout, stderr } = await peer.exited;
    assert.deepEqual([code, stderr, stdout.split("\n")[1]], [0, "", "TimeoutError"]);
  }),
);

test(
  "a Worker shares the device, and its end disconnects its peers",
  withScene(async (scene) => {
    const worker = new Worker(IDLE_PEER, { workerData: host });
    const exited = new Promise((resolve, reject) => worker.on("exit", resolve).on("error", reject));
    await visitIdlePeer(scene, await Promise.race([new Promise((resolve) => worker.once("message", resolve)), exited]));
    assert.equal(await exited, 0);
    const { client, server } = await scene.connection();
    assert.equal(await scene.pass(client, server, "still here"), "still here");
  }),
);

// In each round of rping, the client describes a source and then a sink, and the server copies one to the other. A
// description is an address, a key and a length, big-endian. The server answers each with 16 bytes of no meaning.
const [ROUNDS, SIZE, DESCRIPTION] = [3, 200, 16];
const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, DESCRIPTION);

test(
  "rping's client gets its data back from a server of ours",
  withScene(async (scene, t) => {
    const listener = await scene.listener();
    const { port } = listener.localAddress;
    const rping = start(`rping -c -a ${host} -p ${port} -C ${ROUNDS} -S ${SIZE} -V -v`.split(" "), { t });
    const id = scene.own(await listener.nextRequest());
    const qp = scene.queuePair(id);
    const [inbox, outbox, data] = [DESCRIPTION, DESCRIPTION, SIZE].map((length) => scene.region(id, length));
    let described = qp.receive(inbox);
    await id.accept();
    for (let step = 0; step < 2 * ROUNDS; step++) {
      const view = viewOf((await described).bytes);
      const remote = { address: view.getBigUint64(0), remoteKey: view.getUint32(8), length: view.getUint32(12) };
      if (step < 2 * ROUNDS - 1) described = qp.receive(inbox);
      await qp[step % 2 ? "write" : "read"](data, new RemoteRegion(remote));
      assert.match(decode(data.bytes), RegExp(`^rdma-ping-${step >> 1}: `));
      const sent = qp.send(outbox);
      // rping disconnects on the last answer, which may overtake that answer's acknowledgement.
      await (step < 2 * ROUNDS - 1 ? sent : sent.catch(({ cause }) => assert.equal(cause.code, "ECONNRESET")));
    }
    await id.disconnected();
    const { code, stdout, stderr } = await rping.exited;
    assert.deepEqual([code, stdout.match(/^ping data: rdma-ping-\d/gm)?.length], [0, ROUNDS], stderr);
  }),
);

test(
  "rping's server copies the data of a client of ours",
  withScene(async (scene, t) => {
    const port = 7475;
    const rping = start(`rping -s -a ${host} -p ${port} -C ${ROUNDS} -S ${SIZE} -v`.split(" "), { t });
    await until(() => isListening(port));
    const id = await scene.client(port);
    await id.connect({ initiatorDepth: 1, responderResources: 1 });
    const [inbox, outbox] = [scene.region(id, DESCRIPTION), scene.region(id, DESCRIPTION)];
    for (let round = 0; round < ROUNDS; round++) {
      const source = scene.region(id, `round ${round}\0`, { remoteRead: true });
      const sink = scene.region(id, SIZE, { remoteWrite: true });
      for (const { address, remoteKey, length } of [source, sink]) {
        const view = viewOf(outbox.bytes);
        view.setBigUint64(0, address);
        view.setUint32(8, remoteKey);
        view.setUint32(12, length);
        await Promise.all([id.queuePair.receive(inbox), id.queuePair.send(outbox)]);
      }
      assert.equal(decode(sink.bytes), `round ${round}`);
    }
    await id.disconnect();
    assert.equal((await rping.exited).stdout.match(/^server ping data: round \d$/gm).length, ROUNDS);
  }),
);

test("the shared receive queue example refills its pool until every message is in", async () => {
  const printed = await output(scriptCommand(runtime, "examples/shared-receive-queue.ts"));
  assert.equal(printed.match(/^queue pair \d+: 25 messages$/gm).length, 4);
  assert.ok(Number(/^100 messages through 16 buffers, filled (\d+) times$/m.exec(printed)[1]) >= 7, printed);
});
