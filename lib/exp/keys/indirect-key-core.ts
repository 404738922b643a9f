/** An indirect key's state, and its layouts in the form that this system's library takes. */

import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { ibv_exp_alloc_mkey_list_memory, ibv_exp_dealloc_mkey_list_memory } from "../../../ffi/exp/memory.ts";
import { addressOf } from "../../../ffi/memory.ts";
import { ibv_exp_mkey_list_type } from "../../../structs/enums/exp-queues.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_exp_mem_region } from "../../../structs/exp.ts";
import { ibv_exp_mem_repeat_block, ibv_exp_mkey_list_container_attr } from "../../../structs/exp.ts";
import { mlx5dv_mr_interleaved } from "../../../structs/mlx5dv.ts";
import type { StructView } from "../../../structs/types.ts";
import { ibv_sge } from "../../../structs/verbs.ts";
import { check, closedError, created, destroyed, type Lifetime, memlockAdvice, sameOwner } from "../../support/mod.ts";
import { accessFlags, coreOf, memoryArgument, RegisteredMemoryCore, REMOTE_ACCESS_KEYS } from "../../verbs/internal.ts";
import type { ProtectionDomainCore } from "../../verbs/internal.ts";
import type { RegisteredMemory } from "../../verbs/mod.ts";
import { capabilitiesOf } from "../devices/capabilities.ts";
import type { KeyAccess, KeyEntry, KeyLayout } from "./indirect-key.ts";

const { IBV_ACCESS_LOCAL_WRITE } = ibv_access_flags;

/** The hidden half of an `IndirectKey`. Its `length` and `access` are those of its latest layout. */
export class IndirectKeyCore extends RegisteredMemoryCore {
  declare length: number;
  declare access: number;
  readonly maxEntries: number;
  layout: Layout | undefined;
  /** Whether the last request that mlx5dv posted for it was a bind. mlx5dv binds only a key that is free. */
  bound = false;
  #listMemory = 0n;

  constructor(
    lifetime: Lifetime,
    domain: ProtectionDomainCore,
    localKey: number,
    remoteKey: number,
    maxEntries: number,
  ) {
    super(lifetime, domain, { address: 0n, length: 0, localKey, remoteKey, access: 0 });
    this.maxEntries = maxEntries;
    this.indirect = true;
  }

  /** Takes a layout's shape, and from now on closes with its regions. */
  adopt(layout: Layout | undefined): void {
    if (layout === this.layout || (layout && !this.lifetime.open)) return;
    for (const { memory } of this.layout?.entries ?? []) this.lifetime.leave(memory.lifetime);
    for (const { memory } of layout?.entries ?? []) this.lifetime.dependOn(memory.lifetime);
    this.layout = layout;
    this.length = layout?.length ?? 0;
    this.access = layout?.access ?? 0;
  }

