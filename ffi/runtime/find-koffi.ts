/** Loads koffi, the one thing that Node needs beside this code, wherever a bundler has put the code. */

import { RdmaError } from "../error.ts";

/** This file's path, if it is part of a CommonJS bundle. There `import.meta` is empty. */
declare const __filename: string | undefined;

/**
 * Node remembers a package.json that it could not open as one that does not exist, so it must not be left to try. The
 * stubs that follow koffi have only one try too, and loading one as a library takes two descriptors.
 */
function requireDescriptors(): void {
  const fs = process.getBuiltinModule("node:fs");
  const held: number[] = [];
  try {
    while (held.length < 2) held.push(fs.openSync("/dev/null", "r"));
  } catch (cause) {
    const { code } = cause as { code: string };
    if (code !== "EMFILE") return;
    const detail = "the process is out of file descriptors. Close some, or raise the limit with `ulimit -n`";
    throw new RdmaError(detail, { code, call: "require", cause });
  } finally {
    for (const fd of held) fs.closeSync(fd);
  }
}

export function findKoffi(): unknown {
  const here = import.meta.url ?? (typeof __filename === "string" ? __filename : process.execPath);
  requireDescriptors();
  try {
    return process.getBuiltinModule("node:module").createRequire(here)("koffi");
  } catch (cause) {
    const reason = (cause as Error).message.split("\n")[0];
    const detail = `on Node, rdma-ffi needs the package koffi, which cannot be loaded from ${here} [${reason}]. ` +
      "Run `npm install koffi` beside that file, on the machine that runs it and with optional dependencies. It is " +
      "native code, so no bundle contains it. Or keep rdma-ffi out of the bundle, as with esbuild's --external:rdma-ffi";
    throw new RdmaError(detail, { code: "ELIBACC", call: "require", cause });
  }
}
