/** A Worker that answers each message with its own name, unless the message tells it to do something else. */
import { parentPort, workerData } from "node:worker_threads";
import { listen } from "rdma-ffi";
import { disarmKoffi } from "./koffi.js";

const { name, gate, table } = workerData;
const listener = await listen({
  from: parentPort,
  admit: ({ privateData }) => privateData[0] !== 2 || "not in this Worker",
  shared: table && { table: { bytes: table, remoteRead: true } },
});
disarmKoffi();
parentPort.postMessage("listening");

const commands = {
  throw: () => void setTimeout(() => JSON.parse("{")),
  leave: () => listener.close(),
  block: () => void setTimeout(() => (parentPort.postMessage("blocked"), Atomics.wait(gate, 0, 0))),
  table: (peer) => JSON.stringify(peer.shared.table.remote),
  about: (peer) => JSON.stringify([listener.localAddress, peer.remoteAddress, [...peer.privateData]]),
};

async function serve(peer) {
  for await (const message of peer) {
    await peer.send(new TextEncoder().encode(commands[new TextDecoder().decode(message)]?.(peer) ?? name));
  }
  await peer.close();
}

for await (const peer of listener) serve(peer).catch(() => {});
