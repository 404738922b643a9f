import { be64toh } from "../../../ffi/byte-order.ts";
import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check, inner, life } from "../../support/mod.ts";
import {
  coreArgument,
  coreOf,
  flushAll,
  flushedError,
  memoryArgument,
  takeScratch,
  transfer,
} from "../../verbs/internal.ts";
import type { QueuePairCore } from "../../verbs/internal.ts";
import { QueuePair, SendFlags } from "../../verbs/mod.ts";
import type {
  AtomicOptions,
  Endpoint,
  LocalMemory,
  OperationOptions,
  ProtectionDomain,
  QueuePairConnectOptions,
  RegionRange,
  RegisteredMemory,
  RemoteRegion,
  SendList,
} from "../../verbs/mod.ts";
import type { ExpCompletionQueue } from "../completion-queue.ts";
import { managedLimits } from "../cross-channel/managed.ts";
import { NamedQueue, type Role } from "../cross-channel/named-queue.ts";
import { capabilitiesOf } from "../devices/capabilities.ts";
import { keyArgument, Layout } from "../keys/indirect-key-core.ts";
import type { IndirectKey, KeyAccess, KeyLayout } from "../keys/indirect-key.ts";
import { ADD_KEYS, type Extension, SWAP_KEYS } from "../requests/extension.ts";
import { decodeReply, MAX_OPERAND_SIZE, OPERAND_SIZES } from "../requests/operands.ts";
import type { CalcOperation, CalcType, MaskedAdd, MaskedSwap } from "../requests/operands.ts";
import { ExpSendList } from "../requests/send-list.ts";
import { Sender } from "../requests/sender.ts";
import { type ExpQueuePairOptions, plan } from "./options.ts";

/** The options of an awaited experimental request. */
export interface ExpRequestOptions extends OperationOptions {
  /** Starts only after earlier reads and atomics have completed. */
  fence?: boolean;
}

/** The options of an awaited masked atomic. */
export interface MaskedAtomicOptions extends ExpRequestOptions {
  /** Where the value is in the remote region, in bytes. Its address must be a multiple of its size. 0 by default. */
  remoteOffset?: number;
}

/** The options of an awaited bind: what may be done through the key, which for peers is nothing unless asked for. */
export interface BindKeyOptions extends KeyAccess, ExpRequestOptions {}

/** The options of an awaited calc. */
export interface CalcOptions extends RegionRange, ExpRequestOptions {
  /** Writes the result here, instead of sending it. It must have room for as many bytes as the source. */
  remote?: RemoteRegion;
  /** With `remote`: where the result goes in it, in bytes. 0 by default. */
  remoteOffset?: number;
}

/** The key of an experimental queue pair's {@link Sender}. */
export const sender: unique symbol = Symbol("sender");

const REQUEST_KEYS = ["fence", "signal"] as const;

function flagsOf({ fence }: ExpRequestOptions): number {
  return SendFlags.signaled | (check.flag("fence", fence) ? SendFlags.fence : 0);
}

/** The device does not know of a managed request until it is enabled, and so never flushes it. */
function rejectUnflushed(qp: QueuePairCore): void {
  qp.onFailure = (cause) =>
    queueMicrotask(() => {
      if (qp.failure !== cause || !qp.lifetime.open) return;
      for (const queue of qp.queues) queue.collect();
      for (const queue of qp.queues) queue.cancelAll(flushedError(queue.call, cause), true);
    });
}

/**
 * An RC queue pair that also takes experimental requests: UMR on either library, and masked atomics and cross-channel
 * on MLNX_OFED. It has all that a `QueuePair` has, and its peer can be an ordinary one. Its awaited operations follow
 * the same rules, and reject with a `TypeError` if it was made without the option that they need.
 */
export class ExpQueuePair extends QueuePair {
  /** @internal */
  readonly [sender]: Sender;
  readonly #bigEndianSizes: readonly number[];

