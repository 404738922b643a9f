import assert from "node:assert/strict";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test, { after } from "node:test";
import { createFabric } from "../../stand-in/build.js";
import { output } from "../../support/process.js";
import { root } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";

const project = scratchFolder("project");
writeFileSync(join(project, "package.json"), "{}");
const install = ["npm", "install", "esbuild", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
await output(install, { cwd: project, env: { npm_config_local_prefix: undefined } });
symlinkSync(root, join(project, "node_modules/rdma-ffi"));
writeFileSync(
  join(project, "program.js"),
  `import { openDevice } from "rdma-ffi";
  try { console.log(openDevice().name); } catch (error) { console.log(error.message); }`,
);
const fabric = createFabric({ link: "roce" });
after(() => fabric.remove());

for (const [format, extension] of [["cjs", "cjs"], ["esm", "mjs"]]) {
  test(`an esbuild bundle in ${format} works with koffi beside it, and says what to do without`, async () => {
    const bundle = join(scratchFolder(format), `bundle.${extension}`);
    const flags = ["--bundle", "--platform=node", `--format=${format}`, `--outfile=${bundle}`];
    await output([join(project, "node_modules/.bin/esbuild"), "program.js", ...flags], { cwd: project });
    const said = () => output([process.execPath, bundle], { cwd: "/", env: { ...fabric.env, NODE_PATH: undefined } });
    assert.match(await said(), /npm install koffi.*--external:rdma-ffi \(ELIBACC\)/);
    symlinkSync(join(root, "node_modules/koffi"), join(scratchFolder(`${format}/node_modules`), "koffi"));
    assert.equal(await said(), "mlx5_0\n");
  });
}
