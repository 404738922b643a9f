/** The wire format written out from docs/wire-format.md, with none of the library's code, for peers that tests script. */
import { Buffer } from "node:buffer";

export const [MESSAGE, MORE, CREDIT, WINDOW, RECLAIM, END, CLOSE, OFFER, ACCEPT, DECLINE] = [
  1,
  2,
  3,
  4,
  5,
  6,
  7,
  8,
  9,
  10,
];

/** The feature bits. */
export const [GREETING, DIRECT] = [1, 2];

export function hello(fields = {}) {
  const { highest = 1, lowest = 1, size = 24, features = 0, data = [] } = fields;
  const { credits = 16, receiveSize = 8192, maxMessageSize = 1 << 26, receiveWindow = 1 << 22 } = fields;
  const bytes = Buffer.alloc(Math.max(24, size));
  bytes.set([0x89, 0x52, 0x46, 0x48, highest, lowest, size, data.length]);
  bytes.writeUInt16BE(features, 8);
  bytes.writeUInt16BE(credits, 10);
  [receiveSize, maxMessageSize, receiveWindow].forEach((value, i) => bytes.writeUInt32BE(value, 12 + 4 * i));
  return new Uint8Array([...bytes, ...data]);
}

export function record(type, value = 0, { flags = 0, count = 0, payload = [] } = {}) {
  const bytes = Buffer.alloc(8 + payload.length);
  bytes.set([type, flags]);
  bytes.writeUInt16BE(count, 2);
  bytes.writeUInt32BE(value, 4);
  bytes.set(payload, 8);
  return bytes;
}

export const message = (payload) => record(MESSAGE, payload.length, { payload });

export function offer(missing, length, chunkSize) {
  const payload = Buffer.alloc(8);
  payload.writeUInt32BE(length, 0);
  payload.writeUInt32BE(chunkSize, 4);
  return record(OFFER, missing, { payload });
}

/** Joins records, padding each but the last. */
export function frame(...records) {
  const padded = records.flatMap((bytes, i) => [bytes, Buffer.alloc(i < records.length - 1 ? -bytes.length & 7 : 0)]);
  return new Uint8Array(Buffer.concat(padded));
}
