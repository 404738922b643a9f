/** What a self-test works with: one port, and queue pairs on it that talk to each other. */
import { randomFillSync } from "node:crypto";
import {
  type AllocateOptions,
  type CmIdentifier,
  type CompletionQueue,
  createCmIdentifier,
  type Device,
  type DeviceAttributes,
  listCmAddresses,
  type MemoryRegion,
  openDevice,
  type PortAttributes,
  type ProtectionDomain,
  type QueuePair,
  type QueuePairOptions,
  RdmaError,
} from "rdma-ffi";

/** Passes by returning, perhaps with a remark. It is skipped if it throws {@link Unclaimed}, and otherwise fails. */
export type SelfTest = (rig: Rig) => Promise<string | void>;

/** A port to test. */
export interface Target {
  device: string;
  port: number;
  /** Whether its queue pairs connect only through RDMA CM. */
  needsCm: boolean;
}

/** The device does not say that it has the feature. */
export class Unclaimed extends Error {}

/** Skips the test unless the device claims what it needs. */
export function needs(claim: unknown, reason: string): asserts claim {
  if (!claim) throw new Unclaimed(reason);
}

/** For a feature that no attribute tells of, the device's refusal is its way of saying that it lacks it. */
export async function offered<T>(attempt: () => T | Promise<T>, refusals = ["EOPNOTSUPP", "ENOSYS"]): Promise<T> {
  try {
    return await attempt();
  } catch (error) {
    throw error instanceof RdmaError && refusals.includes(error.code) ? new Unclaimed(error.message) : error;
  }
}

export function expect(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${what} is ${actual}, and should be ${expected}`);
}

export function expectBytes(what: string, actual: Uint8Array, expected: Uint8Array): void {
  expect(`the length of ${what}`, actual.length, expected.length);
  const index = actual.findIndex((byte, index) => byte !== expected[index]);
  if (index >= 0) expect(`byte ${index} of ${what}`, actual[index], expected[index]);
}

/** Checks that the device fails a request that it must not carry out. */
export async function expectRefusal(what: string, request: Promise<unknown>): Promise<void> {
  const error = await request.then(
    () => new Error(`${what} succeeded, and should have been refused`),
    (error) => error,
  );
  if (!(error instanceof RdmaError && error.code.startsWith("IBV_"))) throw error;
}

/** Several packets at any MTU, and a last one that is not full. */
export const LENGTH = 3 * 4096 + 5;
export const QUEUE_DEPTH = 8;

type PairOptions = Partial<QueuePairOptions>;

/** Each self-test has a rig of its own, with the device freshly opened. */
export class Rig {
  readonly device: Device;
  readonly attributes: DeviceAttributes;
  readonly port: PortAttributes;
  readonly pd: ProtectionDomain;
  readonly cq: CompletionQueue;
  readonly target: Target;
  readonly #identifiers: CmIdentifier[] = [];

  private constructor(target: Target, device: Device, holder?: CmIdentifier) {
    this.target = target;
    this.device = device;
    this.attributes = device.query();
    this.port = device.queryPort(target.port);
    this.pd = device.createProtectionDomain();
    this.cq = device.createCompletionQueue({ depth: 8 * QUEUE_DEPTH });
    if (holder) this.#identifiers.push(holder);
  }

  static async open(target: Target): Promise<Rig> {
    if (!target.needsCm) return new Rig(target, openDevice(target.device));
    // RDMA CM connects only what was made from its own copy of the device.
    const holder = createCmIdentifier();
    await holder.bind({ host: await addressOf(target) });
    return new Rig(target, holder.device, holder);
  }

  /** Whether the device has any of these `ibv_device_cap_flags`, named without their prefix. */
  claims(...flags: string[]): boolean {
    return flags.some((flag) => this.attributes.capabilities.includes(`IBV_DEVICE_${flag}`));
  }

  /** Memory full of random bytes, which the peer may read and write. */
  memory(length = LENGTH, options?: AllocateOptions): MemoryRegion {
    const region = this.pd.allocate(length, { readTarget: true, remoteRead: true, remoteWrite: true, ...options });
    region.bytes.set(randomFillSync(new Uint8Array(length)));
    return region;
  }

  /** The options of a small queue pair. */
  queues(options?: PairOptions): QueuePairOptions {
    return { sendCq: this.cq, sendDepth: QUEUE_DEPTH, ...!options?.srq && { receiveDepth: QUEUE_DEPTH }, ...options };
  }

  /** A queue pair that is not yet connected. No attribute tells whether a device has RC, UC or UD. */
  queuePair(options?: PairOptions): Promise<QueuePair> {
    const refusals = options?.type === "uc" ? ["EOPNOTSUPP", "ENOSYS", "EINVAL"] : undefined;
    const create = () => this.pd.createQueuePair({ ...this.queues(options), port: this.port.port });
    // Shared receive queues and SRD are claimed, so refusing them is a fault.
    return offered(create, options?.srq || options?.type === "srd" ? [] : refusals);
  }

  /** Two connected queue pairs. The first must be the first to send, as iWARP demands. */
  async pair(near?: PairOptions, far?: PairOptions): Promise<QueuePair[]> {
    if (this.target.needsCm) return await this.pairThroughCm(near, far);
    return join(await this.queuePair(near), await this.queuePair(far));
  }

  /** As {@link pair}. Where the rig's device is not RDMA CM's, they have queues and a domain of their own. */
  async pairThroughCm(near?: PairOptions, far?: PairOptions): Promise<QueuePair[]> {
    const host = await addressOf(this.target);
    const [listener, client] = [createCmIdentifier(), createCmIdentifier()];
    this.#identifiers.push(listener, client);
    const equip = (id: CmIdentifier, options?: PairOptions) =>
      offered(() =>
        id.createQueuePair(
          id.device === this.device
            ? { ...this.queues(options), protectionDomain: this.pd }
            : this.queues({ sendCq: id.device.createCompletionQueue({ depth: 2 * QUEUE_DEPTH }) }),
        )
      );
    await listener.bind({ host });
    listener.listen();
    await client.resolveAddress({ host, port: listener.localAddress!.port, localHost: host });
    await client.resolveRoute();
    const first = await equip(client, near);
    const accepting = listener.nextRequest().then(async (server) => {
      this.#identifiers.push(server);
      const second = await equip(server, far);
      await server.accept();
      return second;
    });
    return [first, (await Promise.all([accepting, client.connect()]))[0]];
  }

  close(): void {
    this.pd.close();
    this.cq.close();
    for (const id of this.#identifiers.reverse()) id.close();
    if (!this.target.needsCm) this.device.close();
  }
}

/** Connects two queue pairs to each other. */
export function join<A extends QueuePair, B extends QueuePair>(a: A, b: B): [A, B] {
  a.connect(b.endpoint);
  b.connect(a.endpoint);
  return [a, b];
}

/** Sends all of `source`, and checks what arrives. */
export async function carry(
  near: QueuePair,
  far: QueuePair,
  source: MemoryRegion,
  target: MemoryRegion,
): Promise<void> {
  const [{ bytes }] = await Promise.all([far.receive(target), near.send(source)]);
  expectBytes("the message", bytes, source.bytes);
}

/** The port's IP address. InfiniBand works without one, and without RDMA CM. */
export async function addressOf({ device, port }: Target): Promise<string> {
  const addresses = await offered(listCmAddresses, ["EOPNOTSUPP", "ELIBACC", "ENODEV"]);
  const host = addresses.find((address) => address.device === device && address.devicePort === port)?.host;
  needs(host, "the port has no IP address, which RDMA CM needs");
  return host;
}
