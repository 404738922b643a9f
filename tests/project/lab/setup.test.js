import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { prepareKernel } from "#source/cli/lab/kernel";
import { MODULES, packModules } from "#source/cli/lab/modules";
import { findTools, which } from "#source/cli/lab/tools";
import { output, run } from "../../support/process.js";
import { cliCommand, root, runtimes } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";

const { RDMA_LAB_KERNEL: image, RDMA_LAB_MODULES: modules } = process.env;
const prepared = prepareKernel(image && { image, modules });
const tools = findTools();
const NO_KERNEL = { RDMA_LAB_KERNEL: undefined, RDMA_LAB_MODULES: undefined };

/** Runs the lab on a machine where only `programs` are installed, in place of those on PATH and in /usr/sbin. */
function labWithOnly(name, programs, options = []) {
  const bin = scratchFolder(name);
  for (const path of programs) symlinkSync(path, join(bin, path.split("/").at(-1)));
  const env = { ...NO_KERNEL, PATH: bin, XDG_CACHE_HOME: scratchFolder(`${name}-cache`) };
  return run(cliCommand("node", ["lab", ...options, "--", "true"]), { env });
}

/** Lays the prepared kernel out as a distribution would, with a compressed module among the others. */
async function installedKernel(name) {
  const folder = scratchFolder(name);
  const modules = scratchFolder(`${name}/modules`);
  await output([tools.busybox, "cpio", "-i", "-F", prepared.modules], { cwd: modules });
  for (const file of readdirSync(modules)) renameSync(join(modules, file), join(modules, file.replace(/^\d+-/, "")));
  await output(["xz", "-0", join(modules, "rdma_rxe.ko")]);
  const builtIn = ["virtio_pci.ko", "virtio_console.ko"].filter((file) => !readdirSync(modules).includes(file));
  writeFileSync(join(modules, "modules.builtin"), builtIn.join("\n"));
  cpSync(prepared.image, join(folder, "vmlinuz"));
  return { image: join(folder, "vmlinuz"), modules };
}

for (const runtime of runtimes) {
  test(`on ${runtime}, the command gives its version and help`, async () => {
    const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
    assert.equal(await output(cliCommand(runtime, ["--version"])), `${version}\n`);
    assert.match(await output(cliCommand(runtime, ["--help"])), /^Usage: rdma-ffi COMMAND[^]*^ {2}lab /m);
    assert.match(await output(cliCommand(runtime, ["lab", "--help"])), /^Usage: rdma-ffi lab/);
  });
}

test("a mistake in the command line exits with 2 and is named", async () => {
  for (
    const [args, message] of [
      [["constructor"], /unknown command "constructor"/],
      [["lab"], /a shell needs a terminal/],
      [["lab", "--hosts", "2"], /a shell runs on one host/],
      [["lab", "--"], /after "--"/],
      [["lab", "true"], /after "--"/],
      [["lab", "--hosts", "3", "--", "true"], /--hosts must be 1 or 2, not "3"/],
      [["lab", "--cpus", "0", "--", "true"], /--cpus must be 1 or 2, not "0"/],
      [["lab", "--device", "rxe0", "--", "true"], /--device must be rxe or siw, not "rxe0"/],
      [["lab", "--fast", "--", "true"], /--fast/],
      [["lab", "--kernel", "vmlinuz", "--", "true"], /--kernel and --modules go together/],
    ]
  ) {
    const { code, stdout, stderr } = await run(cliCommand("node", args), { env: NO_KERNEL });
    assert.deepEqual({ code, stdout }, { code: 2, stdout: "" });
    assert.match(stderr, message);
  }
});

test("missing tools are named, with the command that installs them", async () => {
  const { code, stderr } = await labWithOnly("no-tools", [tools.ip, tools.rdma]);
  assert.equal(code, 125);
  assert.match(stderr, /cannot find qemu-system-\w+, a statically linked busybox/);
  assert.match(stderr, /sudo apt-get install qemu-system-\w+ busybox-static$/m);
});

test("with no apt, the lab asks for a kernel and modules", async () => {
  const { code, stderr } = await labWithOnly("no-apt", Object.values(tools));
  assert.equal(code, 125);
  assert.match(stderr, /no apt .* --kernel \S+ --modules \S+/);
});

