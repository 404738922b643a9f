import { check, inner, inspectAs } from "../../support/mod.ts";
import { REMOTE_ACCESS_KEYS, type RemoteAccess, remoteAccessFlags, remoteAccessOf } from "./access.ts";

/** What describes a peer's memory. The result of {@link RemoteRegion.toJSON} is one. */
export interface RemoteRegionInit {
  /** The version of the serialized form. */
  version?: 1;
  /** The address of its first byte, as the peer registered it. A string is decimal, or hexadecimal after `0x`. */
  address: bigint | number | string;
  /** Its size in bytes. */
  length: number;
  /** The `rkey`. */
  remoteKey: number;
  /** What the peer allows. When this is left out, nothing is refused locally. */
  access?: RemoteAccess;
}

/** A remote region in the form that work requests copy from. */
export interface RemoteRegionCore {
  readonly low: number;
  readonly high: number;
  readonly length: number;
  readonly key: number;
  readonly access: number;
}

const EVERYTHING = { remoteRead: true, remoteWrite: true, remoteAtomic: true };

/**
 * Memory on a peer, as the target of reads, writes and atomics. The peer takes `region.remote`, sends it as JSON, and
 * this side passes the parsed value to the constructor. It holds no resources.
 */
export class RemoteRegion {
  /** The address of its first byte. */
  readonly address: bigint;
  /** Its size in bytes. */
  readonly length: number;
  /** The `rkey`. */
  readonly remoteKey: number;
  /** What the peer allows. */
  readonly access: Readonly<Required<RemoteAccess>>;
  /** @internal */
  declare readonly [inner]: RemoteRegionCore;

  /**
   * Checks a description of a peer's memory.
   * @throws {TypeError | RangeError} naming the member that is wrong.
   */
  constructor(description: RemoteRegionInit) {
    const given = check.options("description", description, ["version", "address", "length", "remoteKey", "access"]);
    check.choice("version", given.version ?? 1, [1]);
    const { address } = given;
    const isText = typeof address === "string" && /^(0x[\da-f]{1,32}|\d{1,40})$/i.test(address.trim());
    this.address = check.uint64("address", isText ? BigInt(address) : address);
    this.length = check.integer("length", given.length);
    this.remoteKey = check.integer("remoteKey", given.remoteKey, 0, check.MAX_U32);
    if (this.address + BigInt(this.length) > check.MAX_U64 + 1n) {
      throw new RangeError(`address ${this.address} and length ${this.length} pass the end of a 64-bit address space`);
    }
    const access = remoteAccessFlags(check.options("access", given.access ?? EVERYTHING, REMOTE_ACCESS_KEYS));
    this.access = Object.freeze(remoteAccessOf(access));
    const value = { ...halves(this.address), length: this.length, key: this.remoteKey | 0, access };
    Object.freeze(Object.defineProperty(this, inner, { value }));
  }

  /** The serialized form, in which the address is hexadecimal text so that it keeps all 64 bits. */
  toJSON(): RemoteRegionInit {
    const { length, remoteKey, access } = this;
    return { version: 1, address: `0x${this.address.toString(16)}`, length, remoteKey, access };
  }
}

inspectAs(RemoteRegion, "address", "length", "remoteKey", "access");

/** A 64-bit value as two signed 32-bit words, which the JIT keeps unboxed. */
export function halves(value: bigint): { low: number; high: number } {
  return { low: Number(BigInt.asIntN(32, value)) | 0, high: Number(BigInt.asIntN(32, value >> 32n)) | 0 };
}
