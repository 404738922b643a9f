/** Runs gcc, unless its output is up to date. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";

const COMMON = ["-O2", "-g", "-Wall", "-Werror", "-fno-strict-aliasing", "-pthread"];

/** Makes `target` from `inputs`, unless it was made from the same inputs and flags. Returns `target`. */
export function compile(target, inputs, flags = []) {
  const hash = createHash("sha256").update(flags.join(" "));
  for (const input of inputs) hash.update(readFileSync(input));
  const digest = hash.digest("hex");
  const stamp = `${target}.sha256`;
  if (existsSync(target) && existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return target;

  mkdirSync(dirname(target), { recursive: true });
  // Renamed into place, so that a process that starts meanwhile never maps half a file.
  const partial = `${target}.${process.pid}`;
  const sources = inputs.filter((input) => input.endsWith(".c"));
  execFileSync("gcc", [...COMMON, "-o", partial, ...sources, ...flags], { stdio: "inherit" });
  renameSync(partial, target);
  writeFileSync(stamp, digest);
  return target;
}

/** {@link compile} for a shared library. */
export function link(directory, soname, inputs, flags = []) {
  const shared = ["-shared", "-fPIC", `-Wl,-z,defs,-Bsymbolic,-soname,${soname}`];
  return compile(join(directory, soname), inputs, [...shared, ...flags]);
}
