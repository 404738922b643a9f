/**
 * Calls C with arguments that lie in a struct. Every runtime would allocate a bigint for one of 64 bits, and each costs
 * time to pass. So the call gets the struct's address, and a stub in front of the C function loads them from there.
 * Where the system forbids stubs, JavaScript does the same, slowly.
 */

import type { Backend, Bound, NativePointer, Prototype } from "./backend.ts";
import { Loader } from "./code-page.ts";
import { type Assembler, assemblerFor, type Call, type Walk } from "./member-code.ts";

const CALL = { parameters: ["native", "native"], result: "void" } as const;
const WALK = { parameters: ["native", "native", "native"], result: "void" } as const;

/** Makes a {@link Call}. It takes the object and the struct. */
export type MemberCall = Bound<typeof CALL>;

/** Makes a {@link Walk}. It takes the object, the first struct, and the one after the last, which may be NULL. */
export type MemberWalk = Bound<typeof WALK>;

type Bind = <const P extends Prototype>(address: bigint, prototype: P) => Bound<P>;

export class MemberBinder {
  readonly #backend: Backend;
  readonly #bind: Bind;
  readonly #assembler: Assembler;
  readonly #loader: Loader;
  readonly #stubsWork: boolean;

  /** `bind` makes the fastest function that there is for a prototype. */
  constructor(backend: Backend, architecture: string, bind: Bind) {
    this.#backend = backend;
    this.#bind = bind;
    this.#assembler = assemblerFor(architecture);
    this.#loader = new Loader(backend);
    this.#stubsWork = this.#check();
  }

  /** Whether four members arrive whole through a stub. */
  #check(): boolean {
    const loader = this.#loader;
    const call: Call = { address: loader.find("snprintf"), members: [[-8, 4], [0, 8], [8, 8], [-4, 4]] };
    const stub = loader.map(this.#assembler.call(call));
    if (stub === undefined) return false;
    const print = this.#backend.bind(stub, { parameters: ["u64", "u64"], result: "i32" });
    const struct = new BigUint64Array(new ArrayBuffer(24));
    return loader.prints("%lx %lx", "fedcba9876543210 80000001", (buffer, format) => {
      struct.set([0x80000001n << 32n | 64n, format, 0xfedcba9876543210n]);
      return print(buffer, this.#backend.addressOf(struct.buffer) + 8n);
    });
  }

  #throughStub<const P extends Prototype>(code: Uint8Array, prototype: P): Bound<P> | undefined {
    const stub = this.#stubsWork ? this.#loader.map(code) : undefined;
    return stub === undefined ? undefined : this.#bind(stub, prototype);
  }

  #withoutStub({ address, members }: Call): (object: NativePointer, struct: bigint) => void {
    const call = this.#bind(address, { parameters: ["native", ...members.map(() => "u64" as const)], result: "void" });
    const { readU64 } = this.#backend;
    return (object, struct) =>
      call(object, ...members.map(([offset, bytes]) => BigInt.asUintN(8 * bytes, readU64(struct + BigInt(offset)))));
  }

  call(call: Call): MemberCall {
    const fast = this.#throughStub(this.#assembler.call(call), CALL);
    if (fast) return fast;
    const slow = this.#withoutStub(call);
    return (object, struct) => slow(object, this.#backend.addressIn(struct));
  }

  walk(walk: Walk): MemberWalk {
    const fast = this.#throughStub(this.#assembler.walk(walk), WALK);
    if (fast) return fast;
    const calls = walk.calls.map((call) => this.#withoutStub(call));
    const { addressIn, bufferAt, readU64 } = this.#backend;
    return (object, first, end) => {
      const copy = new BigUint64Array(bufferAt(addressIn(object) + BigInt(walk.to), 8));
      for (let struct = addressIn(first); struct !== addressIn(end); struct = readU64(struct + BigInt(walk.next))) {
        copy[0] = readU64(struct + BigInt(walk.from));
        for (const call of calls) call(object, struct);
      }
    };
  }
}
