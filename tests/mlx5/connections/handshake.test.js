import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import test from "node:test";
import { createCmChannel, createCmIdentifier } from "rdma-ffi";
import { host, serve, until } from "../../support/connections.js";

test("without framing, a client that connects and leaves at once is a connection with a clean end", async (t) => {
  const errors = [];
  const { listener, port } = await serve(t, { framing: false, onError: ({ code }) => errors.push(code) });
  const channel = createCmChannel();
  t.after(() => channel.close());
  for (let i = 0; i < 10; i++) {
    const id = createCmIdentifier({ channel });
    await id.resolveAddress({ host, port });
    await id.resolveRoute();
    const cq = id.device.createCompletionQueue();
    id.createQueuePair({ sendCq: cq });
    await id.connect();
    id.close();
    cq.close();
    // The listener then reads the end of the handshake and the disconnection together.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    const accepted = await listener.accept({ signal: AbortSignal.timeout(10_000) }).catch(() =>
      assert.fail(`${errors}`)
    );
    assert.equal(await accepted.receive(), null);
    await accepted.close();
  }
});

test("without framing, a client that gives up once it has been accepted is ECONNRESET to onError", async (t) => {
  const errors = [];
  const { port } = await serve(t, { framing: false, onError: ({ code }) => errors.push(code) });
  const id = createCmIdentifier();
  await id.resolveAddress({ host, port });
  await id.resolveRoute();
  const cq = id.device.createCompletionQueue();
  const own = id.createQueuePair({ sendCq: cq });
  // The listener accepts as it makes its queue pair, and the client has not read the answer by then.
  const giveUp = ({ queuePair }) => queuePair === own || id.close();
  subscribe("rdma-ffi:queue-pair:create", giveUp);
  t.after(() => (unsubscribe("rdma-ffi:queue-pair:create", giveUp), cq.close()));
  await assert.rejects(id.connect(), { code: "ERR_CLOSED" });
  await until(() => errors.length > 0);
  assert.deepEqual(errors, ["ECONNRESET"]);
});
