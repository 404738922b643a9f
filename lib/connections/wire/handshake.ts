/** What two sides say in RDMA CM's private data before any frame. docs/wire-format.md is the specification. */

import { protocolError } from "../errors.ts";

/** The versions of the wire format that this release speaks. */
export const LOWEST_VERSION = 1;
export const HIGHEST_VERSION = 1;

/** The smallest receive that may be granted, and the fewest and most credits that a side may be given. */
export const MIN_RECEIVE_SIZE = 256;
export const MIN_CREDITS = 4;
export const MAX_CREDITS = 4096;

/** The feature bits of a hello. Each is in force only if both hellos set it. */
export const Feature = {
  /** The client sends a frame as soon as it is connected, and the listener sends nothing before that has come. */
  greeting: 1,
  /** A long message may be offered, and then sent straight into the reader's memory. */
  direct: 2,
  /** The hello names a byte that the peer may read, to learn that all it sent before has arrived. */
  landmark: 4,
} as const;

/** The private data that InfiniBand and RoCE carry in a request, an acceptance and a rejection. */
export const PRIVATE_DATA = { request: 56, acceptance: 196, rejection: 148 } as const;

const HELLO_MAGIC = 0x89524648; // \x89 R F H
const REFUSAL_MAGIC = 0x89524652; // \x89 R F R
const HELLO = {
  magic: 0,
  highest: 4,
  lowest: 5,
  size: 6,
  dataLength: 7,
  features: 8,
  credits: 10,
  receiveSize: 12,
  maxMessageSize: 16,
  receiveWindow: 20,
  landmarkAddress: 24,
  landmarkKey: 32,
} as const;
const [HELLO_SIZE, HELLO_WITH_LANDMARK] = [24, 36];
/** What is kept back from the application's share, so that a later hello can be longer. */
export const HELLO_ROOM = 32;
const REFUSAL = { magic: 0, cause: 4, textLength: 5, text: 6 } as const;

/** What a side tells its peer that it can take. */
export interface Terms {
  /** How many receives it has posted. */
  credits: number;
  /** The size of each. */
  receiveSize: number;
  maxMessageSize: number;
  receiveWindow: number;
}

export interface Landmark {
  address: bigint;
  key: number;
}

export interface Hello extends Terms {
  features: number;
  /** It is there if the feature's bit is set. */
  landmark?: Landmark;
  /** The application's own private data. */
  data: Uint8Array;
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function encodeHello(hello: Hello): Uint8Array {
  const { features, credits, receiveSize, maxMessageSize, receiveWindow, landmark, data } = hello;
  const size = landmark ? HELLO_WITH_LANDMARK : HELLO_SIZE;
  const bytes = new Uint8Array(size + data.length);
  const view = viewOf(bytes);
  view.setUint32(HELLO.magic, HELLO_MAGIC);
  view.setUint8(HELLO.highest, HIGHEST_VERSION);
  view.setUint8(HELLO.lowest, LOWEST_VERSION);
  view.setUint8(HELLO.size, size);
  view.setUint8(HELLO.dataLength, data.length);
  view.setUint16(HELLO.features, features);
  view.setUint16(HELLO.credits, credits);
  view.setUint32(HELLO.receiveSize, receiveSize);
  view.setUint32(HELLO.maxMessageSize, maxMessageSize);
  view.setUint32(HELLO.receiveWindow, receiveWindow);
  if (landmark) {
    view.setBigUint64(HELLO.landmarkAddress, landmark.address);
    view.setUint32(HELLO.landmarkKey, landmark.key);
  }
  bytes.set(data, size);
  return bytes;
}

/** Reads a peer's private data, which may be padded. Throws `EPROTO` unless it is a hello that can be worked with. */
export function decodeHello(bytes: Uint8Array): Hello {
  const view = viewOf(bytes);
  if (bytes.length <= HELLO.lowest || view.getUint32(HELLO.magic) !== HELLO_MAGIC) {
    throw protocolError("does not speak rdma-ffi's wire format. For plain SENDs, both sides need `framing: false`");
  }
  const [lowest, highest] = [bytes[HELLO.lowest], bytes[HELLO.highest]];
  if (Math.max(lowest, LOWEST_VERSION) > Math.min(highest, HIGHEST_VERSION)) {
    const ours = `${LOWEST_VERSION} to ${HIGHEST_VERSION}`;
    throw protocolError(`speaks versions ${lowest} to ${highest} of the wire format, and this side ${ours}`);
  }
  const size = bytes[HELLO.size];
  const end = size + bytes[HELLO.dataLength];
  if (!(size >= HELLO_SIZE && end <= bytes.length)) throw protocolError("sent a hello whose lengths are wrong");
  const hello: Hello = {
    features: view.getUint16(HELLO.features),
    credits: view.getUint16(HELLO.credits),
    receiveSize: view.getUint32(HELLO.receiveSize),
    maxMessageSize: view.getUint32(HELLO.maxMessageSize),
    receiveWindow: view.getUint32(HELLO.receiveWindow),
    data: bytes.slice(size, end),
  };
  if (hello.credits < MIN_CREDITS || hello.credits > MAX_CREDITS) {
    throw protocolError(`offered ${hello.credits} credits, and must offer from ${MIN_CREDITS} to ${MAX_CREDITS}`);
  }
  if (hello.receiveSize < MIN_RECEIVE_SIZE) {
    throw protocolError(`offered receives of ${hello.receiveSize} bytes, and the least is ${MIN_RECEIVE_SIZE}`);
  }
  if (hello.receiveWindow === 0) throw protocolError("offered a window of 0 bytes");
  if (hello.features & Feature.landmark && size >= HELLO_WITH_LANDMARK) {
    hello.landmark = { address: view.getBigUint64(HELLO.landmarkAddress), key: view.getUint32(HELLO.landmarkKey) };
  }
  return hello;
}

/** Why a listener turned a request down. */
export const RefusalCause = { application: 0, protocol: 1, full: 2, failure: 3 } as const;

export interface Refusal {
  cause: number;
  text: string;
}

/** A reason as bare text. What does not fit is cut at a character's end. */
export function encodeReason(text: string): Uint8Array {
  const bytes = new Uint8Array(PRIVATE_DATA.rejection - REFUSAL.text);
  return bytes.subarray(0, new TextEncoder().encodeInto(text, bytes).written);
}

export function encodeRefusal({ cause, text }: Refusal): Uint8Array {
  const reason = encodeReason(text);
  const bytes = new Uint8Array(REFUSAL.text + reason.length);
  viewOf(bytes).setUint32(REFUSAL.magic, REFUSAL_MAGIC);
  bytes[REFUSAL.cause] = cause;
  bytes[REFUSAL.textLength] = reason.length;
  bytes.set(reason, REFUSAL.text);
  return bytes;
}

/** Reads a rejection's private data. That of another program is taken for text that ends at its padding. */
export function decodeRefusal(bytes: Uint8Array): Refusal {
  const text = (start: number, end: number): string => new TextDecoder().decode(bytes.subarray(start, end));
  if (bytes.length >= REFUSAL.text && viewOf(bytes).getUint32(REFUSAL.magic) === REFUSAL_MAGIC) {
    return { cause: bytes[REFUSAL.cause], text: text(REFUSAL.text, REFUSAL.text + bytes[REFUSAL.textLength]) };
  }
  return { cause: RefusalCause.application, text: text(0, bytes.findLastIndex((byte) => byte !== 0) + 1) };
}
