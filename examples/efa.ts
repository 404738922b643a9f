/**
 * Two processes on AWS's EFA exchange messages over SRD, and the client reads the server's memory.
 *
 *   server:  deno run --allow-ffi --allow-net examples/efa.ts [--port 19876]
 *   client:  deno run --allow-ffi --allow-net examples/efa.ts [--port 19876] SERVER
 *
 * EFA has no connections: each request names where it goes. TCP carries only what the two need to find each other.
 * The instances' security group must allow all traffic within itself, in both directions.
 */
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import { openDevice, RemoteRegion } from "rdma-ffi";

const MESSAGES = 16;
const SLOT = 64;

const { values, positionals: [server] } = parseArgs({
  allowPositionals: true,
  options: { port: { type: "string", default: "19876" }, device: { type: "string" } },
});

async function meetPeer(): Promise<Socket> {
  if (server !== undefined) return connect(Number(values.port), server);
  const listener = createServer().listen(Number(values.port));
  await once(listener, "listening");
  console.log(`listening on port ${(listener.address() as AddressInfo).port}`);
  const [socket] = await once(listener, "connection");
  listener.close();
  return socket;
}

using device = openDevice(values.device);
const pd = device.createProtectionDomain();
const qp = pd.createQueuePair({ type: "srd", sendCq: device.createCompletionQueue() });
qp.activate();

// The first generation of EFA cannot read.
const canRead = device.query().srd!.maxReadLength > 0;
const shared = pd.allocate(1 << 20, { remoteRead: canRead });
const slots = pd.allocate(MESSAGES * SLOT);
const slot = (index: number) => ({ offset: index * SLOT, length: SLOT });

const socket = await meetPeer();
socket.write(`${JSON.stringify({ endpoint: qp.endpoint, region: shared.remote })}\n`);
const [line] = await once(createInterface({ input: socket }), "line");
socket.end();
const peer = JSON.parse(line);

// Both sides need an address handle, even one that is only read from.
const to = { addressHandle: pd.createAddressHandle(peer.endpoint), qpNumber: peer.endpoint.qpNumber };

if (server === undefined) {
  // SRD delivers every message once, in any order, so each carries its number.
  const parts: string[] = [];
  await Promise.all(Array.from({ length: MESSAGES }, async (_, index) => {
    const { bytes, immediate } = await qp.receive(slots, slot(index));
    parts[immediate!] = new TextDecoder().decode(bytes);
  }));
  console.log(`received: ${parts.join(" ")}`);
  shared.bytes.fill(42);
  await Promise.all([qp.receive(null), qp.send(null, { to })]);
} else {
  const ready = qp.receive(null);
  await Promise.all(Array.from({ length: MESSAGES }, (_, index) => {
    const { written } = new TextEncoder().encodeInto(`m${index}`, slots.bytes.subarray(index * SLOT));
    return qp.send(slots, { ...slot(index), length: written, immediate: index, to });
  }));
  await ready;
  const remote = new RemoteRegion(peer.region);
  if (canRead && remote.access.remoteRead) {
    await qp.read(shared, remote, { to });
    console.log(`read ${shared.bytes.filter((byte) => byte === 42).length} bytes of 42 from ${peer.endpoint.gid}`);
  }
  await qp.send(null, { to });
}
