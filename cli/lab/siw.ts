/** Builds Soft-iWARP for a kernel that comes without it, as Debian's do. */
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { dependencies, progress, unpack, versions } from "./apt.ts";
import { capture, which } from "./tools.ts";

const SOURCE = "drivers/infiniband/sw/siw";
const OTHERWISE = "name a kernel that has the siw module with --kernel and --modules";
/** Kbuild hands paths to make and to the shell unquoted. */
const SAFE_FOR_MAKE = /^\/[\w./+-]+$/;

function requireTools(compilers: string[]): void {
  const packages = { make: "make", tar: "tar", xz: "xz-utils", ...Object.fromEntries(compilers.map((c) => [c, c])) };
  const missing = Object.entries(packages).filter(([program]) => !which(program));
  if (missing.length === 0) return;
  throw new Error(
    `cannot find ${missing.map(([program]) => program).join(", ")}, to build Soft-iWARP with. Run:\n` +
      `  sudo apt-get install ${missing.map(([, name]) => name).join(" ")}`,
  );
}

/** Builds the module for the kernel `release`, from apt's packages. */
export function buildSiw(release: string): Uint8Array {
  const scratch = mkdtempSync(join(SAFE_FOR_MAKE.test(tmpdir()) ? tmpdir() : "/tmp", "rdma-ffi-siw-"));
  try {
    return readFileSync(buildIn(scratch, release));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

function buildIn(scratch: string, release: string): string {
  const lacks = `Linux ${release} has no siw module`;
  if (!which("apt-get")) throw new Error(`${lacks}, and there is no apt to fetch its source from, so ${OTHERWISE}`);
  const headers = `linux-headers-${release}`;
  const source = `linux-source-${/^\d+\.\d+/.exec(release)?.[0]}`;
  const [[version], sources] = [headers, source].map(versions);
  if (!version || sources.length === 0) {
    const unknown = version ? source : headers;
    throw new Error(`${lacks}, and apt knows of no ${unknown}. Run "sudo apt-get update", or ${OTHERWISE}`);
  }
  requireTools(dependencies(headers, /^(gcc-\d+$|linux-compiler-)/).filter((name) => name.startsWith("gcc")));

  // A mirror drops old versions of the source before it drops their headers. Within a series, a later one builds too.
  const pinned = sources.includes(version) ? `${source}=${version}` : source;
  const root = join(scratch, "packages");
  unpack([pinned, headers, ...dependencies(headers, /^linux-(headers|kbuild)-\d/)], root, OTHERWISE);

  progress(`building Soft-iWARP for Linux ${release}`);
  const archive = join(root, "usr/src", `${source}.tar.xz`);
  if (!existsSync(archive)) throw new Error(`${lacks}, and ${source} is not laid out as Debian's is, so ${OTHERWISE}`);
  const tree = join(scratch, "source");
  mkdirSync(tree);
  capture("tar", ["-xf", archive, "-C", tree, "--strip-components=1", `${source}/${SOURCE}`]);
  const makefile = join(root, "usr/src", headers, "Makefile");
  writeFileSync(makefile, readFileSync(makefile, "utf8").replaceAll(" /usr/src/", ` ${root}/usr/src/`));
  capture("make", [
    `-j${availableParallelism()}`,
    `--directory=${join(root, "usr/src", headers)}`,
    `M=${join(tree, SOURCE)}`,
    "CONFIG_RDMA_SIW=m",
    // Type information needs pahole and the whole kernel. Debug information only makes the module slow to load.
    "CONFIG_DEBUG_INFO_BTF_MODULES=",
    "KCFLAGS=-g0",
    "modules",
  ]);
  return join(tree, SOURCE, "siw.ko");
}
