// Walks every module of structs/, so that each declaration is checked: by gcc against the headers of rdma-core 56,
// or against MLNX_OFED's numbers.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { cmSymbols } from "#source/ffi/cm/library";
import { efaSymbols } from "#source/ffi/efa/library";
import { mlx5Symbols, threadSymbols } from "#source/ffi/exp/library";
import { rareCmSymbols, rareVerbsSymbols } from "#source/ffi/rare-libraries";
import { verbsSymbols } from "#source/ffi/verbs/library";
import { layOut } from "#source/structs/layout";
import { struct } from "#source/structs/struct";
import { newerHeaders } from "../../scripts/versions/releases.js";
import { run } from "../support/process.js";
import { root } from "../support/runtimes.js";

const reference = JSON.parse(readFileSync(join(root, "tests/fixtures/mlnx-ofed-4.9-abi.json"), "utf8"));
const compilers = { x64: "x86_64-linux-gnu-gcc", arm64: "aarch64-linux-gnu-gcc" };
const headers =
  "stddef.h dirent.h ifaddrs.h netdb.h poll.h signal.h sys/epoll.h sys/resource.h rdma/rdma_verbs.h infiniband/mlx5dv.h"
    .split(" ").concat("infiniband/efadv.h");

const system = { structs: [], enums: [] };
const ofed = { structs: [], enums: [] };
const fieldLists = new Map();
for (const file of readdirSync(join(root, "structs"), { recursive: true })) {
  if (!file.endsWith(".ts") || file === "mod.ts") continue;
  const group = basename(file).startsWith("exp") ? ofed : system;
  for (const [name, value] of Object.entries(await import(`#source/structs/${file.slice(0, -3)}`))) {
    if (typeof value === "function") continue;
    if (file.startsWith("fields/")) fieldLists.set(name, value);
    else group[value.offsetOf ? "structs" : "enums"].push([name, value]);
  }
}

/** Every member at every depth, with its offset from the start of the struct. */
function* members(fields, options, prefix = "", base = 0) {
  for (const [name, { kind, offset, size }] of layOut(fields, options).members) {
    yield { path: prefix + name, kind, offset: base + offset, size };
    if (typeof kind === "string") continue;
    yield* members(kind, { architecture: options.architecture }, `${prefix}${name}.`, base + offset);
  }
}

function* structClaims({ name, fields, packedOn }, architecture) {
  const type = `${Object.keys(fields).join() === "union" ? "union" : "struct"} ${name}`;
  const { size, align } = layOut(fields, { architecture, packedOn });
  yield `sizeof(${type}) == ${size} && _Alignof(${type}) == ${align}`;
  for (const { path, kind, offset, size } of members(fields, { architecture, packedOn })) {
    const member = `((${type} *)0)->${path}`;
    yield `offsetof(${type}, ${path}) == ${offset} && sizeof(${member}) == ${size}`;
    if (kind === "ptr") yield `__builtin_classify_type(${member}) == __builtin_classify_type((void *)0)`;
    // Only this way round, because C's enums are declared signed here and gcc makes most of them unsigned.
    else if (typeof kind === "string" && /^u\d+$/.test(kind)) yield `(__typeof__(${member}))-1 > 0`;
  }
}

function compile(architecture, lines, flags = []) {
  const input = ["#define _GNU_SOURCE", ...headers.map((header) => `#include <${header}>`), ...lines].join("\n");
  const folders = ["-isystem", newerHeaders(), "-idirafter", "/usr/include"];
  return run([compilers[architecture], "-fsyntax-only", ...folders, ...flags, "-xc", "-"], { input });
}

const asserting = (claims) => claims.map((claim) => `_Static_assert(${claim}, "${claim}");`);

