/** The names of this entry. Like those of `node:net`, they are also the members of its default export. */

export { BlockList, isIP, isIPv4, isIPv6, SocketAddress } from "node:net";
export type { AddressInfo } from "node:net";
export type {
  ListenOptions,
  NetConnectOpts,
  RdmaSocketOptions,
  ServerOpts,
  SocketConstructorOpts,
  TcpSocketConnectOpts,
} from "./options.ts";
export { createServer, Server } from "./server.ts";
export { connect, connect as createConnection, Socket } from "./socket.ts";
