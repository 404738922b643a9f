/** Runs perftest, rstream and `rdma-ffi perf`, and reads their figures. */
import { readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isListening } from "../tests/support/kernel.js";
import { output, start } from "../tests/support/process.js";
import { cliCommand, type Runtime } from "../tests/support/runtimes.js";

const PORT = 18515;
const PATIENCE = { timeout: 600_000 };
const LISTENING = new RegExp(`:${PORT.toString(16).toUpperCase()} 0+:0000 0A `);

const WRITES = 5_000_000;
const COMMON = [`--port=${PORT}`, "--CPU-freq"];

/** Where both ends run. */
interface Place {
  flags: string[];
  host: string;
  env?: Record<string, string>;
}

/** GID 1 is the lab's IPv4 address. */
const lab = (): Place => ({ flags: ["--ib-dev=rxe0", "--gid-index=1"], host: process.env.RDMA_LAB_ADDRESS! });

/** Runs `command` as a server, and with this host's address as its client. Gives the client's output. */
async function pair(command: string[], { flags, host, env }: Place = lab()): Promise<string> {
  const server = start([...command, ...COMMON, ...flags], { ...PATIENCE, env });
  const failed = server.exited.then(({ code, stderr }) => code === 0 ? "" : `${command.join(" ")} failed\n${stderr}`);
  while (!["tcp", "tcp6"].some((name) => LISTENING.test(readFileSync(`/proc/net/${name}`, "utf8")))) {
    const failure = await Promise.race([failed, sleep(20)]);
    if (failure !== undefined) throw new Error(failure);
  }
  const text = await output([...command, ...COMMON, ...flags, host], { ...PATIENCE, env });
  if (await failed) throw new Error(await failed);
  return text;
}

/** The median latency in nanoseconds, or the average bandwidth in MiB/s, by perftest. */
export async function perftest(test: string, iterations: number): Promise<number> {
  const text = await pair([`ib_${test}`, `--iters=${iterations}`]);
  // Its MB are of 2^20 bytes.
  return test.endsWith("lat") ? column(text, 4) * 1000 : column(text, 3);
}

function column(text: string, index: number): number {
  const figure = Number(/#bytes.*\n(.*)/.exec(text)?.[1].trim().split(/\s+/)[index]);
  if (!(figure > 0)) throw new Error(`perftest gave no figure\n${text}`);
  return figure;
}

/** The same figures by `rdma-ffi perf`, for several tests. */
export async function perf(runtime: Runtime, tests: string[], iterations: number, warmUp: number) {
  // perftest sends nothing inline on a device that it does not know, such as this one.
  const inline = tests.some((test) => /^(send|write)/.test(test)) ? ["--inline_size=0"] : [];
  const args = ["perf", tests.join(), `--iters=${iterations}`, `--warm-up=${warmUp.toFixed(3)}`, ...inline, "--json"];
  const results: { test: string; median: number; bytesPerSecond: number }[] = JSON.parse(
    await pair(cliCommand(runtime, args)),
  );
  return Object.fromEntries(
    results.map(({ test, median, bytesPerSecond }) => [
      test,
      test.endsWith("lat") ? median * 1000 : bytesPerSecond / 2 ** 20,
    ]),
  );
}

/** The mean latency of a connection's 64-byte messages, in nanoseconds. */
export async function connectionLatency(runtime: Runtime, iterations: number, warmUp: number): Promise<number> {
  const args = [
    "perf",
    "connection_lat",
    "--size=64",
    `--iters=${iterations}`,
    `--warm-up=${warmUp.toFixed(3)}`,
    "--json",
  ];
  return JSON.parse(await pair(cliCommand(runtime, args)))[0].average * 1000;
}

/** The same for rsockets, with blocking calls. */
export async function rstream(iterations: number): Promise<number> {
  const host = process.env.RDMA_LAB_ADDRESS!;
  const command = ["rstream", "-T", "b", "-S", "64", "-C", "1", "-I", String(iterations), "-p", String(PORT)];
  const server = start([...command, "-b", host], PATIENCE);
  while (!await isListening(PORT)) {
    const ended = await Promise.race([server.exited, sleep(100)]);
    if (ended) throw new Error(`rstream failed\n${ended.stderr}`);
  }
  const text = await output([...command, "-s", host], PATIENCE);
  await server.exited;
  const figure = Number(/([\d.]+)\s*$/.exec(text)?.[1]) * 1000;
  if (!(figure > 0)) throw new Error(`rstream gave no figure\n${text}`);
  return figure;
}

/** Millions of 8-byte writes a second on the stand-in that `env` leads to, by perftest or by `rdma-ffi perf`. */
export async function messageRate(who: Runtime | "perftest", scale: number, env: Record<string, string>) {
  const place = { flags: ["--ib-dev=mlx5_0"], host: "127.0.0.1", env };
  const flags = ["--size=8", `--iters=${Math.ceil(WRITES * scale / 100) * 100}`];
  if (who !== "perftest") {
    const own = [`--warm-up=${(0.2 * scale).toFixed(3)}`, `--source_ip=${place.host}`, "--json"];
    return JSON.parse(await pair(cliCommand(who, ["perf", "write_bw", ...flags, ...own]), place))[0]
      .operationsPerSecond / 1e6;
  }
  return column(await pair(["ib_write_bw", ...flags, "--noPeak"], place), 4);
}
