/** The arguments of `node:net`, in all their forms. As there, an option that is not known is ignored. */

import { type BlockList, isIP, type LookupFunction, type OnReadOpts } from "node:net";
import type { Connection, ConnectionOptions } from "../connections/mod.ts";
import { check } from "../support/mod.ts";
import { coded, unsupported, wrongType } from "./errors.ts";

/** The settings of the connection under a socket. `node:net` ignores them, so they can stay when the import changes. */
export type RdmaSocketOptions = Pick<
  ConnectionOptions,
  "receiveWindow" | "peerTimeout" | "timeout" | "ackTimeoutCode" | "typeOfService"
>;

/** The options of `new Socket`. */
export interface SocketConstructorOpts {
  /** Whether this side stays open for writing after the peer has ended. */
  allowHalfOpen?: boolean;
  /** Has what arrives copied to your own buffer. If the callback returns false, the socket pauses. */
  onread?: OnReadOpts;
  /** Destroys the socket. */
  signal?: AbortSignal;
  /** An open connection for the socket to take over, in place of a call of `connect`. */
  connection?: Connection;
}

/** The options of `socket.connect`. */
export interface TcpSocketConnectOpts {
  /** The server's port. */
  port: number;
  /** The server's address or name. The default, `localhost`, stands for this machine's first RDMA address. */
  host?: string;
  /** The address to connect from, which chooses the device. */
  localAddress?: string;
  /** The port to connect from. */
  localPort?: number;
  /** Which of a name's addresses to use: 4, 6, or 0 for both. */
  family?: number;
  /** Flags for `lookup`. */
  hints?: number;
  /** Finds a name's addresses, as `dns.lookup` does. By default the system's resolver is asked. */
  lookup?: LookupFunction;
  /** With `false`, only the first of a name's addresses is tried. */
  autoSelectFamily?: boolean;
  /** Addresses never to connect to. */
  blockList?: BlockList;
  /** See {@link Socket.setNoDelay}. */
  noDelay?: boolean;
  /** See {@link Socket.setKeepAlive}. */
  keepAlive?: boolean;
  /** See {@link Socket.setKeepAlive}. */
  keepAliveInitialDelay?: number;
  /** Settings that only RDMA has. */
  rdma?: RdmaSocketOptions;
}

/** The options of {@link connect}. */
export interface NetConnectOpts extends TcpSocketConnectOpts, Omit<SocketConstructorOpts, "connection"> {
  /** Is given to {@link Socket.setTimeout}. */
  timeout?: number;
}

/** The options of {@link createServer}. */
export interface ServerOpts
  extends Pick<TcpSocketConnectOpts, "noDelay" | "keepAlive" | "keepAliveInitialDelay" | "rdma"> {
  /** Whether a socket stays open for writing after its peer has ended. */
  allowHalfOpen?: boolean;
  /** Whether a socket reads nothing until it is resumed. */
  pauseOnConnect?: boolean;
  /** The `highWaterMark` of each socket, in both directions. */
  highWaterMark?: number;
  /** Addresses whose connections are closed at once. */
  blockList?: BlockList;
}

/** The options of {@link Server.listen}. */
export interface ListenOptions {
  /** The port, or 0 for a free one. */
  port?: number;
  /** An address of an RDMA device, or a name for it. By default it is every address of every device. */
  host?: string;
  /** Whether `::` leaves out IPv4. */
  ipv6Only?: boolean;
  /** Has no effect: requests are answered as they come. */
  backlog?: number;
  /** Has no effect: a port is never shared between processes. */
  exclusive?: boolean;
  /** Closes the server. */
  signal?: AbortSignal;
}

type Given = Record<string, unknown>;

const RDMA_KEYS = ["receiveWindow", "peerTimeout", "timeout", "ackTimeoutCode", "typeOfService"] as const;

