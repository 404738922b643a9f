/** The two stacks that the tests of sockets compare, and their set-up. */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import tcp from "node:net";
import rdma from "rdma-ffi/net";
import { host } from "./connections.js";

export const stacks = {
  "node:net": { net: tcp, host: "127.0.0.1" },
  "rdma-ffi/net": { net: rdma, host },
};

/** Like `once`, but an `error` does not reject it. */
export const event = (emitter, name) => new Promise((resolve) => emitter.once(name, (value) => resolve(value)));

/** A server for the length of a test, and a function that connects to it and gives both ends. */
export async function serve(t, { net, host }, options = {}) {
  const sockets = [];
  const server = net.createServer(options, (socket) => sockets.push(socket)).listen(0, host);
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.on("error", () => {}).destroy();
  });
  await once(server, "listening");
  const { port } = server.address();
  const connect = (more) => sockets[sockets.push(net.connect({ host, port, ...more })) - 1];
  const pair = async (more) => {
    const client = connect(more);
    const [[peer]] = await Promise.all([once(server, "connection"), once(client, "connect")]);
    return { client, peer };
  };
  return { server, port, connect, pair };
}

/** Reads a socket until it closes. Gives its bytes, and its events in order. */
export function record(socket) {
  const [events, chunks] = [[], []];
  for (const name of ["connect", "ready", "end", "finish"]) socket.on(name, () => events.push(name));
  socket.on("data", (chunk) => chunks.push(chunk)).on("error", ({ code }) => events.push(code));
  return event(socket, "close").then((hadError) => {
    const bytes = Buffer.concat(chunks);
    return { bytes, text: bytes.toString("latin1"), events: [...events, `close ${hadError}`].join(", ") };
  });
}
