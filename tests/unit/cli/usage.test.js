import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "node:test";
import { output, run } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

const printed = (...args) => output(cliCommand(runtime, args));

test("no command, and help, list the commands", async () => {
  const help = await printed();
  assert.deepEqual(help.match(/(?<=^ {2})[a-z]+/gm), ["devices", "doctor", "lab", "perf"]);
  assert.equal(await printed("help"), help);
  assert.match(await printed("help", "lab"), /^Usage: rdma-ffi lab/);
});

test("-v gives the version", async () => {
  assert.equal(await printed("-v"), `${JSON.parse(readFileSync("package.json", "utf8")).version}\n`);
});

test("a mistyped word gets the nearest right one, and one that is near nothing gets no guess", async () => {
  const mistakes = [
    [["docter"], 'rdma-ffi: unknown command "docter". Did you mean doctor?'],
    [["help", "pref"], 'rdma-ffi: unknown command "pref". Did you mean perf?'],
    [["dev"], 'rdma-ffi: unknown command "dev". Did you mean devices?'],
    [["version"], 'rdma-ffi: unknown command "version". Did you mean --version?'],
    [["install"], 'rdma-ffi: unknown command "install"'],
    [["--hlep"], 'rdma-ffi: unknown option "--hlep". Did you mean --help?'],
    [["perf", "--report-gbits"], 'rdma-ffi perf: unknown option "--report-gbits". Did you mean --report_gbits?'],
    [["perf", "-aF", "--iter=5"], 'rdma-ffi perf: unknown option "--iter". Did you mean --iters?'],
    [["perf", "-z"], 'rdma-ffi perf: unknown option "-z"'],
    [["devices", "-device", "rxe0"], 'rdma-ffi devices: unknown option "-device". Did you mean --device?'],
    [["doctor", "--jsno"], 'rdma-ffi doctor: unknown option "--jsno". Did you mean --json?'],
    [["doctor", "--timeout", "5"], "rdma-ffi doctor: --timeout goes with --full"],
    [
      ["doctor", "--full", "--timeout", "soon"],
      'rdma-ffi doctor: --timeout must be from 1 to 86400 seconds, not "soon"',
    ],
    [["lab", "--host", "2", "--", "true"], 'rdma-ffi lab: unknown option "--host". Did you mean --hosts?'],
  ];
  for (const [args, message] of mistakes) {
    const { code, stdout, stderr } = await run(cliCommand(runtime, args));
    assert.deepEqual([code, stdout, stderr.split("\n")[0]], [2, "", message]);
  }
});
