/** The versions that a bug report needs. */
import { readFileSync } from "node:fs";
import { release } from "node:os";
import process from "node:process";
import manifest from "../../../deno.json" with { type: "json" };

export interface Machine {
  version: string;
  runtime: string;
  distribution: string;
  kernel: string;
  architecture: string;
  /** The files of the RDMA libraries that are loaded, whose names hold their versions. */
  libraries: string[];
}

function read(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    return "";
  }
}

/** Call it once the libraries have been used. */
export function describeMachine(): Machine {
  const runtime = ["deno", "bun", "node"].find((name) => process.versions[name])!;
  return {
    version: manifest.version,
    runtime: `${runtime} ${process.versions[runtime]}`,
    distribution: /^PRETTY_NAME="?([^"\n]*)/m.exec(read("/etc/os-release"))?.[1] ?? "unknown",
    kernel: release(),
    architecture: process.arch,
    libraries: [...new Set(read("/proc/self/maps").match(/(?<=\/)lib(ibverbs|rdmacm)\.so[\d.]*/g))].sort(),
  };
}
