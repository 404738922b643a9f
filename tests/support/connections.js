/** Set-up that the tests of connections share. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { connect, listCmAddresses, listen } from "rdma-ffi";
import { assertPayload, payload } from "./payload.js";
import { scriptCommand } from "./runtimes.js";
import { sleep } from "./verbs.js";

/** An address of this machine that has an RDMA device. */
export const host = process.env.RDMA_LAB_ADDRESS ?? listCmAddresses()[0].host;

/** The option that skips a test which breaks the machine's devices or links. */
export const LAB_ONLY = { skip: !process.env.RDMA_LAB_INTERFACE && "it needs the lab, whose device it may break" };

export const encode = (text) => new TextEncoder().encode(text);
export const decode = (bytes) => new TextDecoder().decode(bytes);

/** A listener for the length of a test, and a function that connects to it and gives both ends. */
export async function serve(t, options = {}) {
  const listener = await listen({ host, ...options });
  const { port } = listener.localAddress;
  const opened = [];
  t.after(() => {
    listener.close();
    for (const connection of opened) connection.abort();
  });
  const dial = async (clientOptions = {}) => {
    const client = await connect({ host, port, ...clientOptions });
    const server = await listener.accept();
    opened.push(client, server);
    return { client, server };
  };
  return { listener, port, dial };
}

/** Both ends of a new connection. */
export async function connected(t, options = {}, clientOptions = options) {
  return await (await serve(t, options)).dial(clientOptions);
}

/** The command line of the program at a connection's other end, on the runtime `name`. */
export const peer = (name, ...args) => scriptCommand(name, "tests/device/connections/peer.js", args.map(String));

export async function echo(connection) {
  for await (const message of connection) await connection.send(message);
  await connection.close();
}

/** Sends a message of each length, and checks that each comes out of `to`. */
export async function carry(from, to, lengths) {
  const sending = (async () => {
    for (const [index, length] of lengths.entries()) await from.send(payload(index, length));
  })();
  const receiving = (async () => {
    for (const [index, length] of lengths.entries()) assertPayload(await to.receive(), index, length);
  })();
  await Promise.all([sending, receiving]);
}

/** Waits for something that gives no event, such as the kernel's freeing of an object. */
export async function until(condition, describe = () => String(condition)) {
  for (const deadline = Date.now() + 60_000; !await condition(); await sleep(50)) {
    if (Date.now() > deadline) assert.fail(`this never came true: ${await describe()}`);
  }
}

/** The bytes that this process has pinned. */
export const pinned = () => 1024 * Number(/VmPin:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1]);

export const descriptors = () => readdirSync("/proc/self/fd").length;

export { kernelObjects } from "./kernel.js";
