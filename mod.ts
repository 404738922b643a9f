/**
 * RDMA for TypeScript: verbs objects that own their resources, RDMA CM, and connections as easy as a socket.
 *
 * ```ts
 * import { openDevice } from "rdma-ffi";
 *
 * using device = openDevice();
 * console.log(device.name, device.queryPort().state);
 * ```
 *
 * @module
 */

export * from "./lib/verbs/mod.ts";
export * from "./lib/cm/mod.ts";
export * from "./lib/connections/mod.ts";
