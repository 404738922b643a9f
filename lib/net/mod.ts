/**
 * `node:net` over RDMA. A program changes one import, and HTTP, TLS and all else that takes a socket runs on top.
 *
 * ```ts
 * import { connect, createServer } from "rdma-ffi/net";
 *
 * const server = createServer((socket) => socket.pipe(socket)).listen(7471, () => {
 *   connect(7471).end("hello").pipe(process.stdout);
 *   server.unref();
 * });
 * ```
 *
 * @module
 */

export * from "./api.ts";
/** All the names above, for `import net from "rdma-ffi/net"`. */
export * as default from "./api.ts";
