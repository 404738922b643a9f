import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { findTools } from "#source/cli/lab/tools";
import { run, start } from "../../support/process.js";
import { scratchFolder } from "../../support/scratch.js";

const PROGRAM = `
import { prepareKernel } from "#source/cli/lab/kernel";
import { runLab } from "#source/cli/lab/lab";
const { RDMA_LAB_KERNEL: image, RDMA_LAB_MODULES: modules } = process.env;
const kernel = prepareKernel(image && { image, modules });
process.exitCode = await runLab({ device: "rxe", hosts: 1, cpus: 2, kernel, ...JSON.parse(process.argv[1]) });
`;

/** The command line of a lab with this `plan`, whose QEMU is a script that runs `prelude` and then the real one. */
function labWith(name, prelude, plan) {
  const [tools, qemu] = [findTools(), join(scratchFolder(name), "qemu")];
  writeFileSync(qemu, `#!/bin/sh\n${prelude}\nexec ${tools.qemu} "$@"\n`, { mode: 0o755 });
  const argument = JSON.stringify({ ...plan, tools: { ...tools, qemu } });
  return [process.execPath, "--input-type=module", "--eval", PROGRAM, argument];
}

test("where KVM opens and cannot run the kernel, the lab says so and emulates", async () => {
  const pauses = 'echo "half a line of the console KVM internal error. Suberror: 1" >&2; exec sleep 1000';
  const prelude = `case " $* " in *" -accel kvm "*) ${pauses} ;; esac`;
  const { code, stdout, stderr } = await run(labWith("broken-kvm", prelude, { command: ["echo", "ran"], kvm: true }));
  assert.deepEqual({ code, stdout }, { code: 0, stdout: "ran\n" });
  assert.match(stderr, /KVM cannot run the kernel, so it is emulated/);
});

const noTsc = process.arch !== "x64" && "this processor has no TSC";

test("a guest keeps time though its kernel has mistaken the rate of the TSC", { skip: noTsc }, async (t) => {
  const prelude = `for word; do
    shift
    case $word in console=*) word="$word tsc_early_khz=400000" ;; esac
    set -- "$@" "$word"
  done`;
  const command = ["sh", "-c", "dmesg | grep 'tsc: Detected'; echo ready; read go; sleep 2; echo slept"];
  const lab = start(labWith("wrong-rate", prelude, { command, kvm: false }), { t });
  await lab.line(/^ready$/);
  assert.match(lab.stdout, /Detected 400\.000 MHz/);
  const began = performance.now();
  lab.end("go\n");
  await lab.line(/^slept$/);
  // Load can only lengthen this.
  const elapsed = performance.now() - began;
  assert.ok(elapsed > 1950, `the guest's two seconds took ${elapsed} ms`);
  assert.equal((await lab.exited).code, 0);
});
