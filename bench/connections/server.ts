/** The far end of every measurement, over RDMA and over TCP on loopback. It runs in the worker, or as a process. */
import tcp from "node:net";
import { type Connection, listen } from "rdma-ffi";
import sockets from "rdma-ffi/net";
import { LAST, type Net, serveSockets, type SocketPorts } from "./sockets.ts";

export const [SMALL, LARGE] = [64, 1 << 20];

export interface Ports {
  rdma: number;
  tcp: SocketPorts;
  sockets: SocketPorts;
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

export async function serve(host: string): Promise<Ports> {
  const listener = await listen({ host, maxConnections: 4096 });
  (async () => {
    // A client leaves by ending its process.
    for await (const peer of listener) Object.values(SERVICES)[peer.privateData[0]](peer).catch(() => {});
  })();
  return {
    rdma: listener.localAddress.port,
    tcp: await serveSockets(tcp, "127.0.0.1"),
    sockets: await serveSockets(sockets as unknown as Net, host),
  };
}
