/**
 * A stand-in for the kernel and an mlx5 card, over which Debian's own libibverbs, libmlx5 and librdmacm run at native
 * speed. README.md in this folder says what it models.
 * @module
 */
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compile, link } from "../c/compile.js";
import { writeSysfs } from "./sysfs.js";

const here = fileURLToPath(new URL(".", import.meta.url));
const output = join(here, "../../build/stand-in");

/** The program that prints, as JSON, how many objects of each kind the processes of its fabric hold. */
export const CENSUS = join(output, "census");

const LINKS = ["infiniband", "roce", "efa"];
const CARDS = ["prompt", "late", "hollow"];

const sourcesIn = (folder) =>
  readdirSync(join(here, folder)).filter((name) => /\.[ch]$/.test(name)).sort().map((name) => join(here, folder, name));

/**
 * Builds whatever is out of date.
 * @returns {string[]} The libraries to preload.
 */
export function buildStandIn() {
  const headersIn = (folder) => sourcesIn(folder).filter((file) => file.endsWith(".h"));
  compile(join(output, "cm-kernel"), [...headersIn("cm"), ...sourcesIn("cm/kernel")]);
  compile(CENSUS, [...headersIn("card"), join(here, "census.c")]);
  return [
    link(output, "libcm.so", sourcesIn("cm")),
    link(output, "libcard.so", [...sourcesIn("card"), ...sourcesIn("efa")], ["-flto", "-fvisibility=hidden"]),
  ];
}

/**
 * Makes a fabric. The processes that have its `env` share its devices, and reach nobody else.
 * @param {{ link?: "infiniband" | "roce" | "efa", card?: "prompt" | "late" | "hollow" }} [options]
 * @returns {{ env: Record<string, string>, remove(): void }}
 */
export function createFabric({ link = "infiniband", card = "prompt" } = {}) {
  if (!LINKS.includes(link)) throw new Error(`the link is one of ${LINKS.join(", ")}, not "${link}"`);
  if (!CARDS.includes(card)) throw new Error(`the card is one of ${CARDS.join(", ")}, not "${card}"`);
  // EFA has no RDMA CM.
  const libraries = buildStandIn().filter((library) => link !== "efa" || !library.endsWith("libcm.so"));
  const folder = mkdtempSync(join(tmpdir(), "rdma-fabric-"));
  writeSysfs(join(folder, "sys"), link);
  return {
    env: {
      LD_PRELOAD: libraries.join(" "),
      SYSFS_PATH: join(folder, "sys"),
      STAND_IN_FABRIC: folder,
      STAND_IN_LINK: link,
      STAND_IN_CARD: card,
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
