import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { PRINTED } from "../support/members.js";
import { output } from "../support/process.js";
import { root, runtimes } from "../support/runtimes.js";
import { emulated, prepareProject, project } from "./project.js";

const skip = process.arch === "arm64" && "this machine is arm64, so every other test runs on it";
if (!skip) {
  await prepareProject();
  for (const file of ["arm64/transfer.js", "support/koffi.js"]) cpSync(join(root, "tests", file), join(project, file));
}

for (const runtime of runtimes) {
  test(`${runtime} for arm64 sends, writes, reads and adds, on the fast path`, { skip }, async () => {
    assert.deepEqual(JSON.parse(await output([...emulated(runtime), "arm64/transfer.js"], { cwd: project })), {
      processor: "arm64",
      sent: "on arm64",
      immediate: 0x01020304,
      writtenAndRead: "on arm64",
      sum: String(1000n * 2n ** 33n),
      fast: true,
    });
  });
}

// These stubs are the same code on every runtime.
test("on arm64, the members of one struct, and of each in a list, arrive whole through stubs", { skip }, async () => {
  const said = await output([...emulated("bun"), join(root, "tests/unit/ffi/members.js")], { cwd: project });
  assert.deepEqual(JSON.parse(said), { printed: PRINTED, stubs: 2 });
});
