import assert from "node:assert/strict";
import { join } from "node:path";
import test from "node:test";
import { compile } from "../../c/compile.js";
import { output } from "../../support/process.js";
import { root, runtime, scriptCommand } from "../../support/runtimes.js";

const command = scriptCommand(runtime, "tests/unit/ffi/members.js", [], { denoFlags: ["-A"] });
const printed = "fffffffffffffffe 80000000";

test("the members of a struct arrive whole through a stub", async () => {
  assert.deepEqual(JSON.parse(await output(command)), { printed, stub: true });
});

test("where memfd_create is forbidden, they arrive as bigints", async () => {
  const noMemfd = compile(join(root, "build/no-memfd"), [join(root, "tests/project/cli/no-memfd.c")]);
  assert.deepEqual(JSON.parse(await output([noMemfd, ...command])), { printed, stub: false });
});
