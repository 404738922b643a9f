/**
 * Bounces a message back and forth on the allocation-free path. Its peer can be itself, or rdma-core's
 * ibv_rc_pingpong, ibv_uc_pingpong or ibv_ud_pingpong (on RoCE, give those a GID index with -g).
 *
 *   server:  bun examples/ping-pong.ts [--type rc|uc|ud] [--srq] [--port 18515] [--size 1024] [--iters 1000]
 *   client:  bun examples/ping-pong.ts [the same options] SERVER
 */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import process from "node:process";
import { parseArgs } from "node:util";
import { CompletionList, type Endpoint, listDevices, openDevice, ReceiveList, SendList } from "rdma-ffi";

const { values, positionals: [server] } = parseArgs({
  allowPositionals: true,
  options: {
    type: { type: "string", default: "rc" },
    srq: { type: "boolean" },
    port: { type: "string", default: "18515" },
    size: { type: "string", default: "1024" },
    iters: { type: "string", default: "1000" },
    device: { type: "string" },
  },
});
const type = values.type as "rc" | "uc" | "ud";
const size = Number(values.size);
const iterations = Number(values.iters);

// The C tools exchange "LID:QPN:PSN:GID" in hexadecimal, ended by a NUL, and the client then says "done".
const GREETING_LENGTH = 52;

function gidToHex(gid: string): string {
  const [head, tail = []] = new URL(`http://[${gid}]`).hostname.slice(1, -1).split("::")
    .map((part) => part.split(":").filter(Boolean));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill(""), ...tail];
  return groups.map((group) => group.padStart(4, "0")).join("");
}

function greeting({ lid = 0, qpNumber, psn, gid = "::" }: Endpoint): string {
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, "0");
  return `${hex(lid, 4)}:${hex(qpNumber, 6)}:${hex(psn, 6)}:${gidToHex(gid)}\0`;
}

function parseGreeting(text: string): Endpoint {
  const [lid, qpNumber, psn] = text.split(":", 3).map((field) => parseInt(field, 16));
  return { lid, qpNumber, psn, gid: text.slice(19, 51).match(/.{4}/g)!.join(":"), mtu: 1024 };
}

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
if (listDevices().some(({ name, transport }) => name === device.name && transport === "iwarp")) {
  console.error(
    `${device.name} is iWARP, which cannot connect by endpoints as ibv_rc_pingpong does. See first-transfer.ts`,
  );
  process.exit(1);
}
const pd = device.createProtectionDomain();
const cq = device.createCompletionQueue();
const srq = values.srq ? pd.createSharedReceiveQueue() : undefined;
const qp = pd.createQueuePair({ type, sendCq: cq, srq });
const outgoing = pd.allocate(size);
const incoming = pd.allocate(size + 40);
outgoing.bytes.fill(0x7b);

const [SENT, RECEIVED] = [1, 2];
const sends = new SendList(1).send(SENT, outgoing, 0, size);
const receives = new ReceiveList(1).receive(RECEIVED, incoming, 0, incoming.length);
const receiver = srq ?? qp;
for (let i = 0; i < 16; i++) receiver.postReceive(receives);

const socket = await meetPeer();
const chunks = socket[Symbol.asyncIterator]();

async function read(length: number): Promise<string> {
  let bytes = Buffer.alloc(0);
  while (bytes.length < length) {
    const chunk = await chunks.next();
    if (chunk.done) throw new Error("the peer hung up");
    bytes = Buffer.concat([bytes, chunk.value]);
  }
  return bytes.toString("latin1");
}

if (server !== undefined) socket.write(greeting(qp.endpoint));
const peer = parseGreeting(await read(GREETING_LENGTH));
if (type === "ud") {
  qp.activate();
  sends.to({ addressHandle: pd.createAddressHandle(peer), qpNumber: peer.qpNumber });
} else qp.connect(peer);
socket.write(server === undefined ? greeting(qp.endpoint) : "done\0");
if (server === undefined) await read(5);
socket.end();

const done = new CompletionList(4);
const started = performance.now();
let [posted, sent, received, bytes] = [0, 0, 0, 0];
while (sent < iterations || received < iterations) {
  // The client sends first, and after that each side answers what it has received.
  if (posted === sent && posted < iterations && posted < received + (server === undefined ? 0 : 1)) {
    qp.postSend(sends);
    posted++;
  }
  const count = cq.poll(done) || await cq.wait(done);
  for (let i = 0; i < count; i++) {
    if (done.status(i) !== "IBV_WC_SUCCESS") throw done.error(i);
    if (done.id(i) === SENT) sent++;
    else {
      received++;
      bytes += type === "ud" ? done.datagram(i, incoming.bytes).bytes.length : done.byteLength(i);
      receiver.postReceive(receives);
    }
  }
}
const microseconds = (performance.now() - started) * 1000 / iterations;
console.log(`${iterations} round trips, ${bytes} bytes received, ${microseconds.toFixed(1)} µs each`);
