// One port that feeds several Workers. tests/mlx5/connections/ has what needs no real kernel.
import assert from "node:assert/strict";
import test from "node:test";
import { listen } from "rdma-ffi";
import { connected, host, until } from "../../support/connections.js";
import { ask, service } from "../../support/workers.js";

test("Workers share the clients, and one that is terminated or throws strands none", async (t) => {
  const { listener, add, dial } = await service(t);
  const workers = { a: add("a"), b: add("b") };
  await Promise.all([workers.a.listening, workers.b.listening]);
  const clients = { a: [], b: [] };
  for (let i = 0; i < 4; i++) {
    const client = await dial();
    clients[await ask(client)].push(client);
  }
  assert.deepEqual([clients.a.length, clients.b.length, listener.connectionCount], [2, 2, 4]);

  await workers.a.worker.terminate();
  for (const client of clients.a) await assert.rejects(client.receive(), { code: "ECONNRESET" });
  clients.b.push(await dial());
  for (const client of clients.b) assert.equal(await ask(client), "b");
  assert.equal(listener.connectionCount, 3);

  const failed = new Promise((resolve) => workers.b.worker.on("error", resolve));
  await ask(clients.b[0], "throw");
  assert.match((await failed).message, /JSON/);
  for (const client of clients.b) await assert.rejects(client.receive(), { code: "ECONNRESET" });
  await until(() => listener.connectionCount === 0);

  listener.close();
  (await listen({ host, port: listener.localAddress.port })).close();
});

test("mistakes are refused, and neither a connection nor a listener can be posted", async (t) => {
  const { listener } = await service(t);
  assert.throws(() => listener.addWorker({}), /must be a Worker of node:worker_threads/);
  await assert.rejects(listen({ from: {} }), /from must be a Worker's parentPort/);
  await assert.rejects(listen({ from: { postMessage() {} }, port: 1 }), /port is for the parent's listener/);
  const unanswered = listen({ from: { postMessage() {} }, signal: AbortSignal.timeout(10) });
  await assert.rejects(unanswered, { name: "TimeoutError" });

  const { client } = await connected(t);
  const { port1 } = new MessageChannel();
  t.after(() => port1.close());
  for (const object of [client, listener]) {
    assert.throws(() => port1.postMessage({ object }), { name: "DataCloneError" });
    assert.deepEqual(JSON.parse(JSON.stringify(object)).localAddress, object.localAddress);
  }
  listener.close();
  assert.throws(() => listener.addWorker({}), { code: "ERR_CLOSED" });
});
