// Compiles the tests' C: the peers, and the providers, stand-ins for libibverbs.so.1 that LD_LIBRARY_PATH leads to.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { ofedHeader } from "./ofed-header.js";

const here = fileURLToPath(new URL(".", import.meta.url));
const output = join(here, "../../build/providers");

const filesIn = (folder) => readdirSync(join(here, folder)).sort().map((name) => join(here, folder, name));

/** Links `inputs` into `directory/soname`, unless the library there was made from the same inputs and flags. */
export function link(directory, soname, inputs, flags = []) {
  const hash = createHash("sha256").update(flags.join(" "));
  for (const input of inputs) hash.update(readFileSync(input));
  const digest = hash.digest("hex");
  const library = join(directory, soname);
  const stamp = `${library}.sha256`;
  if (existsSync(library) && existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;

  mkdirSync(directory, { recursive: true });
  // Renamed into place, so that a process that starts meanwhile never maps half a library.
  const partial = `${library}.${process.pid}`;
  const sources = inputs.filter((input) => input.endsWith(".c"));
  const common = [
    "-O2",
    "-g",
    "-Wall",
    "-Werror",
    "-fno-strict-aliasing",
    "-shared",
    "-fPIC",
    "-pthread",
    "-Wl,-z,defs,-Bsymbolic",
  ];
  execFileSync("gcc", [...common, `-Wl,-soname,${soname}`, "-o", partial, ...sources, ...flags], { stdio: "inherit" });
  renameSync(partial, library);
  writeFileSync(stamp, digest);
}

/**
 * Builds whatever is out of date, and returns the directory of each provider.
 * @returns {{ provider: string, ofed: string, minimal: string }}
 */
export function buildProviders() {
  const [provider, ofed, minimal] = ["rdma-core", "ofed", "minimal"].map((name) => join(output, name));
  const names = join(here, "names.c");
  const engine = [names, ...filesIn("engine")];
  link(minimal, "libibverbs.so.1", [names, ...filesIn("minimal")]);

  link(provider, "libibverbs.so.1", [...engine, ...filesIn("rdma-core")]);
  const headers = ["engine/engine.h", "rdma-core/rdma-core.h"].map((name) => join(here, name));
  link(provider, "libmlx5.so.1", [...headers, ...filesIn("mlx5")], [join(provider, "libibverbs.so.1")]);

  const header = join(ofed, "ofed-abi.h");
  const text = ofedHeader(JSON.parse(readFileSync(join(here, "../fixtures/mlnx-ofed-4.9-abi.json"), "utf8")));
  mkdirSync(ofed, { recursive: true });
  if (!existsSync(header) || readFileSync(header, "utf8") !== text) writeFileSync(header, text);
  link(ofed, "libibverbs.so.1", [...engine, ...filesIn("ofed"), header], [`-I${ofed}`]);
  return { provider, ofed, minimal };
}

const peers = join(here, "../../build/peers");

/** The C program that exchanges immediate data with a test. */
export const IMMEDIATE_PEER = join(peers, "immediate");

/** The library that makes mckey wait before it ends. */
export const PATIENCE = join(peers, "patience.so");

export function buildPeers() {
  link(peers, "patience.so", [join(here, "peers/patience.c")]);
  execFileSync("gcc", ["-o", IMMEDIATE_PEER, join(here, "peers/immediate.c"), "-libverbs"], { stdio: "inherit" });
}
