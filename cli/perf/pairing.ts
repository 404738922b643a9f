/** The two ways to connect a measurement's queue pairs to the peer's: by endpoints, and through RDMA CM. */
import {
  type CmIdentifier,
  type CmQueuePairOptions,
  createCmIdentifier,
  type Device,
  type Endpoint,
  listCmAddresses,
  type ProtectionDomain,
  type QueuePair,
  type RemoteRegionInit,
} from "rdma-ffi";
import type { Control } from "./control.ts";
import type { Local } from "./options.ts";
import type { Measurement } from "./plan.ts";

/** Milliseconds for one queue pair's handshake. */
const PATIENCE = 30_000;

/** The descriptors of one side's memory. */
export interface Memory {
  remote: RemoteRegionInit;
  /** On iWARP, that of its `Receipts`. */
  receipts?: RemoteRegionInit;
}

/** What a side tells the other. It has endpoints unless it uses RDMA CM. */
interface Offer extends Memory {
  endpoints?: Endpoint[];
  address?: { host: string; port: number };
}

/** Makes one queue pair, by calling `create` with its options. */
export type Maker = (create: (options: Omit<CmQueuePairOptions, "protectionDomain">) => QueuePair) => QueuePair;

/** One way to connect. */
export interface Pairing {
  /** The device to make everything from. */
  readonly device: Device;
  readonly port: number;
  connect(pd: ProtectionDomain, make: Maker, own: Memory): Promise<Connected>;
  close(): void | Promise<void>;
}

interface Connected {
  pairs: QueuePair[];
  peer: Memory;
  /** How many reads may be outstanding on each. */
  readDepth: number;
}

const defined = <T extends object>(given: T) =>
  Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) as T;

function checkSameWay(own: Partial<Offer>, peer: Partial<Offer>, { peer: name }: Control): void {
  if (!own.endpoints === !peer.endpoints) return;
  const [cm, other] = own.endpoints ? [`the ${name}`, "this side"] : ["this side", `the ${name}`];
  throw new Error(`${cm} connects through RDMA CM, as an iWARP device must, and ${other} does not`);
}

export function byEndpoints(device: Device, measurement: Measurement, local: Local, control: Control): Pairing {
  const { mtu, readDepth } = measurement;
  const port = device.queryPort(local.port);
  if (mtu !== undefined && mtu > port.mtu) throw new Error(`--mtu of ${mtu} is more than the port's ${port.mtu}`);
  return {
    device,
    port: port.port,
    async connect(pd, make, memory) {
      const place = { port: local.port, gidIndex: local.gidIndex };
      const create = () => make((options) => pd.createQueuePair({ ...options, ...place }));
      const pairs = Array.from({ length: measurement.pairs }, create);
      const own = { ...memory, endpoints: pairs.map(({ endpoint }) => endpoint) };
      const peer = await control.exchange<Offer>(own);
      checkSameWay(own, peer, control);
      const path = defined({ serviceLevel: local.serviceLevel, trafficClass: local.trafficClass });
      const options = defined({ mtu, path, ackTimeoutCode: local.ackTimeoutCode, initiatorDepth: readDepth });
      pairs.forEach((qp, i) => qp.connect(peer.endpoints![i], options));
      return { pairs, peer, readDepth: pairs[0].query().initiatorDepth! };
    },
    close() {},
  };
}

/** The address of the device that the control connection has at this end, or else its first. */
function addressOn(device: Device, local: Local, control: Control): string {
  const hosts = listCmAddresses()
    .filter((address) => address.device === device.name && address.devicePort === (local.port ?? address.devicePort))
    .map(({ host }) => host);
  if (hosts.length === 0) throw new Error(`${device.name} has no IP address, which RDMA CM needs`);
  return hosts.find((host) => host === control.ownAddress) ?? hosts[0];
}

export async function throughCm(
  device: Device,
  measurement: Measurement,
  local: Local,
  control: Control,
): Promise<Pairing> {
  const unheeded = Object.keys(
    defined({ "mtu": measurement.mtu, "gid-index": local.gidIndex, "sl": local.serviceLevel }),
  );
  if (unheeded.length > 0) {
    throw new Error(`--${unheeded[0]} does not apply: RDMA CM chooses the path on ${device.name}`);
  }
  const host = addressOn(device, local, control);
  const isClient = local.host !== undefined;
  const handshake = () => ({
    ...defined({ initiatorDepth: measurement.readDepth, ackTimeoutCode: local.ackTimeoutCode }),
    signal: AbortSignal.any([control.failed, AbortSignal.timeout(PATIENCE)]),
  });

  control.failed.throwIfAborted();
  // The server listens with this one. The client only borrows the device from it.
  const first = createCmIdentifier();
  const ids: CmIdentifier[] = [];
  const closeAll = () => [...ids, first].forEach((id) => id.close());
  // However the test fails, the control connection ends. Closing a moment later lets what waits reject with the reason.
  const onFailure = () => queueMicrotask(closeAll);
  control.failed.addEventListener("abort", onFailure);
  await first.bind({ host });
  if (!isClient) first.listen();

  async function next(address: Offer["address"]): Promise<CmIdentifier> {
    const { signal } = handshake();
    const id = isClient
      ? createCmIdentifier({ typeOfService: local.trafficClass })
      : await first.nextRequest({ signal });
    ids.push(id);
    if (isClient) {
      await id.resolveAddress({ ...address!, localHost: host, signal });
      await id.resolveRoute({ signal });
    }
    return id;
  }

  return {
    device: first.device,
    port: first.devicePort!,
    async connect(protectionDomain, make, memory) {
      const own = { ...memory, address: { host, port: first.localAddress!.port } };
      const peer = await control.exchange<Offer>(own);
      checkSameWay(own, peer, control);
      while (ids.length < measurement.pairs) {
        const id = await next(peer.address);
        make((options) => id.createQueuePair({ ...options, protectionDomain }));
        await (isClient ? id.connect(handshake()) : id.accept(handshake()));
      }
      const allowed = Math.min(ids[0].peer!.initiatorDepth, device.query().maxInitiatorDepth);
      return { pairs: ids.map((id) => id.queuePair!), peer, readDepth: measurement.readDepth ?? allowed };
    },
    async close() {
      // A disconnection would fail the receives of a peer that is still polling.
      await control.exchange({ closing: true });
      control.failed.removeEventListener("abort", onFailure);
      closeAll();
    },
  };
}
