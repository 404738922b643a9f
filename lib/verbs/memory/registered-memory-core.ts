import type { Lifetime } from "../../support/mod.ts";
import type { ProtectionDomainCore } from "./protection-domain-core.ts";
import { halves } from "./remote-region.ts";

/** What a registration gives. */
export interface Registration {
  /** The address by which work requests name its first byte. */
  address: bigint;
  length: number;
  localKey: number;
  remoteKey: number;
  /** Its `ibv_access_flags`. */
  access: number;
  /** The memory itself, if the CPU can reach it. */
  bytes?: Uint8Array;
  /** Whether `address` is one that the program chose, and not where `bytes` are. */
  rebased?: boolean;
}

/** The hidden half of `RegisteredMemory`: its address and keys, in the form that work requests copy them from. */
export class RegisteredMemoryCore {
  declare readonly lifetime: Lifetime;
  readonly domain: ProtectionDomainCore;
  readonly address: bigint;
  readonly low: number;
  readonly high: number;
  readonly length: number;
  readonly localKey: number;
  readonly remoteKey: number;
  readonly access: number;
  /** Whether the memory is an ordinary ArrayBuffer, which not every runtime can keep from being detached. */
  readonly detachable: boolean;
  /** Whether `address` is where the CPU finds it, as a provider that copies data itself assumes. */
  readonly atAddress: boolean;
  /** Whether the CPU can always read it, and so may copy it into a request. */
  readonly inlinable: boolean;
  /** Whether it is a key over other regions, whose addresses are not the CPU's. */
  indirect = false;
  /** Whether a list has had the device write to it. */
  listTarget = false;
  /** Set while its `ibv_mr` passes to a new region, to hold the memory meanwhile. */
  handedOver: Uint8Array | undefined;
  /** Dropped on close, so that a work request which still names the region does not hold its memory. */
  bytes: Uint8Array | undefined;
  /** Those of `bytes`, whose getters are slow. The buffer is dropped with it. */
  buffer: ArrayBufferLike | null;
  readonly byteOffset: number;

  constructor(lifetime: Lifetime, domain: ProtectionDomainCore, registration: Registration) {
    const { low, high } = halves(registration.address);
    this.lifetime = lifetime;
    this.domain = domain;
    this.address = registration.address;
    this.low = low;
    this.high = high;
    this.length = registration.length;
    this.localKey = registration.localKey;
    this.remoteKey = registration.remoteKey;
    this.access = registration.access;
    this.bytes = registration.bytes;
    this.buffer = this.bytes?.buffer ?? null;
    this.byteOffset = this.bytes?.byteOffset ?? 0;
    this.detachable = this.bytes !== undefined && !(this.bytes.buffer instanceof SharedArrayBuffer);
    this.atAddress = this.bytes !== undefined && !registration.rebased;
    this.inlinable = this.atAddress && !this.detachable;
  }

  /** Whether its buffer has been detached while it is registered. */
  get detached(): boolean {
    return this.detachable === true && this.bytes?.length === 0;
  }
}