  /** The memory from which the device reads a layout that is not inline. */
  get listMemory(): bigint {
    return this.#listMemory ||= created(
      "ibv_exp_alloc_mkey_list_memory",
      ibv_exp_alloc_mkey_list_memory(ibv_exp_mkey_list_container_attr.create({
        pd: this.domain.lifetime.handle,
        mkey_list_type: ibv_exp_mkey_list_type.IBV_EXP_MKEY_LIST_TYPE_INDIRECT_MR,
        max_klm_list_size: listSlots(this),
      })),
      memlockAdvice(`the list of a key with ${this.maxEntries} entries`),
    );
  }

  freeListMemory(): void {
    if (this.#listMemory === 0n) return;
    destroyed("ibv_exp_dealloc_mkey_list_memory", ibv_exp_dealloc_mkey_list_memory(this.#listMemory));
  }
}

/** The library pads a repeating layout, with its header, to a multiple of four entries, and checks no bounds. */
function listSlots({ maxEntries }: IndirectKeyCore): number {
  return maxEntries + 4 & ~3;
}

/** The state behind an argument that must be an open indirect key. */
export function keyArgument(call: string, key: unknown): IndirectKeyCore {
  const memory = coreOf(key as RegisteredMemory);
  if (!(memory instanceof IndirectKeyCore)) throw check.wrongType("key", "an IndirectKey", key);
  if (!memory.lifetime.open) throw closedError(call, "the indirect key given as key");
  return memory;
}

interface Entry {
  readonly memory: RegisteredMemoryCore;
  readonly address: bigint;
  readonly length: number;
  readonly stride: number;
}

function checkEntry(call: string, name: string, entry: KeyEntry, repeat: number | undefined): Entry {
  if (entry === undefined) throw check.wrongType(name, "an object", entry);
  const given = check.options(name, entry, ["region", "offset", "length", "stride"]);
  const memory = memoryArgument(call, `${name}.region`, given.region);
  const offset = check.integer(`${name}.offset`, given.offset ?? 0, 0, memory.length);
  if (repeat === undefined && given.stride !== undefined) throw new TypeError(`${name}.stride needs layout.repeat`);
  // The device keeps a repeating entry's length and stride in 16 bits, and both libraries cut them down silently.
  const most = repeat === undefined ? check.MAX_I32 : check.MAX_U16;
  const length = check.integer(`${name}.length`, given.length ?? memory.length - offset, 1, most);
  const stride = check.integer(`${name}.stride`, given.stride ?? length, length, most);
  check.within(offset, ((repeat ?? 1) - 1) * stride + length, memory.length, `${name}.offset`, "its region");
  return { memory, address: memory.address + BigInt(offset), length, stride };
}

/** How many keys deep `entries` go. */
function depthOf(entries: readonly Entry[], key: IndirectKeyCore): number {
  let depth = 0;
  for (const memory of new Set(entries.map(({ memory }) => memory))) {
    if (memory === key) throw new TypeError("layout must not lead back to the key that it is for");
    if (memory instanceof IndirectKeyCore) depth = Math.max(depth, depthOf(memory.layout?.entries ?? [], key));
  }
  return depth + 1;
}

/** A checked layout for one key. */
export class Layout {
  readonly entries: readonly Entry[];
  readonly repeat: number | undefined;
  readonly length: number;
  readonly access: number;
  /** The address of the entries as a C array. */
  readonly array: bigint;
  /** For MLNX_OFED, which takes them by address: the repeat count, then each entry's length and stride. */
  readonly numbers: BigUint64Array;
  /** Holds the C array. */
  readonly structs: StructView[];

  constructor(call: string, key: IndirectKeyCore, layout: KeyLayout, access: KeyAccess | undefined) {
    if (layout === undefined) throw check.wrongType("layout", "an object", layout);
    const { entries, repeat } = check.options("layout", layout, ["entries", "repeat"]);
    const allowed = check.options("access", access, [...REMOTE_ACCESS_KEYS, "localWrite"]);
    if (!Array.isArray(entries)) throw check.wrongType("layout.entries", "an array", entries);
    if (entries.length === 0 || entries.length > key.maxEntries) {
      throw new RangeError(`layout has ${entries.length} entries, and the key takes from 1 to ${key.maxEntries}`);
    }
    this.repeat = repeat === undefined ? undefined : check.integer("layout.repeat", repeat, 1, check.MAX_I32);
    this.entries = Array.from(
      { length: entries.length },
      (_, i) => checkEntry(call, `layout.entries[${i}]`, entries[i], this.repeat),
    );
    this.entries.forEach(({ memory }, i) =>
      sameOwner(`layout.entries[${i}].region`, memory.domain, key.domain, "protection domain")
    );
    const period = this.entries.reduce((sum, { length }) => sum + length, 0);
    this.length = check.integer("the length of the layout", period * (this.repeat ?? 1), 1, check.MAX_I32);

    const readOnly = this.entries.findIndex(({ memory }) => !(memory.access & IBV_ACCESS_LOCAL_WRITE));
    const writes = allowed.remoteWrite === true || allowed.remoteAtomic === true;
    this.access = accessFlags(key.domain.context.provider, {
      ...allowed,
      localWrite: allowed.localWrite ?? (writes || readOnly < 0),
    });
    if (this.access & IBV_ACCESS_LOCAL_WRITE && readOnly >= 0) {
      throw new TypeError(`layout.entries[${readOnly}].region must be registered with localWrite to be written to`);
    }
    this.checkFor(call, key);

    this.numbers = new BigUint64Array(new ArrayBuffer(8 + 16 * this.entries.length));
    this.structs = isMlnxOfed() ? this.#forOfed() : this.#forMlx5dv();
    this.array = addressOf(this.structs[0]);
  }

  /** Whether all its regions are. */
  get open(): boolean {
    return this.entries.every(({ memory }) => memory.lifetime.open);
  }

  /** Throws unless `key` can still take it: regions close, and nested keys change. */
  checkFor(call: string, key: IndirectKeyCore): void {
    const closed = this.entries.find(({ memory }) => !memory.lifetime.open);
    if (closed) throw closedError(call, `a ${closed.memory.lifetime.label} of the key's layout`);
    const depth = depthOf(this.entries, key);
    const limits = capabilitiesOf(key.domain.context).indirectKeys;
    if (limits.supported && depth > (limits.maxDepth ?? Infinity)) {
      throw new RangeError(`layout nests keys ${depth} deep, and the device's limit is ${limits.maxDepth}`);
    }
  }

  #fill<T extends StructView>(structs: T[], members: (entry: Entry, index: number) => Partial<T>): T[] {
    return structs.map((struct, i) => Object.assign(struct, members(this.entries[i], i)));
  }

  #forOfed(): StructView[] {
    const { entries, numbers, repeat } = this;
    const start = ({ address, memory }: Entry) => ({ base_addr: address, mr: memory.lifetime.handle });
    if (repeat === undefined) {
      const regions = ibv_exp_mem_region.array(entries.length);
      return this.#fill(regions, (entry) => ({ ...start(entry), length: BigInt(entry.length) }));
    }
    numbers.set([repeat, ...entries.flatMap(({ length, stride }) => [length, stride])].map(BigInt));
    const at = (index: number): bigint => addressOf(numbers.subarray(index));
    const blocks = ibv_exp_mem_repeat_block.array(entries.length);
    return this.#fill(blocks, (entry, i) => ({ ...start(entry), byte_count: at(2 * i + 1), stride: at(2 * i + 2) }));
  }

  #forMlx5dv(): StructView[] {
    const count = this.entries.length;
    const start = ({ address, memory }: Entry) => ({ addr: address, lkey: memory.localKey >>> 0 });
    return this.repeat === undefined
      ? this.#fill(ibv_sge.array(count), (entry) => ({ ...start(entry), length: entry.length }))
      : this.#fill(mlx5dv_mr_interleaved.array(count), (entry) => ({
        ...start(entry),
        bytes_count: entry.length,
        bytes_skip: entry.stride - entry.length,
      }));
  }
}
