/** Connections: messages, streams and one-sided access, as easy as a socket. */

export { connect, type ConnectOptions } from "./connect.ts";
export { type CloseOptions, Connection } from "./connection.ts";
export type { SharedMemory } from "./domain.ts";
export { listen, type ListenOptions } from "./listen.ts";
export { Listener } from "./listener.ts";
export type { ExposeOptions } from "./one-sided.ts";
export type { ConnectionOptions } from "./options.ts";
export { RejectedError } from "./rejected-error.ts";
export { ConnectionRequest } from "./request.ts";
export type { MessagePart, OwnBytes } from "./segments.ts";
export type { ConnectionStats } from "./stats.ts";
export type { ParentPortLike, WorkerLike } from "./threads/messages.ts";
