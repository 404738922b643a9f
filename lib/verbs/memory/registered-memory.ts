import { inner, inspectAs, life, madeByLibrary, Resource } from "../../support/mod.ts";
import { type Access, accessOf, remoteAccessOf } from "./access.ts";
import type { RegisteredMemoryCore } from "./registered-memory-core.ts";
import { RemoteRegion } from "./remote-region.ts";

/** Memory that requests can name. Closing it ends the awaited operations that use it, and closes its windows. */
export class RegisteredMemory extends Resource {
  /** @internal */
  readonly [inner]: RegisteredMemoryCore;
  #remote: RemoteRegion | undefined;

  /** @internal */
  constructor(key: typeof inner, memory: RegisteredMemoryCore) {
    madeByLibrary(key, "pd.allocate(), pd.register() or pd.registerDmaBuffer()");
    super(memory.lifetime);
    this[inner] = memory;
  }

  /** The address by which requests name its first byte. */
  get address(): bigint {
    return this[inner].address;
  }

  /** Its size in bytes. */
  get length(): number {
    return this[inner].length;
  }

  /** Its `lkey`. */
  get localKey(): number {
    return this[inner].localKey;
  }

  /** Its `rkey`. */
  get remoteKey(): number {
    return this[inner].remoteKey;
  }

  /** What it was registered for. */
  get access(): Required<Access> {
    return accessOf(this[inner].domain.context.provider, this[inner].access);
  }

  /**
   * What a peer needs to read or write it. Send it as JSON.
   * @throws {RdmaError} `ERR_CLOSED` once closed.
   */
  get remote(): RemoteRegion {
    this[life].use("remote");
    const { address, length, remoteKey, access } = this[inner];
    // The extent of an indirect key changes each time that it is laid out.
    if (this[inner].indirect) this.#remote = undefined;
    return this.#remote ??= new RemoteRegion({ address, length, remoteKey, access: remoteAccessOf(access) });
  }
}

inspectAs(RegisteredMemory, "length", "address", "localKey", "remoteKey", "access");
