import assert from "node:assert/strict";
import test from "node:test";
import { firstProgram } from "../../support/markdown.js";
import { output } from "../../support/process.js";
import { executable } from "../../support/runtimes.js";
import { checkFirstProgram } from "../../support/samples.js";

test("the README's sample is JavaScript that Node 20 runs as it stands", async () => {
  const { extension, code } = firstProgram("README.md");
  assert.equal(extension, "js");
  await output([executable("node"), "--check", "--input-type=module"], { input: code });
});

test("the README's sample prints what its comments say", () => checkFirstProgram("README.md"));
