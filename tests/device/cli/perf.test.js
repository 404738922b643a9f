import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import process from "node:process";
import test from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { listCmAddresses, openDevice } from "rdma-ffi";
import { run } from "#source/cli/perf/mod";
import { start } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

const device = openDevice();
const { port: portNumber, mtu } = device.queryPort();
// Connections need an address that is on the device.
const host = device.queryGids().map(({ gid }) => /\d+\.\d+\.\d+\.\d+/.exec(gid)?.[0]).find(Boolean);
const packetCounter = `/sys/class/infiniband/${device.name}/ports/${portNumber}/hw_counters/sent_pkts`;
device.close();

const LOOPBACK = "127.0.0.1";
const WAITING = /^Waiting for a client on port (\d+)$/;
const words = (line) => line.split(" ");
const serving = (line, address = LOOPBACK) => [...words(line), "-p", "0", "--source_ip", address];

/** Calls `body` with some members of `object` replaced. */
async function replacing(object, members, body) {
  const old = Object.keys(members).map((name) => [name, object[name]]);
  const define = ([name, value]) => Object.defineProperty(object, name, { value, configurable: true, writable: true });
  Object.entries(members).forEach(define);
  try {
    return await body();
  } finally {
    old.forEach(define);
  }
}

/** Calls `body`, which runs the command in this process, with a promise of its server's port. Keeps its output. */
async function printed(body) {
  const out = [];
  let error;
  const listening = new Promise((resolve) => error = (text) => WAITING.test(text) && resolve(WAITING.exec(text)[1]));
  return { result: await replacing(console, { log: (text) => out.push(text), error }, () => body(listening)), out };
}

const onTerminal = (write, body) => replacing(process.stderr, { isTTY: true, write }, body);

/** Runs both sides here. They take turns, which is slow for a ping-pong, but spares a runtime's start. */
function both(server, client = server) {
  return printed(async (listening) => {
    const outcome = (promise) => promise.catch((error) => error.message);
    const served = outcome(run(serving(server)));
    const port = await Promise.race([listening, served.then(assert.fail)]);
    return Promise.all([served, outcome(run([...words(client), "-p", port, LOOPBACK]))]);
  });
}

async function results(line) {
  const { result, out } = await both(`${line} --json`);
  assert.deepEqual(result, [0, 0]);
  assert.deepEqual(JSON.parse(out[0]), JSON.parse(out[1]));
  return JSON.parse(out[0]);
}

async function childServer(t, line, address) {
  const server = start(cliCommand(runtime, ["perf", ...serving(line, address)]), { t, timeout: 600_000 });
  return { server, port: (await server.line(WAITING, "stderr"))[1] };
}

function expectedColumns(result) {
  const counts = { "#bytes": String(result.bytes), "#iterations": String(result.iterations) };
  if (result.test.endsWith("bw")) {
    return {
      ...counts,
      "BW peak[MiB/sec]": result.test === "connection_bw" ? "-" : (result.peakBytesPerSecond / 2 ** 20).toFixed(2),
      "BW average[MiB/sec]": (result.bytesPerSecond / 2 ** 20).toFixed(2),
      "MsgRate[Mpps]": (result.bytesPerSecond / result.bytes / 1e6).toFixed(6),
    };
  }
  return {
    ...counts,
    "t_min[usec]": result.min.toFixed(2),
    "t_max[usec]": result.max.toFixed(2),
    "t_typical[usec]": result.median.toFixed(2),
    "t_avg[usec]": result.average.toFixed(2),
    "t_stdev[usec]": result.deviation.toFixed(2),
    "99% percentile[usec]": result.p99.toFixed(2),
    "99.9% percentile[usec]": result.p999.toFixed(2),
  };
}

