import { libc } from "../../../ffi/libc.ts";
import { libibverbs } from "../../../ffi/verbs/library.ts";
import { ibv_alloc_pd, ibv_dealloc_pd, ibv_reg_dmabuf_mr } from "../../../ffi/verbs/memory.ts";
import { check, created, destroyed, inner } from "../../support/mod.ts";
import { inspectAs, Lifetime, madeByLibrary, Resource, unsupported } from "../../support/mod.ts";
import { AddressHandle } from "../addressing/address-handle.ts";
import type { DatagramSender } from "../addressing/senders.ts";
import type { Endpoint } from "../addressing/endpoint.ts";
import type { NetworkPath } from "../addressing/path.ts";
import type { Device } from "../devices/device.ts";
import type { QueuePairOptions } from "../queue-pairs/options.ts";
import { QueuePair } from "../queue-pairs/queue-pair.ts";
import { SharedReceiveQueue, type SharedReceiveQueueOptions } from "../queue-pairs/shared-receive-queue.ts";
import { type Access, ACCESS_KEYS, accessFlags } from "./access.ts";
import { MemoryRegion } from "./memory-region.ts";
import { MemoryWindow, type MemoryWindowOptions } from "./memory-window.ts";
import { ProtectionDomainCore } from "./protection-domain-core.ts";
import { RegisteredMemory } from "./registered-memory.ts";
import { adoptRegion, allocateBytes, baseArgument, checkRegistration } from "./registration.ts";
import { neededAlignment, placeInPage, registerBytes, usersBytes } from "./registration.ts";

/** How to allocate registered memory. */
export interface AllocateOptions extends Access {
  /** A power of two that its address is a multiple of. 8 by default. Above that, `bytes.byteOffset` is not 0. */
  alignment?: number;
  /** The address by which requests name its first byte, such as 0. By default, where it is in this process. */
  address?: bigint | number;
}

/** How to register a dma-buf. */
export interface DmaBufferOptions extends Access {
  /** Where the memory starts in the dma-buf, in bytes. 0 by default. */
  offset?: number;
  /** The address by which requests name its first byte, at the same place in a page as `offset`. By default `offset`. */
  address?: bigint | number;
}

/** Memory and the queue pairs that may reach it: an `ibv_pd`. */
export class ProtectionDomain extends Resource {
  /** @internal */
  readonly [inner]: ProtectionDomainCore;
  /** The device that it belongs to. */
  readonly device: Device;

  /** @internal */
  constructor(key: typeof inner, device: Device, borrowed?: bigint, threadSafe = false) {
    madeByLibrary(key, "device.createProtectionDomain()");
    const call = "ibv_alloc_pd";
    const context = device[inner];
    context.lifetime.use(call);
    const handle = borrowed ?? created(call, ibv_alloc_pd(context.handle));
    const lifetime = new Lifetime("protection domain", handle, [context.lifetime], () => {
      if (borrowed === undefined) destroyed("ibv_dealloc_pd", ibv_dealloc_pd(handle));
    });
    super(lifetime);
    this[inner] = new ProtectionDomainCore(lifetime, context, threadSafe);
    this.device = device;
  }

  /**
   * Allocates `length` zeroed bytes in a `SharedArrayBuffer`, which nothing can detach, and registers them through
   * `ibv_reg_mr`.
   * @throws {RdmaError} `ENOMEM` past the memlock limit, with that limit and how to raise it.
   */
  allocate(length: number, options?: AllocateOptions): MemoryRegion {
    const given = check.options("options", options, [...ACCESS_KEYS, "alignment", "address"]);
    const access = accessFlags(this[inner].context.provider, given);
    const alignment = check.integer("alignment", given.alignment ?? 8, 1, 1 << 30);
    if (alignment & alignment - 1) throw new RangeError(`alignment must be a power of two, not ${alignment}`);
    checkRegistration("ibv_reg_mr", this[inner], check.integer("length", length, 1), access);
    const base = baseArgument(given.address, length);
    // The kernel needs the memory to lie as far into a page as its chosen address does.
    const skipped = base === undefined ? 0 : placeInPage(base);
    if (given.alignment !== undefined && skipped % alignment !== 0) {
      throw new RangeError(`address must be a multiple of the alignment ${alignment}, not ${base}`);
    }
    const page = base === undefined ? 1 : libc.getpagesize();
    let bytes;
    try {
      bytes = allocateBytes(skipped + length, Math.max(alignment, page, neededAlignment(this[inner], access)))
        .subarray(skipped);
    } catch (cause) {
      throw new RangeError(`length ${length} is more than this runtime can allocate`, { cause });
    }
    return new MemoryRegion(inner, registerBytes(this[inner], bytes, access, base));
  }

