/** Connections: messages, streams and one-sided access, as easy as a socket. */

export { connect, type ConnectOptions } from "./connect.ts";
export type { CloseOptions, Connection } from "./connection.ts";
export { type ConnectionRequest, listen, type Listener, type ListenOptions } from "./listener.ts";
export type { ConnectionOptions } from "./options.ts";
export { RejectedError } from "./rejected-error.ts";
export type { MessagePart } from "./segments.ts";
