import { createHash } from "node:crypto";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";
import { dependencies, progress, unpack } from "./apt.ts";
import { type DeviceKind, filesUnder, MODULES, packModules } from "./modules.ts";
import { platform, which } from "./tools.ts";

/** A kernel image and its modules: a folder as installed, or one archive once prepared. */
export interface KernelFiles {
  image: string;
  modules: string;
}

const NAME_A_KERNEL = "name a kernel and its modules: --kernel /boot/vmlinuz-VERSION --modules /lib/modules/VERSION";

/** The versioned packages behind a kernel's name. Some releases split the image from its modules. */
const KERNEL_PACKAGE = /^linux-(image|binary|modules|modules-extra)-\d/;

/** Unpacks the distribution's kernel into `folder`, without installing it. */
function downloadKernel(folder: string): KernelFiles {
  if (!which("apt-get")) throw new Error(`there is no apt to fetch a kernel from, so ${NAME_A_KERNEL}`);
  const architecture = platform().debianArchitecture;
  const packages = [`linux-image-6.12-${architecture}`, `linux-image-${architecture}`, "linux-image-generic"]
    .map((name) => dependencies(name, KERNEL_PACKAGE)).find((found) => found.length > 0);
  if (!packages) throw new Error(`apt knows of no kernel. Run "sudo apt-get update", or ${NAME_A_KERNEL}`);

  unpack(packages, folder, NAME_A_KERNEL);
  const files = filesUnder(folder);
  const image = files.find((path) => basename(path).startsWith("vmlinuz"));
  const list = files.find((path) => basename(path) === "modules.builtin");
  if (!image || !list) throw new Error(`found no kernel in ${packages.join(", ")}, so ${NAME_A_KERNEL}`);
  return { image, modules: dirname(list) };
}

/** Tells one version of a named file from the next, so that a rebuilt kernel is prepared again. */
function fingerprint(option: string, path: string): unknown {
  if (!existsSync(path)) throw new Error(`${option} names ${path}, which does not exist`);
  const { size, mtimeMs } = statSync(path);
  return [resolve(path), size, Math.floor(mtimeMs / 1000)];
}

/** Returns the kernel to boot from the user's cache, preparing it first if need be: `named`, or else apt's. */
export function prepareKernel(named?: KernelFiles, device: DeviceKind = "rxe"): KernelFiles {
  const source = named && [fingerprint("--kernel", named.image), fingerprint("--modules", named.modules)];
  const identity = JSON.stringify([process.arch, MODULES[device], source]);
  const key = createHash("sha256").update(identity).digest("hex").slice(0, 16);
  const cache = resolve(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "rdma-ffi");
  const within = (folder: string) => ({ image: join(folder, "vmlinuz"), modules: join(folder, "modules.cpio") });
  const entry = join(cache, `kernel-${key}`);
  const isPrepared = () => Object.values(within(entry)).every((path) => existsSync(path));
  if (isPrepared()) return within(entry);

  progress(`preparing a kernel in ${cache}; this happens once`);
  mkdirSync(entry, { recursive: true });
  const scratch = mkdtempSync(join(cache, "preparing-"));
  try {
    const { image, modules } = named ?? downloadKernel(join(scratch, "packages"));
    progress("collecting modules");
    const staged = within(scratch);
    writeFileSync(staged.modules, packModules(resolve(modules), device));
    copyFileSync(image, staged.image);
    // Each file appears whole or not at all, so labs that prepare at the same moment need no lock.
    renameSync(staged.image, within(entry).image);
    renameSync(staged.modules, within(entry).modules);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return within(entry);
}
