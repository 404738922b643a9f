/** Keeps the two hosts of a test file in step, over TCP. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

export const { RDMA_LAB_ADDRESS: host, RDMA_LAB_PEER: peer } = process.env;
export const isServer = process.env.RDMA_LAB_HOST === "1";

const PORT = 7400;

async function open() {
  if (isServer) {
    const listener = createServer().listen(PORT, host);
    return (await once(listener, "connection").finally(() => listener.close()))[0];
  }
  while (true) {
    const socket = connect(PORT, peer);
    if (await once(socket, "connect").catch(({ code }) => assert.equal(code, "ECONNREFUSED"))) return socket;
    await sleep(50);
  }
}

const socket = (await open()).setNoDelay(true);
const lines = createInterface({ input: socket })[Symbol.asyncIterator]();
after(() => void socket.end());

/** Waits until the other host has come this far too, and gives its `value`. */
export async function meet(value = null) {
  socket.write(`${JSON.stringify(value)}\n`);
  const line = await lines.next();
  assert.ok(!line.done, "the other host has left");
  return JSON.parse(line.value);
}
