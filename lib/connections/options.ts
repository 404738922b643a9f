/** The options that `listen` and `connect` share. */

import { check } from "./below.ts";
import { HELLO_ROOM, PRIVATE_DATA } from "./wire/handshake.ts";

/** How a connection behaves. Each side has its own. */
export interface ConnectionOptions {
  /** With `false`, one message is exactly one SEND, which is what C peers speak. Both sides must agree. */
  framing?: boolean;
  /** The longest message, in bytes, that this side sends or takes. 64 MiB by default, and at most 2^31 - 1. */
  maxMessageSize?: number;
  /** How many bytes of messages may be unread on this side before the peer has to wait. 4 MiB by default. */
  receiveWindow?: number;
  /** With `framing: false`: the size of each receive, and so of the longest message that can arrive. 32 KiB by default. */
  receiveSize?: number;
  /** Milliseconds within which a peer that has vanished is noticed. 20,000 by default, and 0 for never. */
  peerTimeout?: number;
  /** Milliseconds that making a connection may take. 30,000 by default, and 0 for no limit. */
  timeout?: number;
  /** The device sends a packet again after 4.096 µs × 2^code, from 1 to 31. By default the route decides. */
  ackTimeoutCode?: number;
  /** The traffic class, from 0 to 255. On InfiniBand and RoCE the client's holds for both directions. */
  typeOfService?: number;
  /**
   * Bytes for the peer to see as the connection is made: at most 24 from `connect` and 164 from `listen`, or 56 and
   * 196 with `framing: false`.
   */
  privateData?: Uint8Array;
}

export const CONNECTION_KEYS = [
  "framing",
  "maxMessageSize",
  "receiveWindow",
  "receiveSize",
  "peerTimeout",
  "timeout",
  "ackTimeoutCode",
  "typeOfService",
  "privateData",
] as const;

/** The options, checked and with their defaults. */
export interface Settings extends Required<Omit<ConnectionOptions, "ackTimeoutCode" | "typeOfService">> {
  ackTimeoutCode: number | undefined;
  /** The CM identifier checks this. */
  typeOfService: number | undefined;
}

const [KIB, MIB, GIB] = [2 ** 10, 2 ** 20, 2 ** 30];

export const DEFAULT_TIMEOUT = 30_000;

export function readSettings(given: ConnectionOptions, sends: "request" | "acceptance"): Settings {
  const framing = check.flag("framing", given.framing, true);
  if (framing && given.receiveSize !== undefined) {
    throw new TypeError("receiveSize goes only with `framing: false`; with framing the limit is maxMessageSize");
  }
  const { privateData = new Uint8Array(0), ackTimeoutCode, typeOfService } = given;
  if (!(privateData instanceof Uint8Array)) throw check.wrongType("privateData", "a Uint8Array", privateData);
  const room = PRIVATE_DATA[sends] - (framing ? HELLO_ROOM : 0);
  if (privateData.length > room) {
    throw new RangeError(`privateData must be at most ${room} bytes, and has ${privateData.length}`);
  }
  const maxMessageSize = check.integer("maxMessageSize", given.maxMessageSize ?? 64 * MIB, 1, check.MAX_I32);
  return {
    framing,
    maxMessageSize,
    receiveWindow: check.integer("receiveWindow", given.receiveWindow ?? 4 * MIB, 1, GIB),
    receiveSize: check.integer(
      "receiveSize",
      given.receiveSize ?? Math.min(32 * KIB, maxMessageSize),
      1,
      maxMessageSize,
    ),
    peerTimeout: check.duration("peerTimeout", given.peerTimeout ?? 20_000),
    timeout: check.duration("timeout", given.timeout ?? DEFAULT_TIMEOUT),
    privateData: new Uint8Array(privateData),
    ackTimeoutCode: ackTimeoutCode === undefined ? undefined : check.integer("ackTimeoutCode", ackTimeoutCode, 1, 31),
    typeOfService,
  };
}
