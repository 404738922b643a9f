/**
 * A key-value service for Bun, whose clients fetch values by RDMA read, with no work by the server's program.
 *
 *     bun key-value.ts serve [--port 7471]
 *     bun key-value.ts set KEY VALUE [KEY VALUE]... --host HOST [--port 7471]
 *     bun key-value.ts get KEY... --host HOST [--port 7471]
 *
 * The store is a hash table with linear probing, which every client may read and only the server writes. A read can
 * overlap a write, so each slot has a checksum, and a client that finds it wrong reads again.
 */

/// <reference types="bun-types" />
import process from "node:process";
import { parseArgs } from "node:util";
import { connect, type Connection, listen, type MemoryRegion, RemoteRegion } from "rdma-ffi";

const SLOTS = 256;
/** A slot is a checksum of what follows, a length, and that many bytes of JSON: a key and its value, or null. */
const SLOT = { size: 1024, checksum: 0, length: 4, entry: 8 };

type Entry = [key: string, value: string] | null;

const encode = (value: unknown) => new TextEncoder().encode(JSON.stringify(value));
const decode = (bytes: Uint8Array) => JSON.parse(new TextDecoder().decode(bytes));

/** The offsets at which `key` may be, in the order to try them. */
function* probe(key: string): Generator<number> {
  const home = Bun.hash.crc32(key);
  for (let i = 0; i < SLOTS; i++) yield (home + i) % SLOTS * SLOT.size;
}

function pack(entry: Entry): Uint8Array {
  const json = encode(entry);
  if (json.length > SLOT.size - SLOT.entry) throw new Error(`an entry must fit ${SLOT.size - SLOT.entry} bytes`);
  const slot = new Uint8Array(SLOT.size);
  const view = new DataView(slot.buffer);
  slot.set(json, SLOT.entry);
  view.setUint32(SLOT.length, json.length);
  view.setUint32(SLOT.checksum, Bun.hash.crc32(slot.subarray(SLOT.length)));
  return slot;
}

/** The entry in a slot, or undefined if the slot was caught in the middle of a change. */
function unpack(slot: Uint8Array): Entry | undefined {
  const view = new DataView(slot.buffer, slot.byteOffset);
  if (view.getUint32(SLOT.checksum) !== Bun.hash.crc32(slot.subarray(SLOT.length))) return undefined;
  return decode(slot.subarray(SLOT.entry, SLOT.entry + view.getUint32(SLOT.length)));
}

function store(table: Uint8Array, key: unknown, value: unknown): void {
  if (typeof key !== "string" || typeof value !== "string") throw new Error("a key and a value must be strings");
  for (const offset of probe(key)) {
    const entry = unpack(table.subarray(offset, offset + SLOT.size));
    if (!entry || entry[0] === key) return table.set(pack([key, value]), offset);
  }
  throw new Error("the table is full");
}

async function serveClient(connection: Connection, table: Uint8Array): Promise<void> {
  await using client = connection;
  await client.send(encode(client.register(table, { remoteRead: true }).remote));
  for await (const request of client) {
    let error: string | undefined;
    try {
      const [key, value] = decode(request);
      store(table, key, value);
    } catch (failure) {
      error = (failure as Error).message;
    }
    await client.send(encode({ error }));
  }
}

async function serve(port: number): Promise<void> {
  const table = new Uint8Array(new SharedArrayBuffer(SLOTS * SLOT.size));
  const empty = pack(null);
  for (let i = 0; i < SLOTS; i++) table.set(empty, i * SLOT.size);
  await using server = await listen({ port, maxMessageSize: 4096 });
  console.log(`listening on port ${server.localAddress.port}`);
  for await (const client of server) serveClient(client, table).catch((error) => console.error(error.message));
}

async function answer(server: Connection) {
  const message = await server.receive();
  if (message === null) throw new Error("the server has closed the connection");
  return decode(message);
}

async function get(server: Connection, table: RemoteRegion, slot: MemoryRegion, key: string): Promise<string | null> {
  for (const remoteOffset of probe(key)) {
    let entry: Entry | undefined;
    for (const deadline = Date.now() + 5000; entry === undefined; entry = unpack(slot.bytes)) {
      if (Date.now() > deadline) throw new Error("the table is corrupt");
      await server.read(slot, table, { remoteOffset });
    }
    if (entry === null || entry[0] === key) return entry && entry[1];
  }
  return null;
}

async function runClient(command: string, words: string[], host: string, port: number): Promise<void> {
  await using server = await connect({ host, port });
  const table = new RemoteRegion(await answer(server));
  if (command === "get") {
    const slot = server.allocate(SLOT.size, { readTarget: true });
    for (const key of words) console.log(JSON.stringify(await get(server, table, slot, key)));
    return;
  }
  for (let i = 0; i < words.length; i += 2) {
    await server.send(encode(words.slice(i, i + 2)));
    const { error } = await answer(server);
    if (error) throw new Error(error);
  }
}

const { positionals: [command, ...words], values: { host, port } } = parseArgs({
  allowPositionals: true,
  options: { host: { type: "string" }, port: { type: "string", default: "7471" } },
});
try {
  if (command === "serve") await serve(Number(port));
  else if ((command === "get" || command === "set") && host) await runClient(command, words, host, Number(port));
  else throw new Error("usage: key-value.ts serve | set KEY VALUE... --host HOST | get KEY... --host HOST");
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
