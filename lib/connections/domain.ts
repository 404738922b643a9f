/**
 * Who can reach which memory. A peer can use any key of its connection's protection domain, so each connection has a
 * domain of its own, unless its listener shares memory: a region is registered in one domain only.
 */

import { type Access, type AllocateOptions, check, type Device, life, Lifetime, type MemoryRegion } from "./below.ts";
import { ACCESS_KEYS, type ProtectionDomain, providerOf, usersBytes } from "./below.ts";

/** Memory that a listener registers once for all of its clients, and what they may do with it. */
export interface SharedMemory extends Access {
  /** The memory, as {@link ProtectionDomain.register} takes it. */
  bytes: ArrayBufferView | ArrayBufferLike;
}

type Regions = Readonly<Record<string, MemoryRegion>>;

/** A protection domain, and the regions that all of its connections have. It closes with its last user. */
interface Ground {
  readonly pd: ProtectionDomain;
  readonly shared: Regions;
  users: number;
}

function leave(ground: Ground): void {
  if (--ground.users === 0) ground.pd.close();
}

const NONE: Regions = Object.freeze({});

/** One connection's use of a protection domain, and the regions that the program has made for it. */
export class Domain {
  readonly pd: ProtectionDomain;
  readonly shared: Regions;
  readonly #ground: Ground;
  readonly #refusesRemoteAccess: boolean;
  /** The open regions, and the bytes that each pins. */
  readonly #regions = new Map<MemoryRegion, number>();
  #open = true;

  /** A domain that no other connection has. */
  static alone(device: Device): Domain {
    return new Domain({ pd: device.createProtectionDomain(), shared: NONE, users: 0 }, false);
  }

  constructor(ground: Ground, refusesRemoteAccess: boolean) {
    ground.users++;
    this.pd = ground.pd;
    this.shared = ground.shared;
    this.#ground = ground;
    this.#refusesRemoteAccess = refusesRemoteAccess;
  }

  get pinnedBytes(): number {
    return [...this.#regions.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  allocate(length: number, options: AllocateOptions | undefined): MemoryRegion {
    this.#checkAccess(options);
    return this.#keep(this.pd.allocate(length, options));
  }

  register(bytes: ArrayBufferView | ArrayBufferLike, access: Access | undefined): MemoryRegion {
    this.#checkAccess(access);
    return this.#keep(this.pd.register(bytes, access));
  }

  #checkAccess(access: Access | undefined): void {
    if (!this.#refusesRemoteAccess) return;
    const keys: (keyof Access)[] = ["remoteRead", "remoteWrite", "remoteAtomic"];
    if (providerOf(this.pd.device).readsNeedRemoteWrite) keys.push("readTarget");
    const asked = keys.find((key) => access?.[key] === true);
    if (asked === undefined) return;
    throw new TypeError(
      `${asked} would open this memory to every client, since the listener has shared memory. Register it with ` +
        "bindWindows and call expose(), or if the clients trust each other, listen with isolateClients: false",
    );
  }

  #keep(region: MemoryRegion): MemoryRegion {
    this.#regions.set(region, region.access.onDemand ? 0 : region.length);
    new Lifetime("entry", 0n, [region[life]], () => this.#regions.delete(region));
    return region;
  }

  /** The connection's queue pair must have been closed. */
  close(): void {
    if (!this.#open) return;
    this.#open = false;
    try {
      for (const region of this.#regions.keys()) region.close();
    } finally {
      leave(this.#ground);
    }
  }
}

/** Gives each connection of one listener its domain. */
export class Domains {
  readonly #memory: [name: string, bytes: Uint8Array, access: Access][];
  readonly #isolates: boolean;
  readonly #grounds = new Map<Device, Ground>();

  /** Takes the listener's options of these names. */
  constructor(shared: Record<string, SharedMemory> = {}, isolateClients: boolean | undefined) {
    if (Object.prototype.toString.call(shared) !== "[object Object]") {
      throw check.wrongType("shared", "an object such as { table: { bytes, remoteRead: true } }", shared);
    }
    this.#memory = Object.entries(shared).map(([name, memory]) => {
      if (memory?.bytes === undefined) {
        throw check.wrongType(`shared.${name}`, "an object such as { bytes, remoteRead: true }", memory);
      }
      const { bytes, ...access } = check.options(`shared.${name}`, memory, ["bytes", ...ACCESS_KEYS]);
      for (const key of ACCESS_KEYS) check.flag(key, access[key]);
      return [name, usersBytes(bytes!), access];
    });
    this.#isolates = check.flag("isolateClients", isolateClients, true);
  }

  get shares(): boolean {
    return this.#memory.length > 0;
  }

  /** The first call for a device registers the shared memory there. */
  on(device: Device): Domain {
    if (!this.shares) return Domain.alone(device);
    if (!this.#grounds.has(device)) this.#grounds.set(device, this.#register(device));
    return new Domain(this.#grounds.get(device)!, this.#isolates);
  }

  #register(device: Device): Ground {
    const pd = device.createProtectionDomain();
    try {
      const regions = this.#memory.map(([name, bytes, access]) => [name, pd.register(bytes, access)]);
      return { pd, shared: Object.freeze(Object.fromEntries(regions)), users: 1 };
    } catch (error) {
      pd.close();
      throw error;
    }
  }

  /** The memory stays registered until the last connection has closed too. */
  close(): void {
    const grounds = [...this.#grounds.values()];
    this.#grounds.clear();
    grounds.forEach(leave);
  }
}
