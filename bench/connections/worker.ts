/**
 * `worker.ts SCALE HOST PORTS CASE...` prints each case's figure as JSON: nanoseconds, a rate or a count. PORTS is what serve.ts
 * printed, or "here" for both ends in this thread.
 */
import net from "node:net";
import process from "node:process";
import { connect, type Connection, type MessagePart } from "rdma-ffi";
import rdmaNet from "rdma-ffi/net";
import { median } from "../rows.ts";
import { LARGE, type Ports, serve, SERVICES, SMALL } from "./server.ts";
import { Client, LAST, type Net } from "./sockets.ts";

const [scale, host, where, ...names] = process.argv.slice(2);
const ports: Ports = where === "here" ? await serve(host) : JSON.parse(where);
const scaled = (count: number) => Math.max(2, Math.round(count * Number(scale)));
const small = new Uint8Array(SMALL);
const tcp = new Client(net, "127.0.0.1", ports.tcp);
const sockets = new Client(rdmaNet as unknown as Net, host, ports.sockets);

function dial(service: keyof typeof SERVICES): Promise<Connection> {
  return connect({ host, port: ports.rdma, privateData: Uint8Array.of(Object.keys(SERVICES).indexOf(service)) });
}

/** The nanoseconds of one operation: the median over runs of many, after two to warm up. */
async function each(usual: number, run: (count: number) => unknown): Promise<number> {
  const count = scaled(usual);
  const times: number[] = [];
  for (let i = 0; i < 7; i++) {
    const began = performance.now();
    await run(count);
    times.push((performance.now() - began) * 1e6 / count);
  }
  return median(times.slice(2));
}

async function trip(peer: Connection): Promise<number> {
  const began = performance.now();
  await peer.send(small);
  if ((await peer.receive())?.length !== SMALL) throw new Error("the echo is wrong");
  return (performance.now() - began) * 1e6;
}

/** The median of round trips on each of `peers` in turn, after as many to warm up. */
async function trips(peers: Connection[], usual: number): Promise<number> {
  const count = scaled(usual);
  const times: number[] = [];
  for (let i = 0; i < 2 * count; i++) times.push(await trip(peers[i % peers.length]));
  return median(times.slice(count));
}

let crowd: Connection[] | undefined;

async function thousand(): Promise<Connection[]> {
  for (crowd ??= []; crowd.length < Math.min(1000, scaled(1000));) crowd.push(await dial("echo"));
  return crowd;
}

/** Awaits each send, and then the sink's word that it has them all. `bytes` is the memory of `message`. */
function flood(peer: Connection, usual: number, bytes: Uint8Array, message: MessagePart = bytes): Promise<number> {
  return each(usual, async (count) => {
    bytes[bytes.length - 1] = 0;
    while (--count > 0) await peer.send(message);
    bytes[bytes.length - 1] = LAST;
    await peer.send(message);
    await peer.receive();
  });
}

const cases: Record<string, () => Promise<number>> = {
  "tcp-trip": async () => each(2000, await tcp.trips(SMALL)),
  "tcp-small": async () => each(10_000, await tcp.writes(SMALL)),
  "tcp-large": async () => each(100, await tcp.writes(LARGE)),
  "tcp-stream": async () => each(2000, await tcp.writes(65_536)),
  "tcp-http": async () => 1e9 / await each(2000, tcp.requests()),
  "socket-trip": async () => each(20_000, await sockets.trips(SMALL)),
  "socket-stream": async () => each(2000, await sockets.writes(65_536)),
  "socket-http": async () => 1e9 / await each(2000, sockets.requests()),
  copy() {
    const [source, target] = [new Uint8Array(LARGE).fill(7), new Uint8Array(LARGE)];
    return each(500, (count) => {
      while (count-- > 0) target.set(source);
    });
  },
  async trip() {
    const peer = await dial("reply");
    return each(20_000, async (count) => {
      while (count-- > 0) await peer.send(small), await peer.receive();
    });
  },
  rate: async () => flood(await dial("fresh"), 100_000, new Uint8Array(SMALL)),
  echo: async () => trips([await dial("echo")], 20_000),
  thousand: async () => trips(await thousand(), 10_000),
  async beside() {
    const [busy, ...others] = await thousand();
    let running = true;
    const traffic = (async () => {
      while (running) await trip(busy);
    })();
    const time = await trips(others, 5000);
    running = false;
    await traffic;
    return time;
  },
  async regions() {
    const peer = await dial("region");
    const region = peer.allocate(LARGE);
    return flood(peer, 500, region.bytes.fill(7), region);
  },
  reused: async () => flood(await dial("reused"), 200, new Uint8Array(LARGE).fill(7)),
  fresh: async () => flood(await dial("fresh"), 100, new Uint8Array(LARGE).fill(7)),
  /** Counts ends of connections, since both are in this process. */
  async idle() {
    for (let ends = 0;; ends += 2) {
      try {
        await dial("echo");
      } catch (error) {
        if (!/ENOMEM/.test(String(error))) throw error;
        return ends;
      }
    }
  },
};

const figures: Record<string, number> = {};
for (const name of names) figures[name] = await cases[name]();
console.log(JSON.stringify(figures));
process.exit(0);
