import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import test from "node:test";
import { parseSync, Visitor } from "rolldown/utils";
import { root } from "../support/runtimes.js";

/** Each layer of the library, and the layers below it. */
const BELOW = {
  "structs/": [],
  "ffi/": ["structs/"],
  "lib/support/": ["structs/", "ffi/"],
  "lib/verbs/": ["structs/", "ffi/", "lib/support/"],
  "lib/cm/": ["structs/", "ffi/", "lib/support/", "lib/verbs/"],
  "lib/connections/": ["structs/", "ffi/", "lib/support/", "lib/verbs/", "lib/cm/"],
  "lib/net/": ["ffi/", "lib/support/", "lib/cm/", "lib/connections/"],
  "lib/exp/": ["structs/", "ffi/", "lib/support/", "lib/verbs/"],
};
const entries = Object.keys(JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).imports);

/** Parses a file for what it imports, as a path from the root if it is relative, and the names that it uses. */
function analyse(path) {
  const { program, errors } = parseSync(path, readFileSync(join(root, path), "utf8"));
  assert.deepEqual(errors, [], path);
  const file = { path, imports: [], valueImports: [], names: new Set(), opensOthers: false, hasCore: false };
  const note = ({ type, source, importKind, exportKind }) => {
    if (typeof source?.value !== "string") return;
    const target = source.value.startsWith(".") ? join(dirname(path), source.value) : source.value;
    file.imports.push(target);
    if (type !== "TSImportType" && (importKind ?? exportKind) !== "type") file.valueImports.push(target);
  };
  const isInner = (computed, key) => computed && key.name === "inner";
  new Visitor({
    ImportDeclaration: note,
    ImportExpression: note,
    ExportNamedDeclaration: note,
    ExportAllDeclaration: note,
    TSImportType: note,
    MemberExpression({ computed, property, object }) {
      file.opensOthers ||= isInner(computed, property) && object.type !== "ThisExpression";
    },
    PropertyDefinition: ({ computed, key }) => file.hasCore ||= isInner(computed, key),
    Identifier: ({ name }) => file.names.add(name),
  }).visit(program);
  return file;
}

function filesUnder(...folders) {
  const files = folders.filter((folder) => existsSync(join(root, folder))).flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).filter((name) => name.endsWith(".ts"))
      .map((name) => analyse(join(folder, name)))
  );
  assert.ok(files.some(({ imports }) => imports.length > 0), `found no import under ${folders}`);
  return files;
}

function forbiddenImports(files, isAllowed) {
  return files.flatMap(({ path, imports }) =>
    imports.filter((target) => !isAllowed(path, target)).map((target) => `${path} imports ${target}`)
  );
}

/** The groups of files in which each leads to every other, through the imports that `edges` names. */
function circles(files, edges) {
  const next = new Map(files.map((file) => [file.path, file[edges]]));
  const reach = new Map(files.map(({ path }) => {
    const reached = new Set(next.get(path));
    for (const each of reached) next.get(each)?.forEach((target) => reached.add(target));
    return [path, reached];
  }));
  const circleOf = (path) => [...reach.get(path)].filter((other) => reach.get(other)?.has(path)).sort();
  return files.map(({ path }) => [path, circleOf(path)]).filter(([path, [first]]) => path === first).map(([, all]) =>
    all
  );
}

const library = filesUnder("structs", "ffi", "lib");
const lib = library.filter(({ path }) => path.startsWith("lib/"));
const layerOf = (path) => Object.keys(BELOW).find((layer) => path.startsWith(layer));

test("each layer of the library imports only from itself and the layers below", () => {
  assert.deepEqual(library.map(({ path }) => path).filter((path) => !layerOf(path)), []);
  // Only sockets, which extend Node's classes, may load its modules as they are imported.
  const isAllowed = (path, target) =>
    target.startsWith("node:")
      ? layerOf(path) === "lib/net/"
      : [layerOf(path), ...BELOW[layerOf(path)]].includes(layerOf(target));
  assert.deepEqual(forbiddenImports(library, isAllowed), []);
});

test("the main entry loads nothing of sockets", () => {
  const reached = new Set(["mod.ts"]);
  for (const path of reached) analyse(path).valueImports.forEach((next) => next.endsWith(".ts") && reached.add(next));
  assert.ok(reached.has("lib/connections/connection.ts"));
  assert.deepEqual([...reached].filter((path) => path.startsWith("lib/net/")), []);
});

test("a layer of lib/ is entered only through its mod.ts or its internal.ts", () => {
  const isAllowed = (path, target) =>
    !target.startsWith("lib/") || layerOf(target) === layerOf(path) || /^lib\/\w+\/(mod|internal)\.ts$/.test(target);
  assert.deepEqual(forbiddenImports(lib, isAllowed), []);
});

test("above verbs, a hidden half is reached only by its own class or through an internal.ts", () => {
  const opening = lib.filter(({ opensOthers, hasCore }) => opensOthers && !hasCore).map(({ path }) => path);
  assert.ok(opening.includes("lib/verbs/internal.ts"));
  assert.deepEqual(opening.filter((path) => !/^lib\/verbs\/|\/internal\.ts$/.test(path)), []);
});

test("lib/ has no circle of value imports, and no circle at all of more than 14 files", () => {
  assert.deepEqual(circles(lib, "valueImports"), []);
  const all = circles(lib, "imports");
  assert.ok(all.some((circle) => circle.includes("lib/verbs/devices/device.ts")));
  assert.deepEqual(all.filter(({ length }) => length > 14), []);
});

test("only ffi/runtime knows which runtime it is on", () => {
  const knowing = library.filter(({ names }) => ["Deno", "Bun", "koffi"].some((name) => names.has(name)));
  assert.notDeepEqual(knowing, []);
  assert.deepEqual(knowing.map(({ path }) => path).filter((path) => !path.startsWith("ffi/runtime/")), []);
});

test("the command and the examples use the library through its public entries alone", () => {
  const isAllowed = (path, target) =>
    entries.includes(target) || target.startsWith("node:") || target.startsWith(`${path.split("/")[0]}/`) ||
    target === "deno.json";
  assert.deepEqual(forbiddenImports(filesUnder("cli", "examples"), isAllowed), []);
});
