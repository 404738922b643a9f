/** The cases that one piece of code runs on both `node:net` and `rdma-ffi/net`, and their far ends. */
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type * as tcp from "node:net";

export type Net = Pick<typeof tcp, "connect" | "createServer">;

/** A sink answers each chunk whose last byte is this, which ends a run. */
export const LAST = 1;

export type SocketPorts = Record<"echo" | "sink" | "http", number>;

/** Makes `count` operations. */
export type Run = (count: number) => Promise<unknown>;

export async function serveSockets(net: Net, host: string): Promise<SocketPorts> {
  async function serve(listener: (socket: Socket) => void): Promise<number> {
    const server = net.createServer({ noDelay: true }, listener).listen(0, host);
    await once(server, "listening");
    return (server.address() as AddressInfo).port;
  }
  const web = http.createServer((_, response) => response.end("hello"));
  return {
    echo: await serve((socket) => socket.on("data", (chunk) => socket.write(chunk))),
    sink: await serve((socket) => socket.on("data", (chunk) => chunk.at(-1) === LAST && socket.write("!"))),
    http: await serve((socket) => web.emit("connection", socket)),
  };
}

export class Client {
  readonly #net: Net;
  readonly #host: string;
  readonly #ports: SocketPorts;

  constructor(net: Net, host: string, ports: SocketPorts) {
    this.#net = net;
    this.#host = host;
    this.#ports = ports;
  }

  async #dial(port: number): Promise<Socket> {
    const socket = this.#net.connect(port, this.#host).setNoDelay();
    await once(socket, "connect");
    return socket;
  }

  async trips(size: number): Promise<Run> {
    const [socket, bytes] = [await this.#dial(this.#ports.echo), new Uint8Array(size)];
    return (count) =>
      new Promise((resolve) => {
        socket.removeAllListeners("data").on("data", () => --count > 0 ? socket.write(bytes) : resolve(0)).write(bytes);
      });
  }

  async writes(size: number): Promise<Run> {
    const socket = await this.#dial(this.#ports.sink);
    const [bytes, last] = [new Uint8Array(size).fill(7), new Uint8Array(size).fill(LAST, -1)];
    return async (count) => {
      while (--count > 0) if (!socket.write(bytes)) await once(socket, "drain");
      socket.write(last);
      await once(socket, "data");
    };
  }

  /** One request at a time, on a connection that is kept alive. */
  requests(): Run {
    const agent = Object.assign(new http.Agent({ keepAlive: true, maxSockets: 1 }), {
      createConnection: () => this.#net.connect(this.#ports.http, this.#host).setNoDelay(),
    });
    const get = () =>
      new Promise((resolve, reject) => {
        http.get(
          { host: this.#host, port: this.#ports.http, agent },
          (response) => response.on("end", resolve).resume(),
        )
          .on("error", reject);
      });
    return async (count) => {
      while (count-- > 0) await get();
    };
  }
}
