/**
 * Views C's memory on Node without koffi, which aborts the process if Node-API refuses it a view, as it does in a
 * thread that is being terminated.
 *
 * One stub calls a function of Node-API with arguments from an array, and returns the value that it makes. Loaded as
 * the initializer of an addon, it makes a JavaScript function of itself. Called as that function, it makes a view.
 */

import { aliasImage, aliasPath } from "./alias.ts";
import { type Backend, cString, RTLD_NOW } from "./backend.ts";
import { bytesOf, ENDBR64, instructions, Loader } from "./code-page.ts";

const INITIALIZER = "napi_register_module_v1";

/** `napi_value stub(napi_env env)`: calls `cells[0](env, cells[1], ..., cells[4], &value)`, with `value` NULL. */
function stubCode(cells: bigint, architecture: string): Uint8Array {
  const address = bytesOf(cells);
  if (architecture === "arm64") {
    const code = instructions(
      0xa9be7bfd, // stp x29, x30, [sp, -32]!
      0x910003fd, // mov x29, sp
      0x910043e5, // add x5, sp, 16
      0xf90000bf, // str xzr, [x5]
      0x58000110, // ldr x16, the address that follows the code
      0xa9408a01, // ldp x1, x2, [x16, 8]
      0xa9419203, // ldp x3, x4, [x16, 24]
      0xf9400210, // ldr x16, [x16]
      0xd63f0200, // blr x16
      0xf9400be0, // ldr x0, [sp, 16]
      0xa8c27bfd, // ldp x29, x30, [sp], 32
      0xd65f03c0, // ret
    );
    return Uint8Array.of(...code, ...address);
  }
  return Uint8Array.from([
    ENDBR64,
    [0x6a, 0], // push 0, which also aligns the stack
    [0x49, 0x89, 0xe1], // mov r9, rsp
    [0x49, 0xbb, ...address], // mov r11, the address
    [0x49, 0x8b, 0x73, 8], // mov rsi, [r11 + 8]
    [0x49, 0x8b, 0x53, 16], // mov rdx, [r11 + 16]
    [0x49, 0x8b, 0x4b, 24], // mov rcx, [r11 + 24]
    [0x4d, 0x8b, 0x43, 32], // mov r8, [r11 + 32]
    [0x41, 0xff, 0x13], // call [r11]
    [0x58], // pop rax
    [0xc3], // ret
  ].flat());
}

/** The exports of an addon whose initializer is `stub`, or undefined if the loader would call another address. */
function loadAddon(backend: Backend, loader: Loader, stub: bigint): unknown {
  return loader.withFile(aliasImage(stub, process.arch, INITIALIZER), (fd) => {
    const path = aliasPath(stub, Number(fd));
    const library = backend.dlopen(loader.lend(cString(path)), RTLD_NOW);
    if (library === 0n) return undefined;
    try {
      // musl, and glibc before 2.28, add the load address to absolute symbols.
      if (loader.find(INITIALIZER, library) !== stub) return undefined;
      const addon = { exports: {} };
      process.dlopen(addon, path);
      return addon.exports;
    } finally {
      loader.call("dlclose", "i32", library);
    }
  });
}

/** Gives undefined where the system forbids the stub, or it does not work. */
export function loadViews(backend: Backend): Pick<Backend, "bufferAt"> | undefined {
  const loader = new Loader(backend);
  const [createFunction, createView] = ["function", "external_arraybuffer"].map((x) => loader.find(`napi_create_${x}`));
  if (createFunction === 0n || createView === 0n) return undefined;
  const cells = new BigUint64Array(new ArrayBuffer(40));
  const cellsAt = backend.addressOf(cells.buffer);
  const stub = loader.map(stubCode(cellsAt, process.arch));
  if (stub === undefined) return undefined;

  try {
    cells.set([createFunction, 0n, 0n, stub, 0n]); // no name, and no data
    const enter = loadAddon(backend, loader, stub) as () => ArrayBuffer | undefined;
    cells.set([createView, 0n, 0n, 0n, 0n]); // no finalizer

    const bufferAt = (address: bigint, length: number): ArrayBuffer => {
      cells[1] = address;
      cells[2] = BigInt(length);
      const buffer = enter();
      if (!buffer) throw new Error("Node refuses to view C's memory, as it does when the thread is ending");
      return buffer;
    };
    return new BigUint64Array(bufferAt(cellsAt, 8))[0] === createView ? { bufferAt } : undefined;
  } catch {
    return undefined; // There is no addon, or the permission model forbids it.
  }
}
