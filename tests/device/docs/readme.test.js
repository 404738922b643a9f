import assert from "node:assert/strict";
import test from "node:test";
import { blocks, readPage } from "../../support/markdown.js";
import { output } from "../../support/process.js";
import { executable, runtime, scriptCommand } from "../../support/runtimes.js";

const samples = blocks(readPage("README.md")).filter(({ extension }) => extension);

test("the README has a sample, in JavaScript that Node 20 runs as it stands", async () => {
  assert.match(samples[0].extension, /js$/);
  await output([executable("node"), "--check", "--input-type=module"], { input: samples[0].code });
});

for (const { code, line } of samples) {
  test(`the README's sample at line ${line} prints what its comments say`, async () => {
    const expected = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, text]) => text);
    assert.notDeepEqual(expected, []);
    const printed = (await output(scriptCommand(runtime, `build/readme/${line}.ts`))).split("\n");
    assert.deepEqual(printed.filter((text) => expected.includes(text)), expected);
  });
}
