import { type inner, inspectAs, madeByLibrary, type SocketAddress } from "./below.ts";

/** A peer that asks to connect. */
export class ConnectionRequest {
  /** Its address and port. */
  readonly remoteAddress: SocketAddress;
  /** Its `privateData`. With `framing: false`, InfiniBand and RoCE pad it with zeros. */
  readonly privateData: Uint8Array;

  /** @internal */
  constructor(key: typeof inner, remoteAddress: SocketAddress, privateData: Uint8Array) {
    madeByLibrary(key, "listen({ admit }), which passes one to admit");
    this.remoteAddress = remoteAddress;
    this.privateData = privateData;
  }
}

inspectAs(ConnectionRequest, "remoteAddress");
