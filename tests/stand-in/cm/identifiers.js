import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";

/** The identifiers on this process's fabric: the process that has each, and the port on which it listens, or 0. */
export function standInIdentifiers() {
  const path = join(process.env.STAND_IN_FABRIC, "cm.identifiers");
  const words = new Uint32Array(existsSync(path) ? new Uint8Array(readFileSync(path)).buffer : 0);
  return Array.from({ length: words.length / 2 }, (_, index) => ({ pid: words[2 * index], port: words[2 * index + 1] }))
    .filter(({ pid }) => pid !== 0);
}
