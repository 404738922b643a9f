/** Takes files from the distribution's packages, and installs none of them. */
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { capture } from "./tools.ts";

/** Tells the user of a step that takes a while. */
export function progress(message: string): void {
  console.error(`rdma-ffi lab: ${message}`);
}

/** Asking about apt too keeps apt-cache from failing when it knows nothing of `name`. */
function ask(question: string, name: string): string {
  return new TextDecoder().decode(capture("apt-cache", [question, "--", name, "apt"]));
}

/** The packages that `name` depends on, directly or through one another, whose names match `wanted`. */
export function dependencies(name: string, wanted: RegExp): string[] {
  const direct = [...ask("depends", name).matchAll(/^ +Depends: (\S+)$/gm)].map(([, dependency]) => dependency);
  return [...new Set(direct.filter((one) => wanted.test(one)).flatMap((one) => [one, ...dependencies(one, wanted)]))];
}

/** The versions of a package that apt can download, newest first. */
export function versions(name: string): string[] {
  const rows = ask("madison", name).split("\n").map((row) => row.split("|").map((cell) => cell.trim()));
  return rows.filter(([found, , origin]) => found === name && origin.endsWith("Packages")).map((row) => row[1]);
}

/** Downloads packages and unpacks them into the new `folder`. `otherwise` is the advice for when apt fails. */
export function unpack(packages: string[], folder: string, otherwise: string): void {
  progress(`downloading ${packages.join(", ")} (nothing will be installed)`);
  mkdirSync(folder);
  try {
    capture("apt-get", ["download", ...packages], folder);
  } catch (cause) {
    throw new Error(`${(cause as Error).message}\nRun "sudo apt-get update", or ${otherwise}`, { cause });
  }
  progress("unpacking");
  for (const archive of readdirSync(folder).map((name) => join(folder, name))) {
    capture("dpkg-deb", ["-x", archive, folder]);
    rmSync(archive);
  }
}
