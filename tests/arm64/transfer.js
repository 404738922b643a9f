/** Moves data with each kind of request, and prints what arrived. */
import process from "node:process";
import { fastCallsActive, openDevice } from "rdma-ffi";
import { disarmKoffi } from "../support/koffi.js";

const device = openDevice();
disarmKoffi();
const pd = device.createProtectionDomain();
const sendCq = device.createCompletionQueue();
const [a, b] = [pd.createQueuePair({ sendCq }), pd.createQueuePair({ sendCq })];
a.connect(b.endpoint);
b.connect(a.endpoint);

const [source, inbox, copy] = [pd.allocate(8), pd.allocate(8), pd.allocate(8, { readTarget: true })];
const shared = pd.allocate(8, { remoteRead: true, remoteWrite: true });
const counter = pd.allocate(8, { remoteAtomic: true });
source.bytes.set(new TextEncoder().encode("on arm64"));
const text = (bytes) => new TextDecoder().decode(bytes);

const [{ bytes, immediate }] = await Promise.all([b.receive(inbox), a.send(source, { immediate: 0x01020304 })]);
await a.write(source, shared.remote);
await a.read(copy, shared.remote);
for (let i = 0; i < 1000; i++) await a.fetchAdd(counter.remote, 2n ** 33n);
console.log(JSON.stringify({
  processor: process.arch,
  sent: text(bytes),
  immediate,
  writtenAndRead: text(copy.bytes),
  sum: String(await a.fetchAdd(counter.remote, 0)),
  fast: fastCallsActive(),
}));
device.close();
