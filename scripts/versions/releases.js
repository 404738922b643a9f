/** The other releases of Linux and rdma-core that the lab can run. */
import { execFileSync } from "node:child_process";
import { readdirSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { unpacked } from "./suites.js";

export const LINUX = "7.3";
export const RDMA_CORE = "56";

/** rdma-core's libraries and programs, and the libraries that they need in later versions than Debian 12 has. */
const RDMA_CORE_PACKAGES = [
  "libibverbs1",
  "librdmacm1t64",
  "ibverbs-providers",
  "ibverbs-utils",
  "rdmacm-utils",
  "libnl-3-200",
  "libnl-route-3-200",
  "libc6",
];

/** The variables that make the lab boot the latest Linux 7.3 of trixie-backports. */
export function newerKernel() {
  const folder = unpacked(`linux-${LINUX}`, "trixie-backports", (search) => {
    const architecture = execFileSync("dpkg", ["--print-architecture"], { encoding: "utf8" }).trim();
    const binary = search(`^linux-binary-${LINUX.replace(".", "\\.")}\\.[0-9]+\\+deb[0-9]+-${architecture}$`)
      .sort((a, b) => a.localeCompare(b, "en", { numeric: true })).at(-1);
    if (!binary) throw new Error(`trixie-backports no longer has Linux ${LINUX}. Change LINUX in ${import.meta.url}`);
    return ["binary", "modules", "base"].map((part) => binary.replace("binary", part));
  });
  const files = readdirSync(folder, { recursive: true });
  const find = (pattern) => join(folder, files.find((path) => pattern.test(basename(path))));
  return { RDMA_LAB_KERNEL: find(/^vmlinuz/), RDMA_LAB_MODULES: dirname(find(/^modules\.builtin$/)) };
}

/** A folder with trixie's rdma-core 56, laid out as the root that it is copied over inside the lab. */
export function newerRdmaCore() {
  const trim = (root) => rmSync(join(root, "usr/share"), { recursive: true });
  return unpacked(`rdma-core-${RDMA_CORE}`, "trixie", () => RDMA_CORE_PACKAGES, trim);
}

/** The command line that runs a runtime, or a program given by its path, on rdma-core 56's libefa, which has writes. */
export function onNewerLibefa(command) {
  const [program, ...args] = command;
  const files = readdirSync(newerRdmaCore(), { recursive: true }).map((path) => join(newerRdmaCore(), path));
  const [loader, efa] = [/\/ld-linux-[^/]*$/, /\/libefa\.so\.1$/].map((name) => files.find((path) => name.test(path)));
  // It needs its own glibc, and so its own loader. Preloaded, it claims the device before the installed libefa can.
  const path = program === "node" ? execFileSync(program, ["-p", "process.execPath"]).toString().trim() : program;
  return [loader, "--library-path", dirname(efa), "--preload", efa, path, ...args];
}

/** A folder with the headers of trixie's rdma-core 56, which have all that the structs declare. */
export function newerHeaders() {
  const trim = (root) => ["usr/share", "usr/lib"].forEach((path) => rmSync(join(root, path), { recursive: true }));
  const folder = unpacked(`headers-${RDMA_CORE}`, "trixie", () => ["libibverbs-dev", "librdmacm-dev"], trim);
  return join(folder, "usr/include");
}
