/** What every backend must do, shown on the C library. */
import assert from "node:assert/strict";
import test from "node:test";
import { Errno, libc } from "#source/ffi/libc";
import { addressOfSymbol, library, stringAt } from "#source/ffi/library";
import { addressOfView, backend, bindFast, cString, fastCallsActive } from "#source/ffi/runtime/mod";
import { watch } from "#source/ffi/watcher";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

const c = library("libc.so.6", "", {
  strtoull: { parameters: ["string", "pointer", "i32"], result: "u64" },
  llabs: { parameters: ["i64"], result: "i64" },
  strtoll: { parameters: ["string", "pointer", "i32"], result: "i64" },
  htons: { parameters: ["u16"], result: "u16" },
  htonl: { parameters: ["u32"], result: "u32" },
  malloc: { parameters: ["u64"], result: "pointer" },
  free: { parameters: ["pointer"], result: "void" },
  memset: { parameters: ["pointer", "i32", "u64"], result: "pointer" },
  setrlimit: { parameters: ["i32", "pointer"], result: "i32" },
  no_such_function: { parameters: [], result: "void" },
});
const INT_TO_INT = { parameters: ["i32"], result: "i32" };

test("symbols are called with each width and sign intact", () => {
  assert.equal(c.symbols.strtoull("18446744073709551615", null, 10), 2n ** 64n - 1n);
  assert.equal(c.symbols.strtoull("7", null, 10), 7n);
  assert.equal(c.symbols.llabs(-(2n ** 62n) - 1n), 2n ** 62n + 1n);
  assert.equal(c.symbols.htonl(0xf1f2f3f4), 0xf4f3f2f1);
  assert.equal(c.symbols.strtoll("-9223372036854775807", null, 10), 1n - 2n ** 63n);
  assert.equal(c.symbols.htons(0xf1f2), 0xf2f1);
  assert.equal(libc.close(-1), -1);
});

test("six arguments arrive, and narrow ones and results are cut to their width", () => {
  const [text, format] = [new Uint8Array(new ArrayBuffer(64)), cString("%x %x %lx")];
  const parameters = ["u64", "u64", "u64", "u8", "u16", "u64"];
  const print = backend().bind(addressOfSymbol("snprintf"), { parameters, result: "i32" });
  const length = print(addressOfView(text), 64n, addressOfView(format), 0xfe, 0xfedc, 2n ** 64n - 2n);
  assert.equal(new TextDecoder().decode(text.subarray(0, length)), "fe fedc fffffffffffffffe");
  assert.equal(format.length, 10);
  const absolute = (result) => backend().bind(addressOfSymbol("abs"), { parameters: ["i32"], result })(-0x1f2f3);
  assert.deepEqual([absolute("u8"), absolute("u16")], [0xf3, 0xf2f3]);
});

test("on Node, an integer is cut to its parameter's width, and anything else is refused", {
  skip: runtime !== "node" && "the other runtimes convert arguments themselves",
}, () => {
  const absolute = backend().bind(addressOfSymbol("abs"), { parameters: ["u8"], result: "i32" });
  assert.deepEqual([absolute(0x1f3), absolute(0x1f3n), absolute(-1)], [0xf3, 0xf3, 0xff]);
  for (const value of [undefined, null, "7", {}]) assert.throws(() => c.symbols.htonl(value), TypeError);
});

test("a symbol that is missing fails only when it is called, and so does a library", () => {
  assert.deepEqual([c.has("no_such_function"), c.has("malloc")], [false, true]);
  assert.throws(c.symbols.no_such_function, { code: "ENOSYS", call: "no_such_function" });
  const absent = library("libabsent.so.9", "Install it.", { f: INT_TO_INT });
  assert.equal(absent.available(), false);
  assert.throws(() => absent.symbols.f(1), { code: "ELIBACC", message: /cannot open shared object.*Install it/ });
});

test("the fast route carries every argument whole, and leaves errno to be read", () => {
  const [text, format] = [new Uint8Array(new ArrayBuffer(64)), cString("%d %lx")];
  const [out, pattern] = [text, format].map(addressOfView);
  const print = bindFast(addressOfSymbol("snprintf"), {
    parameters: ["native", "u64", "u64", "i32", "u64"],
    result: "i32",
  });
  for (const value of [0n, 2n ** 31n, 2n ** 32n + 5n, 2n ** 53n - 1n, 2n ** 53n + 1n, 2n ** 64n - 1n]) {
    const length = print(backend().pointer(out), 64n, pattern, -3, value);
    assert.equal(new TextDecoder().decode(text.subarray(0, length)), `-3 ${value.toString(16)}`);
  }
  const rmdir = bindFast(addressOfSymbol("rmdir"), { parameters: ["native"], result: "i32" });
  backend().setErrno(0);
  assert.deepEqual([rmdir(backend().pointer(addressOfView(text.fill(0)))), backend().errno()], [-1, Errno.ENOENT]);
  assert.equal(format.length, 7);
});

