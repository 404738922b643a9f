/** Starts the processes that measure, on libmlx5 over the stand-in's hollow card. Each measurement has a new one. */
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { spawnSync } from "node:child_process";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { compile } from "../../tests/c/compile.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { output, run } from "../../tests/support/process.js";
import { root, type Runtime, scriptCommand } from "../../tests/support/runtimes.js";
import { median } from "../rows.ts";
import { messageRate } from "../tools.ts";

/** What runs a loop: the library on a runtime, or a baseline. */
export type Contestant = Runtime | "c" | "pyverbs";

/** How a script gets the library, if it does. */
export type Start = "empty" | "package" | "source";

const MILLISECONDS = 80;
const HEAP_OPERATIONS = 3_000_000;
const STARTS = 3;
const COLLECTION = / ms: (Scavenge|Mark-|Minor)|=> (Eden|Full)Collection/g;
const OPENING = (from: string) => `import { openDevice } from ${JSON.stringify(from)};\nopenDevice().close();\n`;

export class Processes {
  readonly #scale: number;
  readonly #env: Record<string, string>;
  readonly #baseline = join(root, "build/bench/baseline");
  /** A user's project, with the package installed. */
  readonly #project = mkdtempSync(join(tmpdir(), "rdma-ffi-bench-"));

  constructor(scale: number) {
    const fabric = createFabric({ card: "hollow" });
    this.#scale = scale;
    this.#env = fabric.env;
    process.on("exit", () => (fabric.remove(), rmSync(this.#project, { recursive: true })));
    compile(this.#baseline, [join(root, "bench/native/baseline.c")], ["-libverbs", "-lmlx5"]);

    const modules = join(this.#project, "node_modules");
    for (const name of ["package.json", "dist"]) {
      cpSync(join(root, name), join(modules, "rdma-ffi", name), { recursive: true });
    }
    symlinkSync(join(root, "node_modules/koffi"), join(modules, "koffi"));
    const files = {
      "package.json": JSON.stringify({ type: "module", dependencies: { "rdma-ffi": "*" } }),
      "empty.js": "",
      "package.js": OPENING("rdma-ffi"),
      "source.js": OPENING(join(root, "mod.ts")),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(this.#project, name), text);
  }

  /** The nanoseconds per operation of each of `cases`, all in one process. */
  async time(contestant: Contestant, cases: string[]): Promise<Record<string, number>> {
    const args = [String(MILLISECONDS * this.#scale), ...cases];
    const command = contestant === "c" ? [this.#baseline, ...args] : contestant === "pyverbs"
      // It is installed for the distribution's own Python.
      ? ["/usr/bin/python3", join(root, "bench/native/pyverbs_loops.py"), ...args]
      : scriptCommand(contestant, "bench/native/worker.ts", args);
    return JSON.parse(await output(command, { env: this.#env }));
  }

  messageRate(who: Runtime | "perftest"): Promise<number> {
    return messageRate(who, this.#scale, this.#env);
  }

  /** How many bytes the heap grows by over the fast-path operations, and how often it is collected meanwhile. */
  async heap(runtime: Runtime, way: "lists" | "builders" | "dc"): Promise<{ growth: number; collections: number }> {
    const count = String(10 * Math.ceil(HEAP_OPERATIONS * this.#scale / 10));
    const flags = ["--expose-gc", "--trace-gc"];
    const denoFlags = [`--v8-flags=${flags}`];
    const command = scriptCommand(runtime, "bench/native/heap.ts", [count, way], { denoFlags })
      .toSpliced(1, 0, ...{ deno: [], bun: flags.slice(0, 1), node: flags }[runtime]);
    const { code, stdout, stderr } = await run(command, { env: { ...this.#env, BUN_JSC_logGC: "1" } });
    if (code !== 0) throw new Error(`${command.join(" ")} failed\n${stderr}`);
    const section = (name: string) => {
      const pattern = new RegExp(`^begin ${name}$(.*)^end ${name} (-?\\d+)$`, "ms");
      const [, log, growth] = pattern.exec(runtime === "bun" ? stderr : stdout)!;
      return { growth: Number(growth), collections: log.match(COLLECTION)?.length ?? 0 };
    };
    if (section("keeping").growth < 2 ** 20 || section("dropping").collections === 0) {
      throw new Error(`${runtime} did not show the growth and collections of a loop that allocates`);
    }
    return section("operations");
  }

  /** The milliseconds from starting each script to its exit: the median of a few, after one to fill the caches. */
  start(runtime: Runtime, scripts: Start[]): Record<string, number> {
    const once = (script: Start): number => {
      const [program, ...args] = scriptCommand(runtime, join(this.#project, `${script}.js`));
      const began = performance.now();
      const { status, stderr } = spawnSync(program, args, {
        cwd: this.#project,
        // Parsing extra certificates would make Node's empty script several times slower, and flatter the ratio.
        env: { ...process.env, ...this.#env, NODE_EXTRA_CA_CERTS: "" },
      });
      if (status !== 0) throw new Error(`${script}.js failed on ${runtime}\n${stderr}`);
      return performance.now() - began;
    };
    const times = Array.from({ length: 1 + Math.ceil(STARTS * this.#scale) }, () => scripts.map(once)).slice(1);
    return Object.fromEntries(scripts.map((script, i) => [script, median(times.map((each) => each[i]))]));
  }
}