  /**
   * Makes a queue pair in the reset state, through `mlx5dv_create_qp`, or on MLNX_OFED `ibv_exp_create_qp`.
   * @throws {RdmaError} `EOPNOTSUPP`, naming a feature that the library or the device lacks and what would provide it.
   */
  constructor(pd: ProtectionDomain, options: ExpQueuePairOptions) {
    const domain = coreArgument("ExpQueuePair", "pd", pd, "protection domain");
    const call = isMlnxOfed() ? "ibv_exp_create_qp" : "mlx5dv_create_qp";
    const { standard, factory, features, managedReceives } = plan(call, domain, options);
    super(inner, pd, standard, factory);
    const qp = this[inner];
    const atomics = capabilitiesOf(domain.context).maskedAtomics;
    for (const queue of features.indirectKeys ? qp.queues : []) qp.limit(queue, { writesThroughKeys: true });
    if (features.managedSends) qp.limit(qp.sends, managedLimits(qp.sends.rules.limits));
    this[sender] = new Sender(qp, features);
    this.#bigEndianSizes = atomics.supported ? atomics.bigEndianSizes : [];
    const roles: Role[] = [];
    if (features.managedSends) roles.push("enableSends");
    if (managedReceives) roles.push("enableReceives");
    new NamedQueue(this, this[life], domain.context, roles);
    if (roles.length > 0) rejectUnflushed(qp);
  }

  /** As a `QueuePair`'s. With `maxAtomicSize`, peers may run atomics by default even where only masked ones exist. */
  override connect(endpoint: Endpoint, options?: QueuePairConnectOptions): void {
    const plain = options === undefined || (typeof options === "object" && options && !Array.isArray(options));
    if (!plain || this[sender].rules.limits.maxAtomicSize === 0) return super.connect(endpoint, options);
    const access = options?.access ?? { remoteRead: true, remoteWrite: true, remoteAtomic: true };
    super.connect(endpoint, { ...options, access });
  }

  /**
   * Posts a list. On MLNX_OFED an {@link ExpSendList} takes one call of the provider's `ibv_exp_post_send`, and no
   * allocation unless it binds a key. On rdma-core it goes through the `ibv_wr_*` builders, all of it or none.
   * @throws {TypeError | RangeError} naming a request that this queue pair cannot carry. Nothing is then posted.
   * @throws {RdmaError} `ENOMEM` if the queue is full, with the `index` of the first request that was not posted.
   */
  override postSend(list: SendList): void {
    if (list instanceof ExpSendList) this[sender].post(coreOf(list));
    else super.postSend(list);
  }

  /** Gives `key` a layout, in place of any that it had. Requests that are started after this one can use it at once. */
  async bindKey(key: IndirectKey, layout: KeyLayout, options?: BindKeyOptions): Promise<void> {
    const keys = ["localWrite", "remoteRead", "remoteWrite", "remoteAtomic", ...REQUEST_KEYS] as const;
    const { fence, signal, ...access } = check.options("options", options, keys);
    const memory = keyArgument("bindKey", key);
    const checked = new Layout("bindKey", memory, layout, access);
    await this[sender].submit(
      check.signal(signal),
      (request, extension, id) => extension.bind(request, id, memory, checked, flagsOf({ fence })),
    );
  }

  /** Takes away the layout of `key`, and with it every peer's access. The key is then empty, and can be bound again. */
  async invalidateKey(key: IndirectKey, options?: ExpRequestOptions): Promise<void> {
    const given = check.options("options", options, REQUEST_KEYS);
    const memory = keyArgument("invalidateKey", key);
    const { layout, bound } = memory;
    try {
      await this[sender].submit(
        check.signal(given.signal),
        (request, extension, id) => extension.invalidate(request, id, memory, flagsOf(given)),
      );
    } catch (error) {
      memory.bound ||= bound;
      throw error;
    }
    if (memory.layout === layout) memory.adopt(undefined);
  }