  /**
   * Registers the program's own memory through `ibv_reg_mr`. Its buffer can never be transferred afterwards. With
   * `address`, which must lie as far into a page as the memory does, requests name its first byte by that.
   * @throws {TypeError} if the buffer is resizable.
   * @throws {RdmaError} `ENOMEM` past the memlock limit, with that limit and how to raise it.
   */
  register(bytes: ArrayBufferView | ArrayBufferLike, access?: Access & { address?: bigint | number }): MemoryRegion {
    const given = check.options("access", access, [...ACCESS_KEYS, "address"]);
    const flags = accessFlags(this[inner].context.provider, given);
    const view = usersBytes(bytes);
    return new MemoryRegion(inner, registerBytes(this[inner], view, flags, baseArgument(given.address, view.length)));
  }

  /**
   * Registers `length` bytes of the dma-buf `fd`, such as GPU memory, through `ibv_reg_dmabuf_mr`.
   * @throws {RdmaError} `EOPNOTSUPP` if the device, the kernel or the library lacks dma-buf.
   */
  registerDmaBuffer(fd: number, length: number, options?: DmaBufferOptions): RegisteredMemory {
    const call = "ibv_reg_dmabuf_mr";
    const domain = this[inner];
    const given = check.options("options", options, [...ACCESS_KEYS, "offset", "address"]);
    const access = accessFlags(this[inner].context.provider, given);
    const offset = check.integer("offset", given.offset ?? 0);
    const address = check.uint64("address", given.address ?? offset);
    check.integer("fd", fd, 0, check.MAX_I32);
    checkRegistration(call, domain, check.integer("length", length, 1), access);
    const lacking = `dma-buf needs rdma-core 34, Linux 5.12 and a driver that has it, which ${this.device.name} lacks`;
    if (!libibverbs.has(call)) throw unsupported(call, lacking);
    const handle = created(call, ibv_reg_dmabuf_mr(domain.lifetime.handle, offset, length, address, fd, access), {
      EOPNOTSUPP: lacking,
      EPROTONOSUPPORT: lacking,
      EBADF: `fd ${fd} is not open`,
      EINVAL: `fd ${fd} must be a dma-buf that holds the range, and address and offset at the same place in a page`,
    });
    return new RegisteredMemory(inner, adoptRegion(domain, handle, { address, length, access }));
  }

  /**
   * Makes a queue pair in the reset state, through `ibv_create_qp`.
   * @throws {RdmaError} if the device lacks the type or refuses the sizes, or past the memlock limit.
   */
  createQueuePair(options: QueuePairOptions): QueuePair {
    return new QueuePair(inner, this, options);
  }

  /**
   * Makes a shared receive queue, through `ibv_create_srq`, or `ibv_create_srq_ex` for XRC.
   * @throws {RdmaError} if the device has none, or past the memlock limit.
   */
  createSharedReceiveQueue(options?: SharedReceiveQueueOptions): SharedReceiveQueue {
    return new SharedReceiveQueue(inner, this[inner], options);
  }

  /**
   * Makes an address handle, through `ibv_create_ah`, for a peer's endpoint, the sender of a datagram, or a path. Members
   * of `path` replace those that follow from `target`.
   * @throws {RdmaError} if the port has no GID of the target's family, or cannot reach it.
   */
  createAddressHandle(target: Endpoint | DatagramSender | NetworkPath, path?: NetworkPath): AddressHandle {
    return new AddressHandle(inner, this[inner], target, path);
  }

  /**
   * Makes an unbound memory window, through `ibv_alloc_mw`.
   * @throws {RdmaError} `EOPNOTSUPP` if the device has none.
   */
  createMemoryWindow(options?: MemoryWindowOptions): MemoryWindow {
    return new MemoryWindow(inner, this[inner], options);
  }
}

inspectAs(ProtectionDomain, "device");
