/**
 * Runs the self-tests in another process. A driver can crash its caller or block it inside a call, and a thread would
 * survive neither.
 */
import { type ChildProcess, fork } from "node:child_process";
import process from "node:process";
import type { Target } from "./rig.ts";
import { FEATURES, type Job, type Outcome, WORKER_VARIABLE } from "./worker.ts";

/** A runtime can take many seconds to start under emulation. */
const START_LIMIT = 120;
const KEPT_MESSAGES = 600;

/** The outcome of one self-test on one port. */
export interface Result extends Outcome {
  device: string;
  port: number;
  name: string;
}

class Worker {
  readonly #child: ChildProcess;
  #messages = "";
  #settle: (outcome: Outcome) => void = () => {};
  #ended?: Outcome;

  constructor(program: string) {
    this.#child = fork(program, ["doctor", "--full"], {
      env: { ...process.env, [WORKER_VARIABLE]: "1" },
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    // A runtime's account of a crash begins with the reason.
    this.#child.stderr!.on("data", (text) => this.#messages = (this.#messages + text).slice(0, KEPT_MESSAGES));
    this.#child.on("message", (outcome) => this.#settle(outcome as Outcome));
    const end = (detail: string) => this.#settle(this.#ended ??= { status: "failed", detail });
    this.#child.on("error", ({ message }) => end(`its process failed: ${message}`));
    this.#child.on("close", (code, signal) => end(`its process ended with ${signal ?? `exit code ${code}`}`));
  }

  /** Gives the outcome of a job, or with none, of starting. A failure includes what the provider printed. */
  async answer(seconds: number, job?: Job): Promise<Outcome> {
    let timer;
    const { status, detail } = this.#ended ?? await new Promise<Outcome>((resolve) => {
      this.#settle = resolve;
      timer = setTimeout(() => resolve({ status: "failed", detail: `it did not end in ${seconds} s` }), seconds * 1000);
      if (job) this.#child.send(job);
    });
    clearTimeout(timer);
    const messages = status === "failed" ? this.#messages.trim() : "";
    this.#messages = "";
    return { status, detail: messages ? `${detail}\n${messages}` : detail };
  }

  /** Does not wait, since a process that is stuck in the kernel may never end. */
  stop(): void {
    this.#child.kill("SIGKILL");
    this.#child.stderr!.destroy();
    if (this.#child.connected) this.#child.disconnect();
    this.#child.unref();
  }
}

/** Runs every self-test on a port. `program` is the command's own file, and each test has `seconds` to end. */
export async function* selfTest(target: Target, program: string, seconds: number): AsyncGenerator<Result> {
  let worker: Worker | undefined;
  try {
    for (const name of FEATURES) {
      let outcome = worker ? undefined : await (worker = new Worker(program)).answer(START_LIMIT);
      if (outcome?.status !== "failed") outcome = await worker.answer(seconds, { target, name });
      // Whatever a failed test has left behind must not fail the next.
      if (outcome.status === "failed") worker = void worker.stop();
      yield { device: target.device, port: target.port, name, ...outcome };
    }
  } finally {
    worker?.stop();
  }
}
