/**
 * Many connections that draw on one pool of receive buffers. The server gives buffers back in batches, whenever the
 * device reports that the pool runs low. A client that finds it empty is retried by its device.
 *
 *     deno run --allow-ffi examples/shared-receive-queue.ts                      # both sides, on this machine
 *     deno run --allow-ffi examples/shared-receive-queue.ts --listen 192.0.2.1
 *     deno run --allow-ffi examples/shared-receive-queue.ts --connect 192.0.2.1
 *
 * Give both sides the same `--port`, `--connections` and `--messages`.
 */
import process from "node:process";
import { parseArgs } from "node:util";
import {
  type CmIdentifier,
  CompletionList,
  createCmIdentifier,
  listCmAddresses,
  listDevices,
  ReceiveList,
} from "rdma-ffi";

const [BUFFERS, LOW, SIZE] = [16, 4, 1024];

const { values } = parseArgs({
  options: {
    listen: { type: "string" },
    connect: { type: "string" },
    port: { type: "string", default: "7473" },
    connections: { type: "string", default: "4" },
    messages: { type: "string", default: "25" },
  },
});
const [port, connections, messages] = [values.port, values.connections, values.messages].map(Number);

function refuseIwarp({ device }: CmIdentifier): void {
  if (!listDevices().some(({ name, transport }) => name === device.name && transport === "iwarp")) return;
  console.error(`${device.name} is iWARP, which does not retry a send: an empty pool would end the connection`);
  process.exit(1);
}

async function serve(listener: CmIdentifier): Promise<void> {
  // The listener is bound to one address, so every request comes through its device.
  const { device } = listener;
  using pd = device.createProtectionDomain();
  using cq = device.createCompletionQueue({ depth: BUFFERS + connections });
  const srq = pd.createSharedReceiveQueue({ depth: BUFFERS });
  const pool = pd.allocate(BUFFERS * SIZE);
  const free = Array.from({ length: BUFFERS }, (_, index) => index);
  const receives = new ReceiveList(BUFFERS);
  const finished = new AbortController();
  let [low, refills] = [true, 0];

  // The device's warning can overtake the completions that free the buffers, so either may be what starts a refill.
  function refill(): void {
    if (!low || free.length < BUFFERS - LOW) return;
    receives.clear();
    for (const index of free.splice(0)) receives.receive(index, pool, index * SIZE, SIZE);
    // Each warning disarms the limit. Armed after posting, it could miss a burst that empties the pool in between.
    srq.modify({ limit: LOW });
    srq.postReceive(receives);
    low = false;
    refills++;
  }
  async function watchLimit(): Promise<void> {
    for await (const { type, target } of device.events({ signal: finished.signal })) {
      low ||= type === "IBV_EVENT_SRQ_LIMIT_REACHED" && target === srq;
      refill();
    }
  }
  refill();
  watchLimit().catch((error) => {
    if (!finished.signal.aborted) throw error;
  });

  const peers = new Map<number, { id: CmIdentifier; received: number }>();
  while (peers.size < connections) {
    const id = await listener.nextRequest();
    const qp = id.createQueuePair({ protectionDomain: pd, sendCq: cq, srq, sendDepth: 1 });
    peers.set(qp.number, { id, received: 0 });
    await id.accept();
  }

  const done = new CompletionList(BUFFERS);
  for (let left = connections * messages; left > 0; left -= done.count) {
    await cq.wait(done);
    for (let i = 0; i < done.count; i++) {
      const error = done.error(i);
      if (error) throw error;
      // The queue pair's number tells who sent it, and the id which buffer it is in.
      const peer = peers.get(done.qpNumber(i))!;
      if (pool.bytes[done.id(i) * SIZE] !== peer.received++ % 256) throw new Error("a message is out of order");
      free.push(done.id(i));
    }
    refill();
  }
  for (const [number, { id, received }] of peers) {
    await id.disconnected();
    id.close();
    console.log(`queue pair ${number}: ${received} messages`);
  }
  console.log(`${connections * messages} messages through ${BUFFERS} buffers, filled ${refills} times`);
  finished.abort();
}

async function connectTo(host: string): Promise<CmIdentifier> {
  const id = createCmIdentifier();
  await id.resolveAddress({ host, port });
  refuseIwarp(id);
  await id.resolveRoute();
  id.createQueuePair({ sendCq: id.device.createCompletionQueue({ depth: 2 }), sendDepth: 1, receiveDepth: 1 });
  await id.connect();
  return id;
}

async function sendTo(host: string): Promise<void> {
  const ids = await Promise.all(Array.from({ length: connections }, () => connectTo(host)));
  await Promise.all(ids.map(async (id) => {
    using message = id.protectionDomain.allocate(SIZE);
    for (let number = 0; number < messages; number++) {
      message.bytes.fill(number);
      await id.queuePair!.send(message);
    }
    await id.disconnect();
    id.close();
  }));
  console.log(`sent ${messages} messages on each of ${connections} connections`);
}

if (values.connect) await sendTo(values.connect);
else {
  const host = values.listen ?? listCmAddresses()[0]?.host ?? "localhost";
  using listener = createCmIdentifier();
  await listener.bind({ host, port });
  refuseIwarp(listener);
  listener.listen();
  console.log(`listening on ${host}, port ${port}`);
  await Promise.all([serve(listener), values.listen || sendTo(host)]);
}