  #masked(
    remote: RemoteRegion,
    takeOperands: (extension: Extension) => number,
    options: MaskedAtomicOptions | undefined,
  ): Promise<bigint> {
    const given = check.options("options", options, ["remoteOffset", ...REQUEST_KEYS]);
    const signal = check.signal(given.signal);
    this[life].use(this[sender].call);
    const slot = takeScratch(this[inner].domain!, MAX_OPERAND_SIZE);
    let size = 0;
    const finish = (): bigint => decodeReply(slot.bytes(size), this.#bigEndianSizes.includes(size));
    try {
      return this[sender].submit(signal, (request, extension, id) => {
        size = takeOperands(extension);
        extension.masked(request, slot.region, remote, flagsOf(given));
        extension.aim(request, id, slot.offset, given.remoteOffset ?? 0);
      }, { finish, cleanup: () => slot.cleanup() });
    } catch (error) {
      slot.cleanup();
      throw error;
    }
  }

  /** Adds to each field of a value in the peer's memory, and resolves with the old value, in host order. */
  async maskedFetchAdd(remote: RemoteRegion, operands: MaskedAdd, options?: MaskedAtomicOptions): Promise<bigint> {
    const copy = check.options("operands", operands, ADD_KEYS) as MaskedAdd;
    return await this.#masked(remote, (extension) => extension.addOperands(copy), options);
  }

  /**
   * Replaces some bits of a value in the peer's memory if some bits of it are as expected, and resolves with the old
   * value, in host order.
   */
  async maskedCompareSwap(remote: RemoteRegion, operands: MaskedSwap, options?: MaskedAtomicOptions): Promise<bigint> {
    const copy = check.options("operands", operands, SWAP_KEYS) as MaskedSwap;
    return await this.#masked(remote, (extension) => extension.swapOperands(copy), options);
  }

  #inHostOrder(reply: Promise<bigint>): Promise<bigint> {
    return this.#bigEndianSizes.includes(8) ? reply.then(be64toh) : reply;
  }

  /** As a `QueuePair`'s, and in host order on a device with big-endian replies too. */
  override fetchAdd(remote: RemoteRegion, addend: number | bigint, options?: AtomicOptions): Promise<bigint> {
    return this.#inHostOrder(super.fetchAdd(remote, addend, options));
  }

  /** As a `QueuePair`'s, and in host order on a device with big-endian replies too. */
  override compareSwap(
    remote: RemoteRegion,
    expected: number | bigint,
    replacement: number | bigint,
    options?: AtomicOptions,
  ): Promise<bigint> {
    return this.#inHostOrder(super.compareSwap(remote, expected, replacement, options));
  }

  /**
   * The old value that an atomic of a list left at `offset` in `region`, in host order whatever the device's is.
   * @throws {TypeError | RangeError} if the `size` bytes are not in memory that the CPU can read.
   */
  readReply(region: RegisteredMemory, offset: number, size: number = 8): bigint {
    const { bytes } = memoryArgument("readReply", "region", region);
    if (!bytes) throw new TypeError("region must be memory that the CPU can read, such as a MemoryRegion");
    check.choice("size", size, OPERAND_SIZES);
    check.within(check.integer("offset", offset), size, bytes.length, "offset", "the region");
    return decodeReply(bytes.subarray(offset, offset + size), this.#bigEndianSizes.includes(size));
  }

  async #order(role: Role, queue: unknown, count: unknown, options: ExpRequestOptions | undefined): Promise<void> {
    const given = check.options("options", options, REQUEST_KEYS);
    // An enable counts what has been posted, so awaited work must not be left waiting for its turn.
    flushAll();
    await this[sender].submit(
      check.signal(given.signal),
      (request, extension, id) => extension.order(request, id, role, queue, count, flagsOf(given)),
    );
  }

  /**
   * Has the device hold back this queue pair's later sends, until `cq` has had `count` more completions than the waits
   * posted earlier, by any queue pair, asked for. With 0 it ends at the same completion as the wait before it.
   */
  waitFor(cq: ExpCompletionQueue, count: number, options?: ExpRequestOptions): Promise<void> {
    return this.#order("wait", cq, count, options);
  }

  /** Lets the next `count` managed sends of `qp` run. It rejects with `EINVAL` if fewer have been posted. */
  enableSends(qp: ExpQueuePair, count: number | "all", options?: ExpRequestOptions): Promise<void> {
    return this.#order("enableSends", qp, count, options);
  }

  /** As {@link enableSends}, for managed receives. */
  enableReceives(qp: ExpQueuePair, count: number | "all", options?: ExpRequestOptions): Promise<void> {
    return this.#order("enableReceives", qp, count, options);
  }

  /**
   * Has the device reduce the records of `source` to one, and send or write that. A record is 16 bytes: a big-endian
   * 64-bit value, and a tag.
   */
  async calc(source: LocalMemory, operation: CalcOperation, type: CalcType, options?: CalcOptions): Promise<void> {
    const keys = ["offset", "length", "remote", "remoteOffset", ...REQUEST_KEYS] as const;
    const { remote, ...rest } = check.options("options", options, keys);
    const queue = this[sender].extending((request, extension) => extension.calc(request, operation, type), 0);
    const opcode = remote === undefined ? ibv_wr_opcode.IBV_WR_SEND : ibv_wr_opcode.IBV_WR_RDMA_WRITE;
    await transfer(queue, opcode, source, remote ?? null, rest);
  }
}
