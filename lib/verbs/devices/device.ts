import { ibv_close_device } from "../../../ffi/verbs/device.ts";
import { check, inner, inspectAs, life, Lifetime, madeByLibrary, Resource } from "../../support/mod.ts";
import type { WaitOptions } from "../../support/mod.ts";
import { CompletionChannel } from "../completions/completion-channel.ts";
import { CompletionQueue, type CompletionQueueOptions } from "../completions/completion-queue.ts";
import { ProtectionDomain } from "../memory/protection-domain.ts";
import { XrcDomain, type XrcDomainOptions } from "../queue-pairs/xrc-domain.ts";
import { type DeviceAttributes, queryDevice } from "./device-attributes.ts";
import { DeviceCore } from "./device-core.ts";
import type { DeviceEvent } from "./events.ts";
import { type GidEntry, queryGids } from "./gid-table.ts";
import { choosePort, type PortAttributes, queryCounters, queryPartitionKeys } from "./port.ts";

/** An open RDMA device: an `ibv_context`. Closing it closes everything that was made from it. */
export class Device extends Resource {
  /** @internal */
  readonly [inner]: DeviceCore;

  /** @internal */
  constructor(
    key: typeof inner,
    handle: bigint,
    { borrowed = false, parent }: { borrowed?: boolean; parent?: Lifetime } = {},
  ) {
    madeByLibrary(key, "openDevice()");
    let context: DeviceCore | undefined;
    const lifetime = new Lifetime("device", handle, parent ? [parent] : [], () => {
      context?.events.close();
      if (!borrowed) ibv_close_device(handle);
    });
    super(lifetime);
    try {
      context = this[inner] = new DeviceCore(lifetime);
    } catch (error) {
      lifetime.close();
      throw error;
    }
    context.events.targets.set(handle, { resource: this, fail: (error) => this[inner].fail(error) });
  }

  /** Its kernel name, such as `"mlx5_0"`. */
  get name(): string {
    return this[inner].name;
  }

  /** What it is and can do, from `ibv_query_device_ex`, or from `ibv_query_device` where that is all there is. */
  query(): DeviceAttributes {
    return queryDevice(this[inner]);
  }

  /** A port as it is now, from `ibv_query_port`. Ports count from 1, and the default is the first that is active. */
  queryPort(port?: number): PortAttributes {
    return choosePort(this[inner], port);
  }

  /** The rows of a port's GID table that are in use, from the newest of the `ibv_query_gid` calls that there is. */
  queryGids(port?: number): GidEntry[] {
    return queryGids(this[inner], choosePort(this[inner], port));
  }

  /** A port's P_Key table, in host order, from `ibv_query_pkey`. */
  queryPartitionKeys(port?: number): number[] {
    return queryPartitionKeys(this[inner], choosePort(this[inner], port));
  }

  /**
   * A port's counters, under the kernel's names, such as `port_xmit_packets` or `out_of_buffer`. They count the traffic
   * of every process, and which there are depends on the driver. `port_xmit_data` and `port_rcv_data` count 4 bytes as 1.
   */
  queryCounters(port?: number): Record<string, bigint> {
    return queryCounters(this[inner], choosePort(this[inner], port));
  }

  /**
   * Makes a protection domain, through `ibv_alloc_pd`. Its queue pairs take no locks where the provider can leave them
   * out. Set `threadSafe` if C code on another thread will use the `handle` of one.
   * @throws {RdmaError} if the device has no room for another.
   */
  createProtectionDomain(options?: { threadSafe?: boolean }): ProtectionDomain {
    const { threadSafe } = check.options("options", options, ["threadSafe"]);
    return new ProtectionDomain(inner, this, undefined, check.flag("threadSafe", threadSafe));
  }

  /**
   * Makes a completion queue, through `ibv_create_cq`.
   * @throws {RdmaError} past the memlock limit, or if the device lacks the timestamps that were asked for.
   */
  createCompletionQueue(options?: CompletionQueueOptions): CompletionQueue {
    return new CompletionQueue(inner, this, options);
  }

  /**
   * Makes a completion channel, through `ibv_create_comp_channel`.
   * @throws {RdmaError} if the process is out of descriptors.
   */
  createCompletionChannel(): CompletionChannel {
    return new CompletionChannel(inner, this[inner]);
  }

  /**
   * Opens an XRC domain, through `ibv_open_xrcd`.
   * @throws {RdmaError} `EOPNOTSUPP` if the device has no XRC.
   */
  openXrcDomain(options?: XrcDomainOptions): XrcDomain {
    return new XrcDomain(inner, this, options);
  }

  /**
   * Yields the device's asynchronous events, from `ibv_get_async_event`, and ends when it closes. The first iterator
   * also gets the last 1,024 that came before it. Each of several iterators gets every event.
   */
  events(options?: WaitOptions): AsyncGenerator<DeviceEvent, void, void> {
    const signal = check.signal(check.options("options", options, ["signal"]).signal);
    this[life].use("ibv_get_async_event");
    return this[inner].events.subscribe(signal);
  }
}

inspectAs(Device, "name");
