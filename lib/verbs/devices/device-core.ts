import { RdmaError } from "../../../ffi/error.ts";
import { readText } from "../../../ffi/libc.ts";
import { structAt } from "../../../ffi/memory.ts";
import { ibv_query_device } from "../../../ffi/verbs/device.ts";
import { ibv_atomic_cap } from "../../../structs/enums/device.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_context, ibv_device, ibv_device_attr } from "../../../structs/verbs.ts";
import { type Lifetime, succeeded } from "../../support/mod.ts";
import { Senders } from "../addressing/senders.ts";
import { CompletionChannelCore } from "../completions/completion-channel-core.ts";
import { type DeviceLimits, type PlacementSupport, queryPlacement, readLimits } from "./device-attributes.ts";
import { EventHub } from "./event-hub.ts";
import { type Provider, traitsOf } from "./providers.ts";
import { querySrd, type QueueLimits, type SrdAttributes, srdLacks } from "./srd.ts";

const ATOMICS = 1 << ibv_wr_opcode.IBV_WR_ATOMIC_CMP_AND_SWP | 1 << ibv_wr_opcode.IBV_WR_ATOMIC_FETCH_AND_ADD;

/** What the device knows of each queue pair: enough to explain a completion that names it. See `QueuePairCore`. */
export interface KnownQueuePair {
  readonly datagrams: boolean;
  /** The bytes that come before the payload in each receive. */
  readonly headerLength: number;
  readonly port: number;
  readonly failure: Error | undefined;
  noteFailure(error: Error): void;
  investigate(): void;
  portTrouble(): string | undefined;
  silenceAdvice(): string;
  abort(cause: Error): void;
}

/** The hidden half of a `Device`: its `ibv_context`, and what all of its objects share. */
export class DeviceCore {
  readonly lifetime: Lifetime;
  readonly handle: bigint;
  readonly name: string;
  readonly provider: Provider;
  readonly atomics: boolean;
  /** A bit for each `ibv_wr_opcode` that the device is known to lack. */
  readonly lackingOpcodes: number;
  readonly limits: DeviceLimits;
  readonly queueLimits: QueueLimits;
  readonly completionVectors: number;
  /** What its SRD queue pairs can do, if it has them. */
  readonly srd: SrdAttributes | undefined;
  /** It has these where the provider `namesSendersByHandle`. */
  readonly senders: Senders | undefined;
  readonly events: EventHub = new EventHub(this);
  /** Open queue pairs, by number. */
  readonly queuePairs: Map<number, KnownQueuePair> = new Map();
  /** What can be waited on: completion queues and channels. */
  readonly waitable: Set<{ fail(error: Error): void; drainAll?(): void }> = new Set();
  #channel: CompletionChannelCore | undefined;
  #placement: PlacementSupport | undefined;

  constructor(lifetime: Lifetime) {
    const context = structAt(ibv_context, lifetime.handle);
    const device = structAt(ibv_device, context.device);
    const attributes = ibv_device_attr.create();
    succeeded("ibv_query_device", ibv_query_device(lifetime.handle, attributes));
    this.lifetime = lifetime;
    this.handle = lifetime.handle;
    this.name = device.name;
    // Some drivers report no vendor, and the PCI bus then knows it.
    const vendor = attributes.vendor_id || Number(readText(`${device.ibdev_path}/device/vendor`));
    this.provider = traitsOf(device.transport_type, vendor);
    const own = this.provider.datagramsOnly ? querySrd(this.handle) : undefined;
    this.srd = own?.srd;
    this.senders = this.provider.namesSendersByHandle ? new Senders() : undefined;
    this.atomics = attributes.atomic_cap !== ibv_atomic_cap.IBV_ATOMIC_NONE;
    this.lackingOpcodes = this.provider.lackingOpcodes | (this.atomics ? 0 : ATOMICS) |
      srdLacks(this.srd) | (attributes.max_mw > 0 ? 0 : 1 << ibv_wr_opcode.IBV_WR_BIND_MW);
    this.limits = readLimits(attributes);
    const { maxQueueDepth: depth, maxSegments: segments } = this.limits;
    this.queueLimits = own?.queueLimits ??
      { sendDepth: depth, receiveDepth: depth, maxSendSegments: segments, maxReceiveSegments: segments };
    this.completionVectors = context.num_comp_vectors;
  }

  /** The channel of the completion queues that name none, so that they cost one descriptor in all. */
  get channel(): CompletionChannelCore {
    return this.#channel ??= new CompletionChannelCore(this);
  }

  get placement(): PlacementSupport {
    return this.#placement ??= this.lifetime.open ? queryPlacement(this.handle) : { opcodes: 0, flushAccess: 0 };
  }

  /** Whether the kernel has cut this context off from its device. */
  removed(): boolean {
    return ibv_query_device(this.handle, ibv_device_attr.create()) !== 0;
  }

  /**
   * `ENODEV` if the device has been removed, and otherwise `error`. A removal shows as an event, a failed call or a
   * stopped queue pair, whichever is met first, and must look the same to everything that waits.
   */
  explain(error: Error): Error {
    const { code, call } = error instanceof RdmaError ? error : { code: undefined, call: "ibv_query_device" };
    if (code === "ENODEV" || code === "ERR_CLOSED" || !this.lifetime.open || !this.removed()) return error;
    const detail = `${this.name} has been removed or reset; close it, and open it again once it is back`;
    return new RdmaError(detail, { code: "ENODEV", call, cause: error });
  }

  /** Takes all completions from the provider. Those of lists are kept for the program's next poll. */
  collect(): void {
    for (const each of this.waitable) each.drainAll?.();
  }

  /** Rejects everything that waits on the device. */
  fail(error: Error): void {
    const cause = this.explain(error);
    for (const each of this.waitable) each.fail(cause);
  }
}
