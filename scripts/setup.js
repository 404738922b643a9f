/** What the npm scripts share. It imports nothing from node_modules, which a fresh clone lacks. */
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { root } from "../tests/support/runtimes.js";

const isArm = process.arch === "arm64";

/** Debian's packages, by what they are for. */
export const packages = {
  rdma: ["libibverbs1", "librdmacm1", "ibverbs-providers"],
  lab: [isArm ? "qemu-system-arm" : "qemu-system-x86", "busybox-static", "iproute2", "xz-utils"],
  siw: ["make", "gcc", "libelf1"],
  headers: ["libc6-dev", "libibverbs-dev", "librdmacm-dev"],
  peers: ["ibverbs-utils", "rdmacm-utils", "perftest", "python3-pyverbs"],
  arm64: isArm ? [] : ["qemu-user", "libstdc++6-arm64-cross", "libgcc-s1-arm64-cross", "libatomic1-arm64-cross"],
  project: ["git", "openssl", ...(isArm ? [] : ["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"])],
};

/** Runs a command in the checkout on this process's streams, and returns its exit code. */
export function runAttached([program, ...args], env = {}) {
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: "inherit", env: { ...process.env, ...env } });
  if (error) console.error(`${program}: ${error.message}`);
  return status ?? 1;
}

function mustRun(command) {
  console.log(`Running ${command.join(" ")}`);
  if (runAttached(command, { DEBIAN_FRONTEND: "noninteractive" }) !== 0) throw new Error(`${command.join(" ")} failed`);
}

function aptGet(...args) {
  mustRun([...(process.getuid() === 0 ? [] : ["sudo"]), "apt-get", "-qq", ...args]);
}

function installSystemPackages(wanted) {
  if (wanted.length === 0) return;
  const query = spawnSync("dpkg-query", ["-W", "-f", "${Package} ${db:Status-Status}\n", ...wanted]);
  if (query.error) return console.log(`There is no apt here. Make sure of the counterparts of: ${wanted.join(" ")}`);
  const lines = String(query.stdout).split("\n");
  const missing = wanted.filter((name) => !lines.includes(`${name} installed`));
  if (missing.length === 0) return;
  console.log(`Installing with apt: ${missing.join(" ")}`);
  aptGet("update");
  aptGet("install", "-y", "--no-install-recommends", ...missing);
}

function installNodeModules() {
  const read = (path) => existsSync(join(root, path)) ? JSON.parse(readFileSync(join(root, path), "utf8")) : {};
  const { dependencies, devDependencies } = read("package.json");
  const locked = read("package-lock.json").packages;
  const names = Object.keys({ ...dependencies, ...devDependencies });
  const isCurrent = (name) =>
    read(`node_modules/${name}/package.json`).version === locked[`node_modules/${name}`].version;
  if (names.every(isCurrent)) return;
  console.log(`Installing into node_modules: ${names.join(" ")}`);
  mustRun(["npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
}

/** Whether this machine has an RDMA device of its own. */
export function hasDevice() {
  return existsSync("/dev/infiniband") && readdirSync("/dev/infiniband").some((name) => name.startsWith("uverbs"));
}

/** Fetches the lab's kernel now, where apt's lists can be brought up to date if that is what stops it. */
async function prepareLab(device) {
  if (process.env.RDMA_LAB_KERNEL) return;
  const { prepareKernel } = await import("#source/cli/lab/kernel");
  try {
    prepareKernel(undefined, device);
  } catch (error) {
    if (!error.message.includes("apt-get update")) throw error;
    aptGet("update");
    prepareKernel(undefined, device);
  }
}

/** Installs whatever is missing of `systemPackages`, node_modules and the lab, saying so, and builds for Node. */
export async function setUp(systemPackages, { lab, siw = false }) {
  installSystemPackages([...systemPackages, ...(lab ? packages.lab : []), ...(siw ? packages.siw : [])]);
  installNodeModules();
  const { buildForNode, buildPackage } = await import("./build.js");
  await Promise.all([buildPackage(), buildForNode()]);
  if (lab) await prepareLab("rxe");
  if (siw) await prepareLab("siw");
}
