import { spawnSync } from "node:child_process";
import { accessSync, constants, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import process from "node:process";

/** What differs between the architectures. A guest has the host's, since it runs the host's programs. */
export interface Platform {
  qemu: string;
  qemuPackage: string;
  debianArchitecture: string;
  machine: string[];
  console: string;
}

const platforms: Record<string, Platform> = {
  x64: {
    qemu: "qemu-system-x86_64",
    qemuPackage: "qemu-system-x86",
    debianArchitecture: "amd64",
    // Emulated, five-level paging lengthens every page walk, and "fast" string moves copy a byte at a time.
    // V8 takes a protection key if there are any, and each switch to or from its process then empties the emulator's TLB.
    machine: ["-cpu", "max,la57=off,erms=off,fsrm=off,pku=off"],
    console: "ttyS0",
  },
  arm64: {
    qemu: "qemu-system-aarch64",
    qemuPackage: "qemu-system-arm",
    debianArchitecture: "arm64",
    machine: ["-machine", "virt,gic-version=max", "-cpu", "max"],
    console: "ttyAMA0",
  },
};

/** Describes this machine, or throws if the lab cannot run on it. */
export function platform(): Platform {
  const found = process.platform === "linux" ? platforms[process.arch] : undefined;
  if (!found) throw new Error(`the lab needs Linux on x86-64 or arm64, not ${process.platform} on ${process.arch}`);
  return found;
}

/** The caller's PATH, followed by the folders of administrators' tools if it lacks them. */
export function searchPath(): string {
  const folders = (process.env.PATH ?? "/usr/bin:/bin").split(":");
  return [...folders, ...["/usr/sbin", "/sbin"].filter((folder) => !folders.includes(folder))].join(":");
}

/** Finds the first program of this name on the search path. */
export function which(name: string): string | undefined {
  return searchPath().split(":").map((folder) => resolve(folder, name)).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

/** Runs a program to its end and returns its output. Throws with the program's own complaint if it fails. */
export function capture(name: string, args: string[], cwd?: string): Uint8Array {
  const program = which(name);
  if (!program) throw new Error(`${name} is not installed. Install it with your package manager`);
  const env = { ...process.env, LC_ALL: "C" };
  const result = spawnSync(program, args, { cwd, env, maxBuffer: 2 ** 30, stdio: ["ignore", "pipe", "pipe"] });
  if (result.status !== 0) {
    throw new Error(`${name} ${args.join(" ")} failed: ${result.error?.message ?? String(result.stderr).trim()}`);
  }
  return result.stdout;
}

/** Whether a 64-bit ELF program names no loader. The guest runs busybox before it has any library. */
function isStatic(path: string): boolean {
  const PT_INTERP = 3;
  const elf = readFileSync(path);
  if (elf.toString("latin1", 0, 5) !== "\x7fELF\x02") return false;
  const [table, size, count] = [Number(elf.readBigUInt64LE(32)), elf.readUInt16LE(54), elf.readUInt16LE(56)];
  return !Array.from({ length: count }, (_, index) => elf.readUInt32LE(table + index * size)).includes(PT_INTERP);
}

/**
 * Whether KVM is worth trying. On a processor without virtualization, some cloud machines have a `/dev/kvm` that runs
 * only kernels made for it.
 */
export function mayUseKvm(): boolean {
  return process.arch !== "x64" || /^flags\b.*\b(vmx|svm)\b/m.test(readFileSync("/proc/cpuinfo", "latin1"));
}

/** The paths of the programs that the lab is made from. */
export type Tools = Record<"qemu" | "busybox" | "ip" | "rdma", string> & { script?: string };

/** Finds every tool, or throws one error that names all that are missing and how to install them. */
export function findTools({ terminal = false } = {}): Tools {
  const { qemu, qemuPackage } = platform();
  const missing = new Map<string, string>();
  const need = (description: string, debianPackage: string, path: string | undefined) => {
    if (!path) missing.set(description, debianPackage);
    return path ?? "";
  };
  const busybox = ["busybox", "busybox.static", "busybox-static"].map(which).find((path) => path && isStatic(path));
  const tools = {
    qemu: need(qemu, qemuPackage, which(qemu)),
    busybox: need("a statically linked busybox", "busybox-static", busybox),
    ip: need("ip", "iproute2", which("ip")),
    rdma: need("rdma", "iproute2", which("rdma")),
    ...terminal && { script: need("script", "bsdutils", which("script")) },
  };
  if (missing.size === 0) return tools;
  throw new Error(
    `cannot find ${[...missing.keys()].join(", ")}. On Debian or Ubuntu, run:\n` +
      `  sudo apt-get install ${[...new Set(missing.values())].join(" ")}`,
  );
}
