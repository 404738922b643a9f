/**
 * Deno compiles a direct call only for a symbol from `Deno.dlopen`; a call through a function pointer costs some
 * fifty times more. The data-path verbs are function pointers, so each gets a name: a shared object with no code
 * and one absolute symbol, whose value is the function's address. Node's stubs get their names in the same way.
 */

/** The name of an alias image's one symbol, where any will do. */
export const ALIAS_SYMBOL = "rdma_ffi_alias";

const MACHINES: Record<string, number> = { x64: 62, arm64: 183 };
const [ET_DYN, PT_LOAD, PT_DYNAMIC, PT_GNU_STACK, READ_WRITE] = [3, 1, 2, 0x6474e551, 6];
const [DT_NULL, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT] = [0, 4, 5, 6, 10, 11];
const [GLOBAL_FUNCTION, SHN_ABS] = [0x12, 0xfff1];
const [HEADER_SIZE, SEGMENT_SIZE, DYNAMIC_SIZE, SYMBOL_SIZE] = [64, 56, 16, 24];

/**
 * The path by which to load the alias for `address` from the open file `fd`. The loader knows a library by its path, and
 * descriptor numbers are reused, so the address is spelled into the path as a run of "/" and "/.".
 */
export function aliasPath(address: bigint, fd: number): string {
  return `/proc/self/fd${address.toString(2).replaceAll("0", "/").replaceAll("1", "/.")}/${fd}`;
}

/** The ELF image of a library in which `symbol` is `address`. */
export function aliasImage(address: bigint, architecture: string, symbol: string = ALIAS_SYMBOL): Uint8Array {
  const names = new TextEncoder().encode(`\0${symbol}\0`);
  const dynamicAt = HEADER_SIZE + 3 * SEGMENT_SIZE;
  const symbolsAt = dynamicAt + 6 * DYNAMIC_SIZE;
  const hashAt = symbolsAt + 2 * SYMBOL_SIZE;
  const namesAt = hashAt + 5 * 4;
  const image = new Uint8Array(namesAt + names.length);

  let at = 0;
  const put = (width: number, ...values: (number | bigint)[]): void => {
    for (const value of values) {
      for (let byte = 0; byte < width; byte++) image[at++] = Number((BigInt(value) >> BigInt(8 * byte)) & 0xffn);
    }
  };
  const segment = (type: number, start: number, size: number, alignment: number): void => {
    put(4, type, READ_WRITE);
    put(8, start, start, start, size, size, alignment);
  };

  put(1, 0x7f, 0x45, 0x4c, 0x46, 2, 1, 1, 0); // "\x7fELF", 64-bit, little-endian, version 1
  put(8, 0);
  put(2, ET_DYN, MACHINES[architecture] ?? 0);
  put(4, 1);
  put(8, 0, HEADER_SIZE, 0); // no entry point, the segments, no sections
  put(4, 0);
  put(2, HEADER_SIZE, SEGMENT_SIZE, 3, 0, 0, 0);

  segment(PT_LOAD, 0, image.length, 0x10000); // the largest page size of arm64
  segment(PT_DYNAMIC, dynamicAt, symbolsAt - dynamicAt, 8);
  segment(PT_GNU_STACK, 0, 0, 16); // without it the loader would make every stack executable

  put(8, DT_HASH, hashAt, DT_STRTAB, namesAt, DT_STRSZ, names.length);
  put(8, DT_SYMTAB, symbolsAt, DT_SYMENT, SYMBOL_SIZE, DT_NULL, 0);

  put(8, 0, 0, 0); // symbol 0 is reserved
  put(4, 1);
  put(1, GLOBAL_FUNCTION, 0);
  put(2, SHN_ABS);
  put(8, address, 0);

  put(4, 1, 2, 1, 0, 0); // one bucket, two chain entries, and the bucket holds symbol 1
  image.set(names, at);
  return image;
}
