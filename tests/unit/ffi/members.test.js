import assert from "node:assert/strict";
import { join } from "node:path";
import test from "node:test";
import { compile } from "../../c/compile.js";
import { PRINTED as printed } from "../../support/members.js";
import { output } from "../../support/process.js";
import { root, runtime, scriptCommand } from "../../support/runtimes.js";

const command = scriptCommand(runtime, "tests/unit/ffi/members.js", [], { denoFlags: ["-A"] });

test("the members of one struct, and of each in a list, arrive whole through stubs", async () => {
  assert.deepEqual(JSON.parse(await output(command)), { printed, stubs: 2 });
});

test("where memfd_create is forbidden, they arrive as bigints", async () => {
  const noMemfd = compile(join(root, "build/no-memfd"), [join(root, "tests/project/cli/no-memfd.c")]);
  assert.deepEqual(JSON.parse(await output([noMemfd, ...command])), { printed, stubs: 0 });
});
