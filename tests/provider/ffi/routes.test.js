/** Node's routes into C. Each moves a message, prints no warning, and falls back to the next when it must. */
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { fileURLToPath } from "node:url";
import { compile } from "../../c/compile.js";
import { run } from "../../support/process.js";
import { root, runtime, scriptCommand } from "../../support/runtimes.js";

const skip = runtime !== "node" && "only Node has these routes";
const best = parseInt(process.versions.node) >= 26 ? "node:ffi stub" : "koffi stub";

async function routeWith(fault, prefix = []) {
  const { code, stdout, stderr } = await run([
    ...prefix,
    ...scriptCommand("node", new URL("route.js", import.meta.url), [fault]),
  ]);
  assert.deepEqual([code, stderr], [0, ""]);
  const { route, active, message, writableCode } = JSON.parse(stdout);
  assert.deepEqual([active, message, writableCode], [route !== "koffi", "hello", false]);
  return route;
}

test("Node goes through a stub", { skip }, async () => {
  assert.equal(await routeWith("none"), best);
});

for (const fault of ["throws", "answers wrongly"]) {
  test(`a node:ffi that ${fault} is passed over`, { skip }, async () => {
    assert.equal(await routeWith(fault), "koffi stub");
  });
}

test("where memfd_create is forbidden, plain koffi remains", { skip }, async () => {
  const source = fileURLToPath(new URL("../../project/cli/no-memfd.c", import.meta.url));
  assert.equal(await routeWith("none", [compile(join(root, "build/no-memfd"), [source])]), "koffi");
});