for (const architecture of Object.keys(compilers)) {
  test(`gcc agrees with every size, offset and constant on ${architecture}`, async () => {
    const claims = [
      ...system.structs.flatMap(([, declared]) => [...structClaims(declared, architecture)]),
      ...system.enums.flatMap(([, values]) => Object.entries(values).map(([name, value]) => `(${name}) == ${value}LL`)),
    ];
    assert.ok(claims.length > 2000, `only ${claims.length} claims were found`);
    const { code, stderr } = await compile(architecture, asserting(claims));
    assert.equal(code, 0, stderr);
  });

  test(`gcc refuses a wrong declaration on ${architecture}`, async () => {
    const swapped = struct("ibv_sge", { addr: "u64", lkey: "u32", length: "u32" });
    const { stderr } = await compile(architecture, asserting([...structClaims(swapped, architecture)]));
    assert.match(stderr, /static assertion failed: "offsetof\(struct ibv_sge, lkey\) == 8/);
  });
}

test("gcc accepts a call of each bound function with the types that it is bound with", async () => {
  const types = { pointer: "void *", string: "const char *", i32: "int", i64: "int64_t" };
  const typeOf = (kind) => types[kind] ?? `uint${kind.slice(1)}_t`;
  const tables = {
    ...verbsSymbols,
    ...rareVerbsSymbols,
    ...cmSymbols,
    ...rareCmSymbols,
    ...mlx5Symbols,
    ...efaSymbols,
    ...threadSymbols,
  };
  const lines = Object.entries(tables).map(([name, { parameters, result }]) => {
    const call = `(${name})(${parameters.map((_, index) => `a${index}`)})`;
    const list = parameters.map((kind, index) => `${typeOf(kind)} a${index}`).join() || "void";
    if (result === "void") return `void use_${name}(${list}) { return ${call}; }`;
    const sameSize = `_Static_assert(sizeof(${call}) == sizeof(${typeOf(result)}), "${name}");`;
    return `${typeOf(result)} use_${name}(${list}) { ${sameSize} return ${call}; }`;
  });
  // This one is declared in a header for providers, which is not installed.
  lines.unshift("int ibv_cmd_destroy_qp(struct ibv_qp *qp);");
  const { code, stderr } = await compile("x64", lines, ["-Werror", "-Wconversion", "-Wno-sign-conversion"]);
  assert.equal(code, 0, stderr);
});

test("every field list belongs to a struct of its name, and structs are declared nowhere else", () => {
  const structs = new Map([...system.structs, ...ofed.structs]);
  for (const [name, fields] of fieldLists) assert.equal(structs.get(name)?.fields, fields, name);
  for (const [name, declared] of structs) assert.equal(declared.name, name);
  for (const folder of ["ffi", "lib", "cli"]) {
    for (const file of readdirSync(join(root, folder), { recursive: true }).filter((file) => file.endsWith(".ts"))) {
      const source = readFileSync(join(root, folder, file), "utf8").replace(/^import { setHostArchitecture }.*/m, "");
      assert.doesNotMatch(source, /structs\/(struct|layout)\.ts/, file);
    }
  }
});

function leaves(fields) {
  const found = [...members(fields, { architecture: "x64" })].filter(({ kind }) => typeof kind === "string");
  return Object.fromEntries(found.map(({ path, offset, size, kind }) => [path, [offset, size, kind]]));
}

function kindOf(kind, size) {
  if (kind === "opaque") return size === 40 ? "pthread_mutex_t" : "pthread_cond_t";
  return /^(fn|ptr)/.test(kind) ? "ptr" : kind.startsWith("enum") ? "i32" : kind;
}

test("the experimental structs have exactly the members, offsets and sizes of MLNX_OFED 4.9", () => {
  assert.ok(ofed.structs.length > 30);
  for (const [name, { fields }] of ofed.structs) {
    const expected = reference.structs[name === "ibv_qp_init_attr_legacy" ? "ibv_qp_init_attr" : name];
    const { size, align } = layOut(fields, { architecture: "x64" });
    const places = Object.entries(expected.fields).map((
      [path, [at, size, kind]],
    ) => [path, [at, size, kindOf(kind, size)]]);
    assert.deepEqual({ name, size, align, fields: leaves(fields) }, {
      name,
      ...expected,
      fields: Object.fromEntries(places),
    });
  }
});

const ofedConstants = Object.assign({}, ...Object.values(reference.enums));

test("the experimental constants have the values of MLNX_OFED 4.9, and none of an enum's is left out", () => {
  assert.ok(ofed.enums.length > 30);
  for (const [group, values] of ofed.enums) {
    for (const [name, value] of Object.entries(values)) assert.equal(BigInt(value), BigInt(ofedConstants[name]), name);
    if (reference.enums[group]) assert.deepEqual(Object.keys(values), Object.keys(reference.enums[group]), group);
  }
});

test("the members that both libraries have lie at the same offsets, but for the flow slots, which are not used", () => {
  const shared = system.structs.filter(([name]) => reference.structs[name]);
  assert.ok(shared.length > 25);
  for (const [name, { fields }] of shared) {
    const theirs = reference.structs[name];
    // verbs_context grows at its front.
    const shift = name === "verbs_context" ? layOut(fields, { architecture: "x64" }).size - theirs.size : 0;
    for (const [path, [offset, size]] of Object.entries(leaves(fields))) {
      if (theirs.fields[path]) {
        assert.deepEqual([offset - shift, size], theirs.fields[path].slice(0, 2), `${name}.${path}`);
      }
    }
  }
});

test("a created struct has room for MLNX_OFED's larger ones", async () => {
  const { bytesOf } = await import("#source/structs/view");
  for (const [name, declared] of system.structs.filter(([name]) => reference.structs[name])) {
    assert.ok(bytesOf(declared.create()).buffer.byteLength >= reference.structs[name].size, name);
  }
});
