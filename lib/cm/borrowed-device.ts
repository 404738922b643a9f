import { rdma_bind_addr, rdma_free_devices, rdma_get_devices } from "../../ffi/cm/identifier.ts";
import { structAt } from "../../ffi/memory.ts";
import { rdma_cm_id } from "../../structs/cm.ts";
import { rdma_port_space } from "../../structs/enums/cm.ts";
import { created, inner, Lifetime } from "../support/mod.ts";
import { failDevice } from "../verbs/internal.ts";
import { Device, ProtectionDomain } from "../verbs/mod.ts";
import { encodeAddress, type Ip } from "./addresses/address.ts";
import { removedError } from "./errors.ts";
import { CmChannelCore, type CmEventTarget } from "./events/channel-core.ts";
import type { EventCopy } from "./events/event-copy.ts";

/** An identifier on a borrowed device. */
export interface DeviceUser {
  /** Called when the device has been removed, just before the identifier is closed with it. */
  removed(cause: Error): void;
}

const borrowedDevices = new Map<bigint, BorrowedDevice>();

/**
 * A context and its default protection domain, borrowed from librdmacm.
 *
 * librdmacm frees the domain when its last identifier on the device goes, and may then free the context too. Programs
 * keep regions and queues from one connection to the next, so each device has an anchor: an identifier of its own, bound
 * to the device, that outlasts them. It also gets the event of the device's removal when no other identifier would.
 */
export class BorrowedDevice implements CmEventTarget {
  readonly #context: bigint;
  #defaultDomain = 0n;
  readonly #users = new Set<DeviceUser>();
  /** Open until the device is removed. */
  readonly anchor: Lifetime;
  readonly #anchored: boolean;
  #device: Device | undefined;
  #domain: ProtectionDomain | undefined;

  /** Adds a user to the device of `id`, which has no queue pair yet and whose address is `local`. */
  static join(user: DeviceUser, id: rdma_cm_id, local: Ip | undefined): BorrowedDevice {
    const borrowedDevice = borrowedDevices.get(id.verbs) ?? new BorrowedDevice(id, local);
    borrowedDevice.#defaultDomain = id.pd;
    borrowedDevice.#users.add(user);
    return borrowedDevice;
  }

  private constructor({ verbs }: rdma_cm_id, local: Ip | undefined) {
    this.#context = verbs;
    const anchor = local && this.#dropAnchor(local);
    this.#anchored = anchor !== undefined;
    this.anchor = anchor ?? this.#holdDeviceList();
    borrowedDevices.set(verbs, this);
  }

  #dropAnchor(local: Ip): Lifetime | undefined {
    const channel = CmChannelCore.shared();
    // The InfiniBand port space, so that the anchor takes no port that a program is likely to ask for.
    const id = channel.createId(rdma_port_space.RDMA_PS_IB);
    channel.add(id, this);
    if (rdma_bind_addr(id, encodeAddress(local, 0)) === 0 && structAt(rdma_cm_id, id).verbs === this.#context) {
      return new Lifetime("CM identifier", id, [channel.lifetime], () => {
        borrowedDevices.delete(this.#context);
        channel.destroyId(id);
      });
    }
    channel.destroyId(id);
  }

  /** The next best thing to an anchor: while a list of the devices is held, their contexts stay. */
  #holdDeviceList(): Lifetime {
    return new Lifetime("device list", created("rdma_get_devices", rdma_get_devices(null)), [], (list) => {
      borrowedDevices.delete(this.#context);
      rdma_free_devices(list);
    });
  }

  /** The same object for every identifier on the device, until somebody closes it. */
  get device(): Device {
    if (this.#device && !this.#device.closed) return this.#device;
    return this.#device = new Device(inner, this.#context, { borrowed: true, parent: this.anchor });
  }

  get domain(): ProtectionDomain {
    if (this.#domain && !this.#domain.closed) return this.#domain;
    return this.#domain = new ProtectionDomain(inner, this.device, this.#defaultDomain);
  }

  /** Call this before the user's `rdma_cm_id` is destroyed. With no anchor, the domain goes with the last. */
  leave(user: DeviceUser): void {
    this.#users.delete(user);
    if (this.#anchored || this.#users.size > 0) return;
    this.#domain?.close();
  }

  receive({ type }: EventCopy): void {
    if (type === "RDMA_CM_EVENT_DEVICE_REMOVAL") this.remove();
  }

  /** Ends everything on a device that is being removed. The kernel may be waiting for it to be let go. */
  remove(): void {
    this.end(removedError(this.#device?.name));
    // Listing the devices makes librdmacm notice, and close its context.
    const list = rdma_get_devices(null);
    if (list !== 0n) rdma_free_devices(list);
  }

  end(cause: Error): void {
    const device = this.#device;
    for (const user of [...this.#users]) user.removed(cause);
    if (device && !device.closed) failDevice(device, cause);
    try {
      this.anchor.close();
    } catch {
      // Whatever a removed device refuses to destroy, the kernel reclaims.
    }
  }
}
