/** Makes memory that stays in place, and registers it. */

import { libc } from "../../../ffi/libc.ts";
import { structAt } from "../../../ffi/memory.ts";
import { addressOfView, backend, fixedBuffer, forbidTransfer, isWasmMemory } from "../../../ffi/runtime/mod.ts";
import { ibv_dereg_mr, ibv_reg_mr } from "../../../ffi/verbs/memory.ts";
import { ibv_reg_mr_iova } from "../../../ffi/verbs/tuning.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_mr } from "../../../structs/verbs.ts";
import { check, created, destroyed, memlockAdvice, unsupported } from "../../support/mod.ts";
import { queryDevice } from "../devices/device-attributes.ts";
import { FLUSH_ACCESS } from "./access.ts";
import { forkSupportEnabled } from "./fork.ts";
import type { ProtectionDomainCore } from "./protection-domain-core.ts";
import { RegisteredMemoryCore, type Registration } from "./registered-memory-core.ts";

/** What every runtime's allocator gives without being asked. */
const NATURAL_ALIGNMENT = 8;

/** Zeroed memory whose address is a multiple of `alignment`, a power of two. */
export function allocateBytes(length: number, alignment: number): Uint8Array {
  // Fork support hides whole pages from a child, which must not lose the allocator's other data with them.
  const page = forkSupportEnabled() ? libc.getpagesize() : 1;
  alignment = Math.max(alignment, page);
  if (alignment <= NATURAL_ALIGNMENT) return new Uint8Array(fixedBuffer(length));
  const buffer = fixedBuffer(Math.ceil(length / page) * page + alignment);
  return new Uint8Array(buffer, Number(-backend().addressOf(buffer) & BigInt(alignment - 1)), length);
}

/** A view of the user's memory that nothing else has, once it is known that the memory can be kept in place. */
export function usersBytes(value: ArrayBufferView | ArrayBufferLike): Uint8Array {
  const isView = ArrayBuffer.isView(value);
  const buffer = isView ? value.buffer : value;
  if (!process.getBuiltinModule("node:util").types.isAnyArrayBuffer(buffer)) {
    throw check.wrongType("bytes", "a typed array, a DataView or a buffer", value);
  }
  if ((buffer as { resizable?: boolean }).resizable) {
    throw new TypeError("bytes must not be in a resizable ArrayBuffer, which could shrink while the device uses it");
  }
  if (buffer.byteLength === 0 || value.byteLength === 0) throw new RangeError("bytes must not be empty or detached");
  if (buffer instanceof ArrayBuffer && isWasmMemory(buffer)) {
    throw new TypeError("bytes must not be in a WebAssembly memory, which growing detaches, unless that is shared");
  }
  return new Uint8Array(buffer, isView ? value.byteOffset : 0, value.byteLength);
}

/** Refuses what the device is known to lack, where C would only say `EINVAL`. */
export function checkRegistration(
  call: string,
  { context, lifetime }: ProtectionDomainCore,
  length: number,
  access: number,
): void {
  lifetime.use(call);
  if (BigInt(length) > context.limits.maxRegionLength) {
    throw new RangeError(`length must be at most ${context.limits.maxRegionLength} on ${context.name}, not ${length}`);
  }
  if (access & ibv_access_flags.IBV_ACCESS_ON_DEMAND && !queryDevice(context).onDemandPaging) {
    throw unsupported(call, `${context.name} has no on-demand paging; register without onDemand`);
  }
  if (access & FLUSH_ACCESS && access & FLUSH_ACCESS & ~context.placement.flushAccess) {
    throw unsupported(call, `${context.name} lacks this kind of flush; register without remoteFlush and remotePersist`);
  }
}

/** The alignment without which the device would reach the memory in front of a region with this access. */
export function neededAlignment({ context }: ProtectionDomainCore, access: number): number {
  return access & ibv_access_flags.IBV_ACCESS_ON_DEMAND && context.provider.ignoresPageOffsets ? libc.getpagesize() : 1;
}

