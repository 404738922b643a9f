import assert from "node:assert/strict";
import { firstProgram } from "./markdown.js";
import { output } from "./process.js";
import { runtime, scriptCommand } from "./runtimes.js";

/** Runs the program that a page begins with. It must end by itself, and print what its comments say. */
export async function checkFirstProgram(page) {
  const expected = [...firstProgram(page).code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, text]) => text);
  // Deno's node:http reads the environment.
  const denoFlags = page === "docs/services.md" ? ["--allow-env"] : [];
  const printed = await output(scriptCommand(runtime, `build/first/${page}.ts`, [], { denoFlags }));
  assert.notEqual(printed, "");
  assert.deepEqual(printed.split("\n").filter((text) => expected.includes(text)), expected);
}
