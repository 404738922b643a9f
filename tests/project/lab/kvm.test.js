import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { findTools } from "#source/cli/lab/tools";
import { run } from "../../support/process.js";
import { scratchFolder } from "../../support/scratch.js";

/** Runs a lab that tries KVM whatever the processor, with the QEMU that its argument names. */
const PROGRAM = `
import { prepareKernel } from "#source/cli/lab/kernel";
import { runLab } from "#source/cli/lab/lab";
import { findTools } from "#source/cli/lab/tools";
const { RDMA_LAB_KERNEL: image, RDMA_LAB_MODULES: modules } = process.env;
const [kernel, tools] = [prepareKernel(image && { image, modules }), { ...findTools(), qemu: process.argv[1] }];
process.exitCode = await runLab({ command: ["echo", "ran"], device: "rxe", hosts: 1, kvm: true, tools, kernel });
`;

test("where KVM opens and cannot run the kernel, the lab says so and emulates", async () => {
  const qemu = join(scratchFolder("broken-kvm"), "qemu");
  const pauses = 'echo "half a line of the console KVM internal error. Suberror: 1" >&2; exec sleep 1000';
  const script = `#!/bin/sh\ncase " $* " in *" -accel kvm "*) ${pauses} ;; esac\nexec ${findTools().qemu} "$@"\n`;
  writeFileSync(qemu, script, { mode: 0o755 });
  const { code, stdout, stderr } = await run([process.execPath, "--input-type=module", "--eval", PROGRAM, qemu]);
  assert.deepEqual({ code, stdout }, { code: 0, stdout: "ran\n" });
  assert.match(stderr, /KVM cannot run the kernel, so it is emulated/);
});
