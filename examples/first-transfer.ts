/**
 * Two processes connect a pair of RC queue pairs and move data by send, RDMA read, RDMA write and an atomic.
 *
 *   server:  deno run --allow-ffi --allow-net examples/first-transfer.ts [--port 19875]
 *   client:  deno run --allow-ffi --allow-net examples/first-transfer.ts [--port 19875] SERVER
 *
 * TCP carries only what the two need to find each other. The data goes over RDMA.
 */
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import { createCmIdentifier, listCmAddresses, listDevices, openDevice, type QueuePair, RemoteRegion } from "rdma-ffi";

const { values, positionals: [server] } = parseArgs({
  allowPositionals: true,
  options: { port: { type: "string", default: "19875" }, device: { type: "string" } },
});

const isServer = server === undefined;

async function meetPeer(): Promise<Socket> {
  if (!isServer) return connect(Number(values.port), server);
  const listener = createServer().listen(Number(values.port));
  await once(listener, "listening");
  console.log(`listening on port ${(listener.address() as AddressInfo).port}`);
  const [socket] = await once(listener, "connection");
  listener.close();
  return socket;
}

using device = openDevice(values.device);
const socket = await meetPeer();
const lines = createInterface({ input: socket })[Symbol.asyncIterator]();

async function exchange<T>(value: T): Promise<T> {
  socket.write(`${JSON.stringify(value)}\n`);
  const line = await lines.next();
  if (line.done) throw new Error("the peer hung up");
  return JSON.parse(line.value);
}

/** On InfiniBand and RoCE, each side needs only the other's endpoint. */
async function connectByEndpoints(): Promise<QueuePair> {
  const pd = device.createProtectionDomain();
  const cq = device.createCompletionQueue();
  const qp = pd.createQueuePair({ type: "rc", sendCq: cq, recvCq: cq });
  const peer = await exchange(qp.endpoint);
  qp.connect(peer);
  console.log(`${device.name}: queue pair ${qp.number} is connected to ${peer.qpNumber} at ${peer.gid}`);
  return qp;
}

/** On iWARP, only the connection manager can connect a queue pair. It finds the peer by IP address. */
async function connectThroughCm(): Promise<QueuePair> {
  const host = listCmAddresses().find((address) => address.device === device.name)?.host;
  if (!host) throw new Error(`${device.name} has no IP address`);
  let id = createCmIdentifier();
  await id.bind({ host });
  if (isServer) id.listen();
  const peer = await exchange({ host, port: id.localAddress!.port });
  if (isServer) {
    using listener = id;
    id = await listener.nextRequest();
  } else {
    await id.resolveAddress(peer);
    await id.resolveRoute();
  }
  const qp = id.createQueuePair({ sendCq: id.device.createCompletionQueue() });
  await (isServer ? id.accept() : id.connect());
  console.log(`${device.name}: queue pair ${qp.number} is connected to ${peer.host}`);
  return qp;
}

const { transport } = listDevices().find(({ name }) => name === device.name)!;
const qp = transport === "iwarp" ? await connectThroughCm() : await connectByEndpoints();
const hasAtomics = device.query().atomics !== "none";
const local = qp.protectionDomain!.allocate(64, { readTarget: true });
// The first 8 bytes are a counter, and the rest is text. Only the server lets its peer in.
const access = { remoteRead: isServer, remoteWrite: isServer, remoteAtomic: isServer && hasAtomics };
const shared = qp.protectionDomain!.allocate(64, access);
const TEXT = 8;

// Each side posts its receives before the other may send, since iWARP does not try a send again.
const [greeted, finished] = isServer ? [qp.receive(null), qp.receive(null)] : [qp.receive(local)];
const remote = new RemoteRegion(await exchange(shared.remote.toJSON()));

function put(bytes: Uint8Array, text: string): number {
  bytes.fill(0).set(new TextEncoder().encode(text));
  return text.length;
}

function show(bytes: Uint8Array): string {
  return JSON.stringify(new TextDecoder().decode(bytes).replace(/\0+$/, ""));
}

if (isServer) {
  put(shared.bytes.subarray(TEXT), "read me without asking");
  await greeted;
  await qp.send(local, { length: put(local.bytes, "hello from the server") });
  // The device serves all of the client's reads, writes and atomics. This process only sleeps.
  await finished;
  console.log(`the client wrote ${show(shared.bytes.subarray(TEXT))}`);
  if (hasAtomics) console.log(`the counter stands at ${new BigUint64Array(shared.bytes.buffer, 0, 1)[0]}`);
} else {
  // On iWARP the side that connected must be the first to send.
  await qp.send(null);
  console.log(`received ${show((await greeted).bytes)}`);

  await qp.read(local, remote, { remoteOffset: TEXT, length: 56 });
  console.log(`RDMA read ${show(local.bytes.subarray(0, 56))}`);

  put(local.bytes, "written by the client");
  await qp.write(local, remote, { remoteOffset: TEXT, length: 56 });
  console.log(`RDMA write ${show(local.bytes)}`);

  const times: number[] = [];
  while (times.length < 1000) {
    const started = performance.now();
    await (hasAtomics ? qp.fetchAdd(remote, 1) : qp.read(local, remote, { length: 8 }));
    times.push(performance.now() - started);
  }
  const median = times.sort((a, b) => a - b)[times.length / 2];
  const what = hasAtomics ? "atomic additions" : `reads, since ${device.name} has no atomics`;
  console.log(`${times.length} ${what}: median round trip ${(median * 1000).toFixed(1)} µs`);
  await qp.send(null);
}

// A send can complete before it has arrived, so neither side leaves until both are done.
await exchange("done");
socket.end();
