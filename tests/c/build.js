// Compiles the tests' C: the peers, and the providers, stand-ins for libibverbs.so.1 that LD_LIBRARY_PATH leads to.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compile, link } from "./compile.js";
import { ofedHeader } from "./ofed-header.js";

const here = fileURLToPath(new URL(".", import.meta.url));
const output = join(here, "../../build/providers");

const filesIn = (folder) => readdirSync(join(here, folder)).sort().map((name) => join(here, folder, name));

/**
 * Builds whatever is out of date, and returns the directory of each provider.
 * @returns {{ provider: string, ofed: string }}
 */
export function buildProviders() {
  const [provider, ofed] = ["rdma-core", "ofed"].map((name) => join(output, name));
  const names = join(here, "names.c");
  const engine = [names, ...filesIn("engine")];
  link(provider, "libibverbs.so.1", [...engine, ...filesIn("rdma-core")]);

  const header = join(ofed, "ofed-abi.h");
  const text = ofedHeader(JSON.parse(readFileSync(join(here, "../fixtures/mlnx-ofed-4.9-abi.json"), "utf8")));
  mkdirSync(ofed, { recursive: true });
  if (!existsSync(header) || readFileSync(header, "utf8") !== text) writeFileSync(header, text);
  link(ofed, "libibverbs.so.1", [...engine, ...filesIn("ofed"), header], [`-I${ofed}`]);
  return { provider, ofed };
}

const peers = join(here, "../../build/peers");

/** The C program that exchanges immediate data with a test. */
export const IMMEDIATE_PEER = join(peers, "immediate");

/** The library that makes mckey wait before it ends. */
export const PATIENCE = join(peers, "patience.so");

export function buildPeers() {
  link(peers, "patience.so", [join(here, "peers/patience.c")]);
  compile(IMMEDIATE_PEER, [join(here, "peers/immediate.c")], ["-libverbs"]);
}
