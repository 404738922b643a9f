import { rdma_bind_addr, rdma_free_devices, rdma_get_devices } from "../../../ffi/cm/identifier.ts";
import { structAt } from "../../../ffi/memory.ts";
import { rdma_cm_id } from "../../../structs/cm.ts";
import { rdma_port_space } from "../../../structs/enums/cm.ts";
import { Device } from "../../verbs/device.ts";
import { ProtectionDomain } from "../../verbs/protection-domain.ts";
import { created } from "../../verbs/support/errors.ts";
import { inner, Lifetime } from "../../verbs/support/lifetime.ts";
import { encodeAddress, type Ip } from "../address.ts";
import { removedError } from "../errors.ts";
import { EventChannel, type Recipient } from "./event-channel.ts";
import type { Notice } from "./notice.ts";

/** An identifier on a borrowed device. */
export interface Borrower {
  /** Hears that the device has been removed, just before it is closed with it. */
  removed(cause: Error): void;
}

const loans = new Map<bigint, Loan>();

/**
 * A context and its default protection domain, borrowed from librdmacm.
 *
 * librdmacm frees the domain when its last identifier on the device goes, and may then free the context too. Programs
 * keep regions and queues from one connection to the next, so each loan has an anchor: an identifier of its own, bound
 * to the device, that outlasts them. It also hears of the device's removal when no other identifier would.
 */
export class Loan implements Recipient {
  readonly #context: bigint;
  #defaultDomain = 0n;
  readonly #borrowers = new Set<Borrower>();
  /** Open until the device is removed. */
  readonly anchor: Lifetime;
  readonly #anchored: boolean;
  #device: Device | undefined;
  #domain: ProtectionDomain | undefined;

  /** Adds a borrower to the loan for the device of `id`, which has no queue pair yet and whose address is `local`. */
  static join(borrower: Borrower, id: rdma_cm_id, local: Ip | undefined): Loan {
    const loan = loans.get(id.verbs) ?? new Loan(id, local);
    loan.#defaultDomain = id.pd;
    loan.#borrowers.add(borrower);
    return loan;
  }

  private constructor({ verbs }: rdma_cm_id, local: Ip | undefined) {
    this.#context = verbs;
    const anchor = local && this.#dropAnchor(local);
    this.#anchored = anchor !== undefined;
    this.anchor = anchor ?? this.#holdDeviceList();
    loans.set(verbs, this);
  }

  #dropAnchor(local: Ip): Lifetime | undefined {
    const channel = EventChannel.shared();
    // The InfiniBand port space, so that the anchor takes no port that a program is likely to ask for.
    const id = channel.createId(rdma_port_space.RDMA_PS_IB);
    channel.add(id, this);
    if (rdma_bind_addr(id, encodeAddress(local, 0)) === 0 && structAt(rdma_cm_id, id).verbs === this.#context) {
      return new Lifetime("CM identifier", id, [channel.lifetime], () => {
        loans.delete(this.#context);
        channel.destroyId(id);
      });
    }
    channel.destroyId(id);
  }

  /** The next best thing to an anchor: while a list of the devices is held, their contexts stay. */
  #holdDeviceList(): Lifetime {
    return new Lifetime("device list", created("rdma_get_devices", rdma_get_devices(null)), [], (list) => {
      loans.delete(this.#context);
      rdma_free_devices(list);
    });
  }

  /** The same object for every identifier on the device, until somebody closes it. */
  get device(): Device {
    if (this.#device && !this.#device.closed) return this.#device;
    return this.#device = new Device(this.#context, { borrowed: true, parent: this.anchor });
  }

  get domain(): ProtectionDomain {
    if (this.#domain && !this.#domain.closed) return this.#domain;
    return this.#domain = new ProtectionDomain(this.device, this.#defaultDomain);
  }

  /** Call this before the borrower's `rdma_cm_id` is destroyed. With no anchor, the domain goes with the last. */
  leave(borrower: Borrower): void {
    this.#borrowers.delete(borrower);
    if (this.#anchored || this.#borrowers.size > 0) return;
    this.#domain?.close();
  }

  receive({ type }: Notice): void {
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
    for (const borrower of [...this.#borrowers]) borrower.removed(cause);
    if (device && !device.closed) {
      for (const pair of [...device[inner].pairs.values()]) pair.abort(cause);
      device[inner].fail(cause);
    }
    try {
      this.anchor.close();
    } catch {
      // Whatever a removed device refuses to destroy, the kernel reclaims.
    }
  }
}