/** The address of `bytes`, once it is known that the device can be trusted with it. */
export function checkedAddress(call: string, domain: ProtectionDomainCore, bytes: Uint8Array, access: number): bigint {
  const address = addressOfView(bytes);
  if (address % BigInt(neededAlignment(domain, access)) === 0n) return address;
  throw unsupported(
    call,
    `on-demand memory must begin at the start of a page on ${domain.context.name}, which would otherwise overwrite ` +
      "what lies in front of it. Use allocate(), or register without onDemand",
  );
}

/** Takes charge of an `ibv_mr`. The tree of lifetimes then holds its memory, whatever the program drops. */
export function adoptRegion(
  domain: ProtectionDomainCore,
  handle: bigint,
  what: Omit<Registration, "localKey" | "remoteKey">,
): RegisteredMemoryCore {
  const { lkey, rkey } = structAt(ibv_mr, handle);
  const lifetime = domain.own("memory region", handle, () => {
    if (!memory.handedOver) deregister(handle, memory.bytes);
    // A completion that is not yet polled may hold a message that the provider has still to copy there.
    if (domain.context.provider.copiesSmallMessages && memory.listTarget) domain.context.collect();
    memory.bytes = undefined;
    memory.buffer = null;
  });
  const memory = new RegisteredMemoryCore(lifetime, domain, { ...what, localKey: lkey, remoteKey: rkey });
  if (memory.detachable) forbidTransfer(memory.bytes!.buffer as ArrayBuffer);
  return memory;
}

/** Memory that C refused to deregister. The device may still write to it, so it is never freed. */
const stranded: unknown[] = [];

export function deregister(handle: bigint, bytes: Uint8Array | undefined): void {
  stranded.push(bytes);
  destroyed("ibv_dereg_mr", ibv_dereg_mr(handle));
  stranded.pop();
}

/** How far into a page an address lies. */
export function placeInPage(address: bigint): number {
  return Number(address % BigInt(libc.getpagesize()));
}

/** Checks the address that the program has chosen for `length` bytes, if it has. */
export function baseArgument(address: unknown, length: number): bigint | undefined {
  const base = address === undefined ? undefined : check.uint64("address", address);
  if (base === undefined || base + BigInt(length) <= check.MAX_U64) return base;
  throw new RangeError(`address ${base} and length ${length} pass the end of a 64-bit address space`);
}

/** With `base`, requests name the first byte by that, and not by where it is. */
export function registerBytes(
  domain: ProtectionDomainCore,
  bytes: Uint8Array,
  access: number,
  base?: bigint,
): RegisteredMemoryCore {
  const call = base === undefined ? "ibv_reg_mr" : "ibv_reg_mr_iova";
  const { length } = bytes;
  checkRegistration(call, domain, length, access);
  const address = checkedAddress(call, domain, bytes, access);
  if (base !== undefined && placeInPage(base) !== placeInPage(address)) {
    throw new RangeError(
      `address must lie as far into a page as the bytes do, which is ${placeInPage(address)} and not ${
        placeInPage(base)
      }. ` +
        "allocate() takes any address",
    );
  }
  const { name, provider } = domain.context;
  const pd = domain.lifetime.handle;
  const doubtful = length >= provider.doubtfulRegionLength;
  const made = base === undefined
    ? ibv_reg_mr(pd, address, length, access)
    : ibv_reg_mr_iova(pd, address, length, base, access);
  const handle = created(call, made, {
    ...memlockAdvice(
      `${length} bytes`,
      doubtful ? `${name} may take no region this large. Smaller regions work: register the memory in pieces` : "",
      length,
    ),
    EFAULT: "the memory cannot be pinned. If it is a read-only mapping, register it with localWrite: false",
    EOPNOTSUPP: `${name} lacks some of the access that was asked for; compare it with device.query()`,
    EINVAL: `the device refused ${length} bytes with this access; compare them with device.query()` +
      (access & ibv_access_flags.IBV_ACCESS_FLUSH_PERSISTENT ? ". remotePersist needs persistent memory" : ""),
  });
  return adoptRegion(domain, handle, { address: base ?? address, length, access, bytes, rebased: base !== undefined });
}
