import { libibverbs } from "../../../ffi/verbs/library.ts";
import { ibv_rereg_mr } from "../../../ffi/verbs/memory.ts";
import { ibv_access_optional, ibv_rereg_mr_flags } from "../../../structs/enums/queues.ts";
import { check, inner, life, resourceArgument, sameOwner } from "../../support/mod.ts";
import { type Access, ACCESS_KEYS, accessFlags } from "./access.ts";
import { prefetch, type PrefetchOptions } from "./prefetch.ts";
import type { ProtectionDomain } from "./protection-domain.ts";
import { RegisteredMemory } from "./registered-memory.ts";
import { adoptRegion, checkedAddress, checkRegistration } from "./registration.ts";
import { deregister, registerBytes, usersBytes } from "./registration.ts";

/** What `reregister` is to change. */
export interface ReregisterOptions {
  /** Other memory, as `pd.register` takes it. */
  bytes?: ArrayBufferView | ArrayBufferLike;
  /** Other access, which replaces the old in whole. */
  access?: Access;
  /** Another protection domain of the same device. */
  protectionDomain?: ProtectionDomain;
}

/** Registered memory of this process: an `ibv_mr`. It stays alive and in place until it is closed. */
export class MemoryRegion extends RegisteredMemory {
  /**
   * The memory. A view that was taken from here stays valid after the region closes.
   * @throws {RdmaError} `ERR_CLOSED` once closed.
   */
  get bytes(): Uint8Array {
    this[life].use("bytes");
    return this[inner].bytes!;
  }

  /**
   * Has the device map pages of an on-demand region before it needs them, through `ibv_advise_mr`.
   * @throws {TypeError} if it was registered without `onDemand`.
   * @throws {RdmaError} `EOPNOTSUPP` if the driver cannot prefetch.
   */
  prefetch(options?: PrefetchOptions): void {
    prefetch(this[inner], options);
  }

  /**
   * Closes this region and returns one that differs as asked, through `ibv_rereg_mr`, or by registering afresh where
   * the device or library cannot make that change. Its keys may differ. It keeps its `address`, unless given `bytes`.
   * @throws {RdmaError} as `pd.register` does. This region is then closed all the same.
   */
  reregister(options: ReregisterOptions): MemoryRegion {
    const call = "ibv_rereg_mr";
    const given = check.options("options", options, ["bytes", "access", "protectionDomain"]);
    const old = this[inner];
    const access = given.access === undefined
      ? old.access
      : accessFlags(old.domain.context.provider, check.options("access", given.access, ACCESS_KEYS));
    const bytes = usersBytes(given.bytes ?? this.bytes);
    const domain = given.protectionDomain === undefined
      ? old.domain
      : resourceArgument(call, "protectionDomain", given.protectionDomain, "protection domain")[inner];
    sameOwner("protectionDomain", domain.context, old.domain.context, "device");
    const handle = this[life].use(call);
    checkRegistration(call, domain, bytes.length, access);

    const changes = (given.bytes === undefined ? 0 : ibv_rereg_mr_flags.IBV_REREG_MR_CHANGE_TRANSLATION) |
      (domain === old.domain ? 0 : ibv_rereg_mr_flags.IBV_REREG_MR_CHANGE_PD) |
      (access === old.access ? 0 : ibv_rereg_mr_flags.IBV_REREG_MR_CHANGE_ACCESS);
    const required = access & ~ibv_access_optional.IBV_ACCESS_OPTIONAL_RANGE;
    const flags = changes & ibv_rereg_mr_flags.IBV_REREG_MR_CHANGE_ACCESS ? required : 0;
    const sameOptions = ((access ^ old.access) & ibv_access_optional.IBV_ACCESS_OPTIONAL_RANGE) === 0;
    const address = checkedAddress(call, domain, bytes, access);
    const base = old.atAddress || given.bytes !== undefined ? undefined : old.address;
    old.handedOver = old.bytes;
    this.close();
    const changed = changes === 0 ||
      (sameOptions && libibverbs.has(call) &&
        ibv_rereg_mr(handle, changes, domain.lifetime.handle, address, bytes.length, flags) === 0);
    if (!changed) deregister(handle, old.handedOver);
    old.handedOver = undefined;
    return new MemoryRegion(
      inner,
      changed
        ? adoptRegion(domain, handle, {
          address: base ?? address,
          length: bytes.length,
          access,
          bytes,
          rebased: base !== undefined,
        })
        : registerBytes(domain, bytes, access, base),
    );
  }
}
