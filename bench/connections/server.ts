/** The far end of every measurement, over RDMA and over TCP on loopback. It runs in the worker, or as a process. */
import { type AddressInfo, createServer, type Socket } from "node:net";
import { type Connection, listen } from "rdma-ffi";

export const [SMALL, LARGE] = [64, 1 << 20];

/** A sink answers each message whose last byte is this, which ends a run. */
export const LAST = 1;

export interface Ports {
  rdma: number;
  tcpEcho: number;
  tcpSink: number;
}

async function sink(peer: Connection, options?: Parameters<Connection["receive"]>[0]): Promise<void> {
  for (let message; (message = await peer.receive(options)) !== null;) {
    if (message[message.length - 1] === LAST) await peer.send(Uint8Array.of(LAST));
  }
}

/** What a client can ask for, by its index in the private data. */
export const SERVICES = {
  async reply(peer: Connection): Promise<void> {
    for (let message; (message = await peer.receive()) !== null;) await peer.send(message);
  },
  async echo(peer: Connection): Promise<void> {
    for await (const message of peer) await peer.send(message);
  },
  fresh: (peer: Connection) => sink(peer),
  reused: (peer: Connection) => sink(peer, { into: new Uint8Array(LARGE) }),
  region: (peer: Connection) => sink(peer, { into: peer.allocate(LARGE) }),
};

function serveTcp(onData: (socket: Socket, chunk: Uint8Array) => void): Promise<number> {
  const server = createServer({ noDelay: true }, (socket) => socket.on("data", (chunk) => onData(socket, chunk)));
  return new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve((server.address() as AddressInfo).port)));
}

export async function serve(host: string): Promise<Ports> {
  const listener = await listen({ host, maxConnections: 4096 });
  (async () => {
    // A client leaves by ending its process.
    for await (const peer of listener) Object.values(SERVICES)[peer.privateData[0]](peer).catch(() => {});
  })();
  return {
    rdma: listener.localAddress.port,
    tcpEcho: await serveTcp((socket, chunk) => socket.write(chunk)),
    tcpSink: await serveTcp((socket, chunk) => chunk[chunk.length - 1] === LAST && socket.write(Uint8Array.of(LAST))),
  };
}
