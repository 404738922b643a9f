/** The rows of the table of connections, and their targets. */
import { readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { link } from "../../tests/c/compile.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { output, start } from "../../tests/support/process.js";
import { root, type Runtime, scriptCommand } from "../../tests/support/runtimes.js";
import { atMost, inTurn, type Sample, type Settings, type Subject, type Suite, type Target } from "../rows.ts";

type Figures = Record<string, number>;

/** A time of at most one `part`th of the baseline's. */
const share = (part: number): Target => ({ text: `≤ 1/${part}`, holds: ({ ratio }) => ratio!.median <= 1 / part });

/** Each row is a case of worker.ts. `baseline` is the case that it is held against in one thread. */
const ROWS: Record<string, { work: string; baseline: string; target?: Target; unit?: Subject["unit"] }> = {
  trip: { work: "Round trip, 64 bytes", baseline: "tcp-trip", target: share(20) },
  rate: { work: "Awaited 64-byte messages, each", baseline: "tcp-small", target: share(6) },
  echo: { work: "Round trip to an echo loop", baseline: "tcp-trip", target: share(10) },
  thousand: { work: "The same, 1,000 connections in turn", baseline: "tcp-trip", target: share(4) },
  beside: { work: "The same, beside a busy connection", baseline: "tcp-trip", target: share(2) },
  regions: { work: "1 MiB, region to region", baseline: "copy", target: atMost(1.3) },
  reused: { work: "1 MiB, array to reused array", baseline: "copy", target: atMost(4) },
  fresh: { work: "1 MiB, array to fresh array", baseline: "copy" },
  "socket-trip": { work: "Socket round trip, 64 bytes", baseline: "tcp-trip", target: share(5) },
  "socket-stream": { work: "Socket writes of 64 KiB, each", baseline: "tcp-stream", target: share(3) },
  "socket-http": { work: "HTTP on a socket, kept alive", baseline: "tcp-http", unit: "requests/s" },
};

const APART = "two-";
export const CONNECTION_ROWS = [...Object.keys(ROWS), "idle", ...Object.keys(ROWS).map((id) => APART + id)];

/** Any address will do for the copier. The other is that of the stand-in's first device. */
const [COPIER_HOST, STAND_IN_HOST] = ["192.0.2.1", "198.18.0.1"];
const denoFlags = ["--allow-net", "--allow-env", "--allow-read"];
const timeout = 600_000;

function buildCopier(): string {
  const [sources, folder] = ["bench/connections/copier", "build/bench/copier"].map((path) => join(root, path));
  link(folder, "libibverbs.so.1", readdirSync(sources).map((name) => join(sources, name)));
  rmSync(join(folder, "librdmacm.so.1"), { force: true });
  symlinkSync("libibverbs.so.1", join(folder, "librdmacm.so.1"));
  return folder;
}

export function connectionSuites({ runtimes, scale }: Settings, names: string[]): Suite[] {
  const copier = { LD_LIBRARY_PATH: buildCopier() };

  async function work(
    runtime: Runtime,
    env: Record<string, string>,
    host: string,
    ports: string,
    cases: string[],
  ): Promise<Figures> {
    const args = [String(scale), host, ports, ...cases];
    const command = scriptCommand(runtime, "bench/connections/worker.ts", args, { denoFlags });
    return JSON.parse(await output(command, { env, timeout }));
  }

  const inOneThread = (runtime: Runtime, cases: string[]) => work(runtime, copier, COPIER_HOST, "here", cases);

  async function inTwoProcesses(runtime: Runtime, cases: string[]): Promise<Figures> {
    const { env, remove } = createFabric();
    const command = scriptCommand(runtime, "bench/connections/serve.ts", [STAND_IN_HOST], { denoFlags });
    const server = start(command, { env, timeout });
    try {
      return await work(runtime, env, STAND_IN_HOST, (await server.line(/\{.*\}/))[0], cases);
    } finally {
      server.kill("SIGKILL");
      await server.exited;
      remove();
    }
  }

  /** Each row has a new process, in which its baseline is measured just before it. */
  function suite(name: string): Suite {
    const apart = name.startsWith(APART);
    const id = apart ? name.slice(APART.length) : name;
    const row = ROWS[id];
    const baseline = apart && row.baseline === "copy" ? "tcp-large" : row.baseline;
    const subject = {
      id: name,
      work: `${row.work}${apart ? ", two processes" : ""}`,
      unit: row.unit ?? "ns",
      against: baseline === "copy" ? "one copy" : "TCP",
      target: apart ? undefined : row.target,
    } as const;
    return async (round) => {
      const measure = apart ? inTwoProcesses : inOneThread;
      // Deno's node:http keeps no connection alive on a socket that is not its own.
      const able = runtimes.filter((runtime) => id !== "socket-http" || runtime !== "deno");
      const figures = await inTurn(round, able, (runtime) => measure(runtime, [baseline, id]));
      return able.map((runtime): [Subject, Sample] => [
        { ...subject, runtime },
        { value: figures[runtime][id], baseline: figures[runtime][baseline] },
      ]);
    };
  }

  const idle: Suite = async (round) => {
    const env = { ...copier, COPIER_MEMLOCK: String(8 << 20) };
    const figures = await inTurn(round, runtimes, (runtime) => work(runtime, env, COPIER_HOST, "here", ["idle"]));
    const target: Target = { text: "≥ 250", holds: ({ value }) => value.median >= 250 };
    return runtimes.map((runtime): [Subject, Sample] => [
      { id: "idle", work: "Idle connections in 8 MiB of memlock", runtime, unit: "connections", target },
      { value: figures[runtime].idle },
    ]);
  };

  return names.map((name) => name === "idle" ? idle : suite(name));
}
