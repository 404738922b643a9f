/** Builds the npm package into dist/, and a file-for-file copy of the TypeScript into build/node/ for Node to run. */
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { build } from "rolldown";
import { firstProgram, pages } from "../tests/support/markdown.js";
import { root } from "../tests/support/runtimes.js";

const { exports } = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));
const entries = Object.fromEntries(Object.entries(exports).map(([name, path]) => [name.slice(2) || "mod", path]));

const common = {
  cwd: root,
  platform: "node",
  // Every package is external but for the helpers that lower `using`, which rolldown has built in.
  external: (id) => /^[\w@#]/.test(id) && !id.startsWith("@oxc-project/runtime"),
  transform: { target: "node20.16" },
  preserveEntrySignatures: "strict",
};
// The fast path relies on the JIT folding top-level constants, which it does not do for `var`.
const output = { format: "esm", sourcemap: true, topLevelVar: false, minifyInternalExports: false };
const packaged = { ...output, dir: join(root, "dist"), comments: { jsdoc: false } };

/**
 * Most of an import is parsing, so the code is made short. Functions keep their names for stack traces, and the lines
 * stay, since Node prints the whole line on which an uncaught error was made.
 */
const minify = {
  compress: { keepNames: { function: true, class: true } },
  mangle: { keepNames: true, toplevel: false },
  codegen: { removeWhitespace: false },
};

const shebang = (chunk) => chunk.isEntry ? "#!/usr/bin/env node" : "";

/** Plain JavaScript, such as tests/support/, finds files from its own place, so it is imported from there. */
const leaveJavaScript = {
  name: "leave-javascript",
  resolveId(id, importer) {
    if (!id.startsWith(".") || !id.endsWith(".js") || !importer?.startsWith(root)) return null;
    return { id: pathToFileURL(resolve(dirname(importer), id)).href, external: true };
  },
};

function typeScriptUnder(folder) {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { recursive: true })
    .filter((path) => path.endsWith(".ts") && !path.endsWith(".d.ts"))
    .map((path) => join(root, folder, path));
}

/** Names one chunk for all that the main entry reaches, so that importing it reads two files. */
function mainChunk(id, context) {
  const reached = new Set([join(root, entries.mod)]);
  for (const module of reached) context.getModuleInfo(module).importedIds.forEach((next) => reached.add(next));
  return reached.has(id) ? "main" : null;
}

/** Bundles the entries and the command into a few files, since each file adds to the time an import takes. */
export async function buildPackage() {
  rmSync(packaged.dir, { recursive: true, force: true });
  await build({
    ...common,
    input: entries,
    output: {
      ...packaged,
      minify,
      // This tells Bun that the file needs no transpiling, which is a fifth of an import. Bun then reads it as Latin-1.
      postBanner: ({ name }) => name === "main" ? "// @bun" : "",
      chunkFileNames: "shared/[name]-[hash].js",
      codeSplitting: { groups: [{ name: mainChunk, debugName: "main" }] },
    },
  });
  await build({
    ...common,
    input: { cli: "./cli/main.ts" },
    output: { ...packaged, banner: shebang, chunkFileNames: "commands/[name]-[hash].js" },
  });
  chmodSync(join(packaged.dir, "cli.js"), 0o755);
}

/** Writes the package's declarations. */
export function buildDeclarations() {
  const compiler = join(root, "node_modules/typescript/bin/tsc");
  execFileSync(process.execPath, [compiler, "-p", "tsconfig.build.json"], { cwd: root, stdio: "inherit" });
  const folder = join(packaged.dir, "types");
  for (const name of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".d.ts"))) {
    const text = readFileSync(join(folder, name), "utf8").replace(/("\.\.?\/[^"]*)\.ts"/g, '$1.js"');
    // Everything closes with `using`, whose types a consumer's `lib` may leave out.
    const reference = /Dispos|\.dispose/.test(text) ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(join(folder, name), reference + text);
  }
}

/** Makes a program of the first sample of each page, at that page's path. */
function extractFirstSamples() {
  const folder = join(root, "build/first");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, "docs"), { recursive: true });
  for (const page of pages()) {
    const sample = firstProgram(page);
    if (sample) writeFileSync(join(folder, `${page}.ts`), sample.code);
  }
}

/** Compiles each TypeScript file on its own, for `#source/` imports, examples, samples and benchmarks on Node. */
export async function buildForNode() {
  const dir = join(root, "build/node");
  rmSync(dir, { recursive: true, force: true });
  extractFirstSamples();
  await build({
    ...common,
    input: ["structs", "ffi", "lib", "cli", "examples", "bench", "build/first"].flatMap(typeScriptUnder),
    plugins: [leaveJavaScript],
    output: { ...output, dir, preserveModules: true, preserveModulesRoot: root },
  });
}
