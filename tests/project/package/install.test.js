import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import test from "node:test";
import { readDoctor } from "../../support/doctor.js";
import { output, run } from "../../support/process.js";
import { executable, root, scriptCommand } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";

const OLDEST_NODE = 20;
const LTS_NODE = 26;
const ENTRIES = ["rdma-ffi", "rdma-ffi/c", "rdma-ffi/structs", "rdma-ffi/exp", "rdma-ffi/net"];
const timeout = 500_000;

const work = scratchFolder("work");
const read = (...path) => readFileSync(join(...path), "utf8");
const manifest = JSON.parse(read(root, "package.json"));

// These stand before the real compilers, so an install that builds native code fails and leaves a trace.
const compilers = scratchFolder("compilers");
for (const name of ["cc", "c++", "gcc", "g++", "clang", "cmake", "make"]) {
  writeFileSync(join(compilers, name), '#!/bin/sh\necho "$0" >>"${0%/*}/used"\nexit 1\n', { mode: 0o755 });
}

function npm(cwd, ...args) {
  // `npm test` leaves its own settings in the environment, and they name the checkout as the project.
  const env = { PATH: `${compilers}:${process.env.PATH}`, npm_config_local_prefix: undefined };
  return output(["npm", ...args, "--prefer-offline", "--no-audit", "--no-fund"], { cwd, env, timeout });
}

/** Makes a repository of the working tree, so that changes not yet committed are tested too. */
async function copyCheckout() {
  const copy = scratchFolder("work/checkout");
  const files = await output(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: root });
  for (const file of files.split("\0").filter((file) => file && existsSync(join(root, file)))) {
    cpSync(join(root, file), join(copy, file));
  }
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Copy"]]) await output([...git, ...args], { cwd: copy });
  return copy;
}

async function pack(checkout) {
  symlinkSync(join(root, "node_modules"), join(checkout, "node_modules"));
  await npm(checkout, "pack", "--pack-destination", work);
  for (const name of ["node_modules", "dist"]) rmSync(join(checkout, name), { recursive: true });
  return join(work, `${manifest.name}-${manifest.version}.tgz`);
}

async function install(name, specifier) {
  const project = scratchFolder(`work/${name}`);
  writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module" }));
  await npm(project, "install", specifier);
  return project;
}

/** The `node` package only fetches the package for the platform, in an install script, so this asks for that one. */
async function nodeBinary(major) {
  if (parseInt(process.versions.node) === major) return process.execPath;
  const name = `node-linux-${process.arch}`;
  return join(await install(`node${major}`, `${name}@${major}`), "node_modules", name, "bin/node");
}

/** Compiles the consumer with no types but the package's and the web platform's. */
function compileConsumer(project, module) {
  cpSync(new URL("consumer.ts", import.meta.url), join(project, "consumer.ts"));
  const compilerOptions = {
    strict: true,
    skipLibCheck: false,
    module,
    target: "es2022",
    lib: ["es2022", "dom"],
    types: [],
  };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["consumer.ts"] }));
  return run([process.execPath, join(root, "node_modules/typescript/bin/tsc")], { cwd: project, timeout });
}

const checkout = await copyCheckout();
const [packed, cloned, oldestNode, ltsNode] = await Promise.all([
  pack(checkout).then((tarball) => install("packed", tarball)),
  install("cloned", `git+file://${checkout}`),
  nodeBinary(OLDEST_NODE),
  nodeBinary(LTS_NODE),
]);
const compilations = [await compileConsumer(packed, "nodenext"), await compileConsumer(cloned, "preserve")];
const installed = (project) => join(project, "node_modules/rdma-ffi");
const filesOf = (project) =>
  readdirSync(installed(project), { recursive: true }).filter((path) => /\.\w+$|LICENSE/.test(path)).sort();

test("the manifests for npm and JSR agree", () => {
  const jsr = JSON.parse(read(root, "deno.json"));
  assert.deepEqual([jsr.version, jsr.license], [manifest.version, manifest.license]);
  assert.deepEqual([...Object.keys(jsr.exports), "./package.json"], Object.keys(manifest.exports));
  assert.deepEqual(Object.keys(manifest.dependencies), ["koffi"]);
});

test("the lock file names no registry", () => {
  const { packages } = JSON.parse(read(root, "package-lock.json"));
  assert.deepEqual(Object.keys(packages).filter((name) => packages[name].resolved), []);
});