test("every test runs between two processes, and the server prints the figures in perftest's columns", async (t) => {
  const operations = ["send", "write", "read", "atomic", ...host ? ["connection"] : []];
  const tests = operations.flatMap((name) => [`${name}_lat`, `${name}_bw`]);
  const { server, port } = await childServer(t, tests.join(), host);
  // More round trips than a write's one-byte mark can count, and than there are receives.
  const line = `${tests} -n 300 -s 64 -r 200 --warm-up 0.01 --json -p ${port} ${host ?? LOOPBACK}`;
  const found = JSON.parse((await printed(() => run(words(line)))).out[0]);
  const { code, stdout } = await server.exited;
  assert.equal(code, 0);
  assert.deepEqual(found.map((result) => result.test), tests);

  stdout.trim().split("\n\n").forEach((table, i) => {
    const { test, bytes, iterations, min, median, average, p99, p999, max, operationsPerSecond } = found[i];
    const [titles, cells] = table.split("\n").slice(-2).map((line) => line.trim().split(/  +/));
    assert.deepEqual(Object.fromEntries(titles.map((title, i) => [title, cells[i]])), expectedColumns(found[i]));
    assert.deepEqual([bytes, iterations], [test.startsWith("atomic") ? 8 : 64, 300], test);
    assert.ok(operationsPerSecond > 0, test);
    if (test.endsWith("bw")) return;
    assert.ok(0 < min && min <= median && median <= p99 && p99 <= p999 && p999 <= max, test);
    const legs = /^(read|atomic)/.test(test) ? 1 : 2;
    assert.equal(Math.round(average * legs * operationsPerSecond), 1e6, test);
  });
  assert.equal(stdout.match(/#bytes/g).length, tests.length);
});

test("a sweep reports each size from 2 bytes to 8 MiB", async () => {
  const found = await results("write_bw -a -n 5 --warm-up 0");
  const expected = Array.from({ length: 23 }, (_, i) => [2 << i, 5]);
  assert.deepEqual(found.map(({ bytes, iterations }) => [bytes, iterations]), expected);
});

test("the device sends the packets that are reported", {
  skip: !existsSync(packetCounter) && "the device does not count its packets",
}, async () => {
  // The kernel keeps a counter's value for 10 ms.
  const packets = () => sleep(30).then(() => Number(readFileSync(packetCounter, "utf8")));
  const before = await packets();
  const [{ iterations }] = await results("write_bw -s 4K -m 256 -n 21 -q 2 -Q 8 --warm-up 0");
  assert.equal(iterations, 42);
  assert.ok(await packets() - before >= 42 * 4096 / 256);
});

test("lists, moderation and several queue pairs lose nothing, both ways at once", async () => {
  const flags = "-b -q 3 -l 4 -Q 8 -t 16 -r 64 -n 44 -s 8 -I 8 -o 2 -A CMP_AND_SWAP -m 512 --warm-up 0";
  const found = await results(`send_bw,atomic_bw ${flags}`);
  assert.deepEqual(found.map(({ iterations }) => iterations), [2 * 3 * 44, 2 * 3 * 44]);
  const [send, atomic] = found.map(({ settings }) => settings);
  const asked = { mtu: 512, queuePairs: 3, sendDepth: 16, postList: 4, signalEvery: 8, maxInline: 8, receiveDepth: 64 };
  assert.deepEqual(send, { ...send, ...asked });
  assert.equal(atomic.readDepth, 2);
});

test("--rdma_cm connects through RDMA CM, and refuses the flags that choose a path", {
  skip: listCmAddresses().length === 0 && "the device has no IP address",
}, async () => {
  const found = await results("send_bw,read_bw -R -q 2 -n 10 -s 64 -o 2 --warm-up 0");
  assert.deepEqual(found.map(({ iterations }) => iterations), [20, 20]);
  assert.equal(found[1].settings.readDepth, 2);
  const { result: [server, client] } = await both("read_bw", "read_bw -R -S 1");
  assert.match(client, /^--sl does not apply: RDMA CM chooses the path/);
  assert.equal(server, `on the client: ${client}`);
});

test("a timed run ends by itself, and shows its progress on a terminal", async () => {
  const progress = [];
  const [latency, bandwidth] = await onTerminal(
    (text) => progress.push(text),
    () => results("read_lat,write_bw -D 0.1 -s 2 -q 2 --warm-up 0"),
  );
  assert.deepEqual([latency.median, bandwidth.peakBytesPerSecond], [null, null]);
  assert.ok(latency.iterations > 0 && latency.average > 0);
  assert.ok(bandwidth.iterations > 0 && bandwidth.iterations % 100 === 0);
  assert.ok(progress.some((text) => text.startsWith("\rwrite_bw, 2 bytes: 100%")), progress.join());
});

test("--report_gbits changes the unit, under the settings that were used", async () => {
  const { out } = await both("read_bw -n 5 --warm-up 0 --report_gbits");
  assert.match(out[0], new RegExp(`MTU +: ${mtu}\\n.*BW peak\\[Gb/sec] +BW average\\[Gb/sec]`, "s"));
});

test("a failure on one side is reported on both", async () => {
  const message = "the server was started with --size 4, and the client with --size 8";
  assert.deepEqual((await both("send_lat -s 4", "send_lat -s 8")).result, [message, `on the server: ${message}`]);
  const { result: [server, client] } = await both("send_lat", "send_lat -x 255");
  assert.match(client, /gidIndex/);
  assert.equal(server, `on the client: ${client}`);
});

test("a client that spins on its memory notices when its server is killed", async (t) => {
  const { server, port } = await childServer(t, "write_lat");
  const client = () => run(words(`write_lat -D 600 --warm-up 0 -p ${port} ${LOOPBACK}`));
  await assert.rejects(onTerminal(() => server.kill(), client), /the server went away|IBV_WC_/);
});

test("a peer that is another program, a port in use and a missing server are each explained", async () => {
  const stranger = createServer((socket) => socket.on("error", () => {}).resume().end("6.06\0")).listen(0, LOOPBACK);
  await once(stranger, "listening");
  const { port } = stranger.address();
  const client = () => run(words(`send_lat -p ${port} ${LOOPBACK}`));
  await assert.rejects(client, /the server is not this version of rdma-ffi perf/);
  await assert.rejects(run(words(`send_lat -p ${port} --source_ip ${LOOPBACK}`)), /another program has that port/);
  await once(stranger.close(), "close");
  await assert.rejects(client, /start the server first/);

  await printed(async (listening) => {
    const refused = assert.rejects(run(serving("send_lat")), /the client is not this version of rdma-ffi perf/);
    connect(Number(await listening), LOOPBACK).on("error", () => {}).resume().end("6.06\0");
    await refused;
  });
});