test("a kernel that is missing, lacks a module or does not boot fails the lab with the reason", async () => {
  const kernel = await installedKernel("broken");
  const lacking = scratchFolder("lacking");
  writeFileSync(join(lacking, "modules.builtin"), "virtio_pci.ko\nvirtio_console.ko");
  writeFileSync(kernel.image, "not a kernel");
  for (
    const [image, modules, message] of [
      [`${kernel.image}-absent`, kernel.modules, /--kernel names .*-absent, which does not exist/],
      [kernel.image, scratchFolder("empty"), /has no modules.builtin/],
      [kernel.image, lacking, /has no virtio_net module/],
      [kernel.image, kernel.modules, /stopped unexpectedly[^]*qemu.*kernel/],
    ]
  ) {
    const command = cliCommand("node", ["lab", "--kernel", image, "--modules", modules, "--", "true"]);
    const { code, stderr } = await run(command, { env: { XDG_CACHE_HOME: scratchFolder("broken-cache") } });
    assert.equal(code, 125);
    assert.match(stderr, message);
  }
});

/** A kernel of the release 0.1.2-none that has every module for Soft-iWARP but those `left` out. It cannot boot. */
function madeUpKernel(name, left) {
  const modules = scratchFolder(`${name}-modules`);
  writeFileSync(join(modules, "modules.builtin"), "");
  for (const module of MODULES.siw.filter((module) => !left.includes(module))) {
    writeFileSync(join(modules, `${module}.ko`), `the kernel's own ${module}\0vermagic=0.1.2-none SMP\0`);
  }
  return { modules, options: ["--device", "siw", "--kernel", join(modules, "modules.builtin"), "--modules", modules] };
}

test("a named kernel's own siw is used", () => {
  assert.ok(packModules(madeUpKernel("own", []).modules, "siw").includes("the kernel's own siw"));
});

test("where siw must be built, the lab names what it lacks for that", async () => {
  const { options } = madeUpKernel("no-siw", ["siw"]);
  const knowsAll = join(scratchFolder("knows-all"), "apt-cache");
  writeFileSync(knowsAll, '#!/bin/sh\necho "$3 | 1 | here Packages"\n[ $3 = gcc-99 ] || echo "  Depends: gcc-99"\n', {
    mode: 0o755,
  });
  for (
    const [index, [programs, message]] of [
      [[], /Linux 0.1.2-none has no siw module, and there is no apt .* --kernel and --modules$/m],
      [["apt-get", "apt-cache"].map(which), /apt knows of no linux-headers-0.1.2-none\. Run "sudo apt-get update"/],
      [[which("apt-get"), knowsAll], /cannot find make, tar, xz, gcc-99,[^]*install make tar xz-utils gcc-99$/m],
    ].entries()
  ) {
    const { code, stderr } = await labWithOnly(`build-${index}`, [...Object.values(tools), ...programs], options);
    assert.equal(code, 125);
    assert.match(stderr, message);
  }
});

test("a user who is not root prepares a named kernel once, from two labs at a time", async () => {
  const kernel = await installedKernel("named");
  const installed = scratchFolder("package");
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(installed, name), { recursive: true });
  cpSync(process.execPath, join(installed, "node"));
  const uid = process.getuid() || 65534;
  const asUser = process.getuid() === 0 ? ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, "--clear-groups"] : [];
  const cwd = scratchFolder("home");
  const env = { HOME: cwd, XDG_CACHE_HOME: undefined, RDMA_LAB_KERNEL: kernel.image, RDMA_LAB_MODULES: kernel.modules };
  const lab = (...command) =>
    run([...asUser, join(installed, "node"), join(installed, "dist/cli.js"), "lab", "--", ...command], {
      cwd,
      env,
      timeout: 400_000,
    });

  const [first, second] = await Promise.all([lab("sh", "-c", "ibv_devices >found; kill -SEGV $$"), lab("./absent")]);
  assert.match(first.stderr + second.stderr, /preparing a kernel in .*\/home\/\.cache\/rdma-ffi/);
  assert.equal(first.code, 139);
  assert.match(readFileSync(join(cwd, "found"), "utf8"), /rxe0/);
  assert.equal(statSync(join(cwd, "found")).uid, uid);
  assert.equal(second.code, 127);
  assert.match(second.stderr, /absent.*No such file/);
  assert.equal(readdirSync(join(cwd, ".cache/rdma-ffi")).length, 1);
});