test("function pointers reach their own functions, and each is bound once", () => {
  const bound = ["abs", "toupper", "tolower"].map((name) => bindFast(addressOfSymbol(name), INT_TO_INT));
  assert.deepEqual([bound[0](-5), bound[1](97), bound[2](66)], [5, 65, 98]);
  assert.equal(bindFast(addressOfSymbol("abs"), INT_TO_INT), bound[0]);
  assert.equal(backend().bind(addressOfSymbol("abs"), INT_TO_INT)(-6), 6);
  const text = cString("four");
  const strlen = bindFast(addressOfSymbol("strlen"), { parameters: ["native"], result: "u64" });
  assert.equal(strlen(backend().pointer(addressOfView(text))), 4n);
  assert.equal(text.length, 5);
  assert.equal(fastCallsActive(), true);
});

test("errno is that of the last call", () => {
  for (let i = 0; i < 1000; i++) {
    libc.close(-1);
    assert.equal(backend().errno(), 9);
    libc.access("/no/such/file", 0);
    assert.equal(backend().errno(), 2);
  }
  backend().setErrno(95);
  assert.equal(backend().errno(), 95);
});

test("an address is that of the view's first byte, and stays through a collection", () => {
  for (
    const bytes of [
      new Uint8Array(8),
      new Uint8Array(1 << 20).subarray(3, 11),
      new Uint8Array(new SharedArrayBuffer(8)),
    ]
  ) {
    const address = addressOfView(bytes);
    globalThis.gc();
    assert.equal(c.symbols.memset(address, 7, 2), address);
    assert.deepEqual([...bytes.subarray(0, 3)], [7, 7, 0]);
  }
});

test("memory that C owns is read and written in place", () => {
  const address = c.symbols.malloc(16);
  const bytes = new Uint8Array(backend().bufferAt(address, 16));
  c.symbols.memset(address, 0xff, 16);
  assert.deepEqual([bytes[15], backend().readU64(address)], [0xff, 2n ** 64n - 1n]);
  bytes.set(cString("héllo"));
  assert.equal(stringAt(address), "héllo");
  c.symbols.free(address);
});

test("each descriptor is reported when it is readable, again if it is not drained, and never after its watch closes", async () => {
  const fds = [libc.eventfd(0, 0), libc.eventfd(0, 0)];
  const counter = new BigUint64Array(1);
  const seen = [];
  let wake;
  const reported = () => new Promise((resolve) => wake = resolve);
  const watches = fds.map((fd, i) =>
    watch(fd, () => {
      if (seen.push(i) === 1) return;
      libc.read(fd, counter, 8);
      wake();
    })
  );
  for (const each of watches) each.keepAlive(true);
  libc.write(fds[1], BigUint64Array.of(5n), 8);
  await reported();
  assert.deepEqual([seen, counter[0]], [[1, 1], 5n]);
  watches[1].close();
  for (const fd of fds.toReversed()) libc.write(fd, BigUint64Array.of(1n), 8);
  await reported();
  assert.deepEqual(seen, [1, 1, 0]);
  watches[0].close();
  fds.forEach((fd) => libc.close(fd));
});

for (const way of ["exit", "terminate"]) {
  test(`a thread that ends by ${way} while a watched descriptor is readable harms nothing`, async () => {
    const command = scriptCommand(runtime, new URL("ending.js", import.meta.url), [way], { denoFlags: ["-A"] });
    assert.equal(await output(command), "ended\n");
  });
}

test("a Worker that is terminated while it binds, views or calls harms nothing", async () => {
  const command = scriptCommand(runtime, new URL("interrupted.js", import.meta.url), [], { denoFlags: ["-A"] });
  assert.equal(await output(command), "bind,view,rest\n");
});

test("with no descriptor to spare for an alias library, a function pointer still works", () => {
  const RLIMIT_NOFILE = 7;
  const limit = new BigUint64Array(2);
  libc.getrlimit(RLIMIT_NOFILE, limit);
  c.symbols.setrlimit(RLIMIT_NOFILE, BigUint64Array.of(0n, limit[1]));
  let ffs;
  try {
    ffs = bindFast(addressOfSymbol("ffs"), INT_TO_INT);
  } finally {
    c.symbols.setrlimit(RLIMIT_NOFILE, limit);
  }
  assert.equal(ffs(8), 4);
  assert.equal(fastCallsActive(), runtime !== "deno");
});
