import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { createFabric } from "../../stand-in/build.js";
import { run } from "../../support/process.js";
import { executable, root } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";

test("with the line that the errors page gives, a Deno test that closes everything passes", async (t) => {
  const [, line] = /`(Deno\.test\(name, .*, fn\))`/.exec(readFileSync(join(root, "docs/errors.md"), "utf8"));
  const file = join(scratchFolder("deno"), "user.test.js");
  writeFileSync(
    file,
    `import { connect, listen } from ${JSON.stringify(join(root, "mod.ts"))};
    const name = "as documented";
    async function fn() {
      await using server = await listen({ host: "198.18.0.1", port: 0 });
      const ends = await Promise.all([connect({ host: "198.18.0.1", port: server.localAddress.port }), server.accept()]);
      await Promise.all(ends.map((end) => end.close()));
    }
    Deno.test("sanitized", { sanitizeOps: true, sanitizeResources: true }, fn);
    ${line};`,
  );
  const fabric = createFabric({ link: "roce" });
  t.after(() => fabric.remove());
  const only = (name) =>
    run([executable("deno"), "test", "--no-check", "-A", "--filter", name, file], { env: fabric.env });
  const [documented, sanitized] = await Promise.all([only("as documented"), only("sanitized")]);
  assert.equal(documented.code, 0, documented.stdout + documented.stderr);
  assert.match(documented.stdout, /1 passed/);
  assert.match(sanitized.stdout, /Leaks detected/, "the sanitizers pass now, so the page need not turn them off");
});
