/** What keeps importing the package quick. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { output } from "../support/process.js";
import { executable, root } from "../support/runtimes.js";

test("on Deno, importing does not load its Node layer", async () => {
  const program = `Object.defineProperty(globalThis, "process", { get: () => console.log("process") });
    console.log(typeof (await import("./dist/mod.js")).connect);`;
  assert.equal(await output([executable("deno"), "eval", program], { cwd: root }), "function\n");
});

test("the file that Bun is told to take as it is has only ASCII", () => {
  const folder = join(root, "dist/shared");
  const text = readFileSync(join(folder, readdirSync(folder).find((name) => /^main-.*\.js$/.test(name))), "utf8");
  assert.match(text, /^\/\/ @bun\n/);
  assert.equal(/.*\P{ASCII}.*/u.exec(text)?.[0], undefined);
});