export function readRdmaOptions(rdma: RdmaSocketOptions | undefined): RdmaSocketOptions {
  return { ...check.options("rdma", rdma, RDMA_KEYS) };
}

/** Turns `(options, callback)`, `(port, host, callback)` and `(path, callback)` into the first of these. */
export function normalize(args: unknown[]): { options: Given; callback: (() => void) | undefined } {
  const [first, second] = args;
  const last = args.at(-1);
  const callback = typeof last === "function" ? last as () => void : undefined;
  if (typeof first === "object" && first !== null) return { options: first as Given, callback };
  if (typeof first === "string" && !(Number(first) >= 0)) return { options: { path: first }, callback };
  const port = typeof first === "function" ? undefined : first;
  return { options: { port, host: typeof second === "string" ? second : undefined }, callback };
}

export function refuseHandles({ fd, handle, _handle }: Given): void {
  if ((fd ?? handle ?? _handle ?? null) === null) return;
  throw unsupported("a file descriptor or a handle", "an RDMA connection has none. Give a host and a port");
}

function refusePath(path: unknown): void {
  if (path) throw unsupported(`the Unix path ${check.describe(path)}`, "give a host and a port, or use node:net");
}

function readPort(name: string, port: unknown): number {
  const number = typeof port === "number" || (typeof port === "string" && port.trim() !== "") ? Number(port) : NaN;
  if (Number.isInteger(number) && number >= 0 && number <= check.MAX_U16) return number;
  throw coded("ERR_SOCKET_BAD_PORT", new RangeError(`${name} must be from 0 to 65535, not ${check.describe(port)}`));
}

/** Where to connect, checked and with its defaults. */
export type Target = TcpSocketConnectOpts & { host: string };

export function readTarget(options: Given): Target {
  const { path, port, localAddress, localPort, lookup, family } = options;
  const host = options.host || "localhost";
  refusePath(path);
  if (port === undefined) throw coded("ERR_MISSING_ARGS", new TypeError("connect needs a port"));
  if (typeof port !== "number" && typeof port !== "string") throw wrongType("port", "a number or a string", port);
  if (typeof host !== "string") throw wrongType("host", "a string", host);
  if (localAddress && !isIP(localAddress as string)) {
    throw coded("ERR_INVALID_IP_ADDRESS", new TypeError(`Invalid IP address: ${localAddress}`));
  }
  if (localPort && typeof localPort !== "number") throw wrongType("localPort", "a number", localPort);
  if (lookup && typeof lookup !== "function") throw wrongType("lookup", "a function", lookup);
  return {
    ...options,
    host,
    port: readPort("port", port),
    family: family === "IPv4" ? 4 : family === "IPv6" ? 6 : family as number | undefined,
    rdma: readRdmaOptions(options.rdma as RdmaSocketOptions),
  };
}

export function readListenOptions(options: Given): ListenOptions & { port: number } {
  const { path, port, host, reusePort, signal } = options;
  refuseHandles(options);
  if (port === undefined || port === null) refusePath(path);
  if (reusePort) throw unsupported("reusePort", "an RDMA port has one listener, which can hand requests to Workers");
  if (!("port" in options)) throw coded("ERR_INVALID_ARG_VALUE", new TypeError("the options of listen need a port"));
  if (host && typeof host !== "string") throw wrongType("host", "a string", host);
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw wrongType("signal", "an AbortSignal", signal);
  return { ...options, host: host as string || undefined, port: readPort("port", port ?? 0) };
}

/** The longest delay that a timer takes. */
const MAX_DELAY = 2 ** 31 - 1;

export function readDelay(delay: unknown): number {
  if (typeof delay !== "number") throw wrongType("timeout", "a number", delay);
  if (delay >= 0 && Number.isFinite(delay)) return Math.min(delay, MAX_DELAY);
  throw coded("ERR_OUT_OF_RANGE", new RangeError(`timeout must be a finite number, 0 or more, not ${delay}`));
}