test("the package holds JavaScript with source maps, declarations, the licence, the manual and its examples, and no more", () => {
  const files = filesOf(packed);
  assert.deepEqual(files.filter((path) => !/^(dist\/.*\.(js|js\.map|d\.ts)|docs\/.*|examples\/.*\.ts)$/.test(path)), [
    "LICENSE",
    "README.md",
    "package.json",
  ]);
  assert.deepEqual(files.filter((path) => /\b(tests?|bench)\b/.test(path)), []);
  const links = [...read(installed(packed), "README.md").matchAll(/\]\(([^)#]+)/g)].map(([, path]) => path);
  assert.ok(links.length > 10);
  assert.deepEqual(links.filter((path) => !files.includes(path)), []);
  const targets = Object.values(manifest.exports).flatMap((entry) => entry.types ? Object.values(entry) : entry);
  for (const target of [...targets, manifest.bin["rdma-ffi"]]) assert.ok(files.includes(join(target)), target);

  const maps = files.filter((path) => path.endsWith(".js")).flatMap((path) => {
    const text = read(installed(packed), path);
    const [, map] = /^\/\/# sourceMappingURL=(.*)$/m.exec(text) ?? [];
    // A file that only re-exports has nothing to map.
    assert.ok(map || !/\b(function|class|const)\b/.test(text), `${path} has no source map`);
    return map ? JSON.parse(read(installed(packed), dirname(path), map)).sourcesContent : [];
  });
  assert.ok(maps.includes(read(root, "ffi/runtime/mod.ts")));
});

test("a git URL installs the same files as the tarball, and neither compiles native code", () => {
  assert.deepEqual(filesOf(cloned), filesOf(packed));
  const differing = filesOf(packed).filter((path) => read(installed(cloned), path) !== read(installed(packed), path));
  assert.deepEqual(differing, []);
  assert.equal(existsSync(join(compilers, "used")), false);
});

test("a strict TypeScript consumer compiles with neither Bun's nor Deno's nor Node's types", () => {
  for (const { code, stdout } of compilations) assert.deepEqual({ code, stdout }, { code: 0, stdout: "" });
});

test("a Node that can require an ES module gets the same exports that way", async () => {
  const script = `(async () => {
    for (const entry of ${JSON.stringify(ENTRIES)}) {
      const [required, imported] = [require(entry), await import(entry)];
      const names = Object.keys(imported);
      console.log(names.length > 0 && names.every((name) => required[name] === imported[name]));
    }
  })()`;
  const stdout = await output([ltsNode, "--input-type=commonjs", "-e", script], { cwd: packed });
  assert.equal(stdout, "true\n".repeat(ENTRIES.length));
});

test("the installed command starts, and reaches C, on each runtime", async () => {
  const command = join(installed(packed), manifest.bin["rdma-ffi"]);
  for (const runtime of [[executable("deno"), "run", "-A"], [executable("bun")], [oldestNode], [ltsNode]]) {
    assert.match(await output([...runtime, command, "lab", "--help"], { cwd: packed }), /^Usage: rdma-ffi lab/);
    const { libraries } = readDoctor(await run([...runtime, command, "doctor", "--json"], { cwd: packed }));
    assert.equal(libraries.status, "ok");
  }
});

test("in the installed command's lab, each runtime moves data through each kind of install", async (t) => {
  const compiled = join(scratchFolder("work/compiled"), "consumer");
  await output([executable("bun"), "build", "--compile", "consumer.js", "--outfile", compiled], { cwd: packed });
  const direct = join(scratchFolder("work/direct"), "consumer.js");
  const { imports } = JSON.parse(read(root, "deno.json"));
  const toSource = (_, entry) => JSON.stringify(join(checkout, imports[entry]));
  writeFileSync(direct, read(packed, "consumer.js").replace(/"(rdma-ffi(?:\/\w+)?)"/g, toSource));

  const runs = {
    "bun build --compile": [dirname(compiled), compiled],
    "Deno, from a checkout with nothing installed or built": [dirname(direct), ...scriptCommand("deno", direct)],
  };
  for (const [kind, project] of Object.entries({ "the tarball": packed, "a git URL": cloned })) {
    const script = join(project, "consumer.js");
    runs[`Deno, from ${kind}`] = [project, ...scriptCommand("deno", script)];
    runs[`Bun, from ${kind}`] = [project, ...scriptCommand("bun", script)];
    runs[`Node ${OLDEST_NODE}, from ${kind}`] = [project, oldestNode, script];
  }
  runs[`Node ${LTS_NODE}, from the tarball`] = [packed, ltsNode, join(packed, "consumer.js")];

  // Each line of the input is a folder and a command, parted by tabs.
  const loop =
    `IFS=$'\\t'; while read -ra words; do cd "$words" && "\${words[@]:1}" </dev/null 2>&1; echo "exit $?"; done`;
  const input = Object.values(runs).map((words) => `${words.join("\t")}\n`).join("");
  const lab = [join(packed, "node_modules/.bin/rdma-ffi"), "lab", "--cpus", "1", "--", "bash", "-c", loop];
  const results = (await output(lab, { cwd: packed, input, timeout })).split(/(?<=^exit \d+\n)/m);
  for (const [index, name] of Object.keys(runs).entries()) {
    await t.test(name, () => assert.equal(results[index], "rxe0 carried: sent, written\nexit 0\n"));
  }
});
