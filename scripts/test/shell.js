/** A shell on this machine or on each host of a lab, so that many test files share one boot. */
import { mkdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { start } from "../../tests/support/process.js";
import { cliCommand, root } from "../../tests/support/runtimes.js";
import { RECORDS } from "./coverage.js";

/**
 * `timeout` puts the file in a process group of its own, which is ended whole afterwards. Each line that comes back
 * starts with its host's number, then "|" for output or "=" for the exit code.
 */
const PRELUDE = `
host=\${RDMA_LAB_HOST:-1}
log=$(mktemp)
trap 'rm -f "$log"' EXIT
trap 'kill -KILL -$job; exit 1' INT TERM HUP
run() {
  timeout -k 5 "$@" </dev/null >"$log" 2>&1 & job=$!
  wait $job 2>>"$log"; code=$?
  kill -KILL -$job 2>/dev/null
  { cat "$log"; echo; } | sed "s/^/$host|/"
  echo "$host=$code"
}
echo "$host=0"`;

/** Tests change this queue, since adding or deleting one while RDMA CM sends would stop Soft-RoCE's CM for good. */
const netem = (action) =>
  `tc qdisc ${action} dev $RDMA_LAB_INTERFACE root netem limit 100000 rate 0bit reorder 0% || exit`;

/** `npm run versions` names a script that changes each lab before its first test. */
const SET_UP = '[ -z "$TEST_LAB_SET_UP" ] || sh "$TEST_LAB_SET_UP" </dev/null || exit';

/** Several labs run at once. Where they must share cores, two CPUs in each take twice as long as one. */
const LAB_CPUS = availableParallelism() > 4 ? "2" : "1";

/** Seconds beyond a file's own limit after which the whole lab is taken to have hung. */
const SLACK = 60;
const A_DAY = 86_400_000;

const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

export class Shell {
  #labHosts;
  #labDevice;
  #env;
  #child;

  /** With `labHosts` at 0, commands run on this machine. */
  constructor(labHosts, env, labDevice = "rxe") {
    this.#labDevice = labDevice;
    this.#labHosts = labHosts;
    this.#env = env;
  }

  async #collect() {
    const results = Array.from({ length: this.#labHosts || 1 }, () => ({ code: undefined, output: "" }));
    while (results.some(({ code }) => code === undefined)) {
      const [, host, kind, text] = await this.#child.line(/^([12])([|=])(.*)/s);
      if (kind === "=") results[host - 1].code = Number(text);
      else results[host - 1].output += `${text}\n`;
    }
    return results;
  }

  async #open() {
    const lab = ["lab", "--hosts", `${this.#labHosts}`, "--cpus", LAB_CPUS, "--device", this.#labDevice];
    const command = this.#labHosts ? cliCommand("node", [...lab, "--", "sh"]) : ["sh"];
    // A lab caches all but the folder that it starts in, and only what is written there outlasts it.
    mkdirSync(RECORDS, { recursive: true });
    this.#child = start(command, { cwd: RECORDS, env: this.#env, timeout: A_DAY });
    this.#child.send(`cd ${quote(root)}`);
    if (this.#labHosts === 2) this.#child.send(netem("add"));
    if (this.#labHosts) this.#child.send(SET_UP);
    this.#child.send(PRELUDE);
    await this.#collect();
  }

  /**
   * Runs a command on every host at once, for at most `limit` seconds, and gives each host's exit code and output. A
   * lab that does not start or dies is one failed result, and the next command gets a new lab.
   */
  async run(command, limit) {
    let watchdog, began = performance.now();
    const timed = (results) => results.map((result) => ({ ...result, seconds: (performance.now() - began) / 1000 }));
    try {
      if (!this.#child) await this.#open();
      began = performance.now();
      watchdog = setTimeout(() => this.#child.kill(), (limit + SLACK) * 1000);
      // The last file may have left the link dead or slow.
      if (this.#labHosts === 2) this.#child.send(netem("change"));
      this.#child.send(`run ${limit} ${command.map(quote).join(" ")}`);
      return timed(await this.#collect());
    } catch {
      const { code, signal, stderr } = await this.#child.exited;
      this.#child = undefined;
      return timed([{
        code: `the loss of its ${this.#labHosts ? "lab" : "shell"} (${signal ?? code})`,
        output: stderr,
      }]);
    } finally {
      clearTimeout(watchdog);
    }
  }

  async close() {
    this.#child?.end();
    await this.#child?.exited;
  }
}
