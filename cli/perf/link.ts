/** The queue pairs and memory of one measurement, connected to the peer's. */
import {
  type CompletionQueue,
  type Device,
  listDevices,
  type MemoryRegion,
  type QueuePair,
  RemoteRegion,
  SendFlags,
  type SendList,
} from "rdma-ffi";
import { Stream } from "./bandwidth.ts";
import type { Control } from "./control.ts";
import { Echo, Exchange, RoundTrips } from "./latency.ts";
import type { Side } from "./loop.ts";
import type { Local } from "./options.ts";
import { byEndpoints, type Maker, throughCm } from "./pairing.ts";
import type { Measurement } from "./plan.ts";
import { allocateReceipts, checkRoom, RECEIPT_REQUESTS, Receipts } from "./receipts.ts";

const CACHE_LINE = 64;
const PAGE = 4096;

/** What perftest sends inline in a latency test. */
const USUAL_INLINE = 236;

/** What a loop works with. The region's first half is for this side's requests, and its second for the peer's. */
export interface Link {
  readonly pairs: QueuePair[];
  readonly cq: CompletionQueue;
  readonly region: MemoryRegion;
  /** Only on iWARP. */
  readonly receipts: Receipts | undefined;
  /** Where the second half starts. */
  readonly incoming: number;
  /** Where request `index` goes within a half. Small ones move through a page, so as not to queue for one cache line. */
  offset(index: number): number;
  /** Adds the measurement's operation to `list`. */
  append(list: SendList, id: number, offset: number, flags: number): void;
}

function maker(sendCq: CompletionQueue, sendDepth: number, measurement: Measurement): Maker {
  const { operation, kind, maxInline } = measurement;
  const receiveDepth = operation === "send" ? measurement.receiveDepth : 1;
  const options = { sendCq, sendDepth, receiveDepth, maxSendSegments: 1, maxReceiveSegments: 1 };
  return (create) => {
    if (maxInline !== undefined || kind === "bandwidth" || !carriesData(measurement)) {
      return create({ ...options, maxInline: maxInline ?? 0 });
    }
    try {
      return create({ ...options, maxInline: USUAL_INLINE });
    } catch {
      return create(options);
    }
  };
}

function carriesData({ operation }: Measurement): boolean {
  return operation === "send" || operation === "write";
}

/** The largest message to send inline. A device may grant more than was asked for. */
function inlineLimit(measurement: Measurement, qp: QueuePair): number {
  if (!carriesData(measurement)) return 0;
  return measurement.maxInline ?? (measurement.kind === "latency" ? Math.min(USUAL_INLINE, qp.capacity.maxInline) : 0);
}

function appender(measurement: Measurement, region: MemoryRegion, remote: RemoteRegion, maxInline: number) {
  const { operation, size, compareSwap } = measurement;
  const inline = size <= maxInline ? SendFlags.inline : SendFlags.none;
  const incoming = region.bytes.length / 2;
  return (list: SendList, id: number, offset: number, flags: number): void => {
    const target = incoming + offset;
    if (operation === "send") list.send(id, region, offset, size, flags | inline);
    else if (operation === "write") list.write(id, region, offset, size, remote, target, flags | inline);
    else if (operation === "read") list.read(id, region, offset, size, remote, target, flags);
    else if (compareSwap) list.compareSwap(id, region, offset, remote, target, 0, 0, flags);
    else list.fetchAdd(id, region, offset, remote, target, 1, flags);
  };
}

function loopsOf(link: Link, measurement: Measurement, isClient: boolean): Pick<Side, "initiator" | "responder"> {
  if (measurement.kind === "latency") {
    if (isClient) return { initiator: new RoundTrips(new Exchange(link, measurement), measurement) };
    return carriesData(measurement) ? { responder: new Echo(new Exchange(link, measurement)) } : {};
  }
  const sends = isClient || measurement.bidirectional;
  const receives = measurement.operation === "send" && (!isClient || measurement.bidirectional);
  const stream = new Stream(link, measurement, receives);
  return { initiator: sends ? stream : undefined, responder: receives ? stream : undefined };
}

/** Sets up this side of a send, write, read or atomic test. */
export async function verbsSide(
  device: Device,
  measurement: Measurement,
  local: Local,
  control: Control,
): Promise<Side> {
  const { operation, kind, size, sendDepth, receiveDepth, signalEvery, postList } = measurement;
  const isClient = local.host !== undefined;
  const isIwarp = listDevices().some(({ name, transport }) => name === device.name && transport === "iwarp");
  if (operation === "atomic" && device.query().atomics === "none") throw new Error(`${device.name} has no atomics`);
  if (isIwarp) checkRoom(measurement);
  const pairing = await (isIwarp || measurement.throughCm ? throughCm : byEndpoints)(
    device,
    measurement,
    local,
    control,
  );

  const pd = pairing.device.createProtectionDomain();
  const sendRoom = sendDepth + (isIwarp ? RECEIPT_REQUESTS : 0);
  const perPair = sendRoom + (operation === "send" ? receiveDepth : 0);
  const cq = pairing.device.createCompletionQueue({ depth: perPair * measurement.pairs });
  const stride = Math.ceil(size / CACHE_LINE) * CACHE_LINE;
  const incoming = Math.ceil(size / PAGE) * PAGE;
  const region = pd.allocate(2 * incoming, {
    remoteWrite: operation === "write",
    remoteRead: operation === "read",
    readTarget: operation === "read",
    remoteAtomic: operation === "atomic",
    relaxedOrdering: kind === "bandwidth",
  });
  const counts = isIwarp ? allocateReceipts(pd, measurement) : undefined;

  const own = { remote: region.remote.toJSON(), receipts: counts?.remote.toJSON() };
  const { pairs, peer, readDepth } = await pairing.connect(pd, maker(cq, sendRoom, measurement), own);
  const receipts = counts && new Receipts(counts, new RemoteRegion(peer.receipts!));
  for (const qp of isClient ? pairs : []) await receipts?.greet(qp, control.failed);

  const maxInline = inlineLimit(measurement, pairs[0]);
  const link: Link = {
    pairs,
    cq,
    region,
    receipts,
    incoming,
    offset: (index) => index % Math.floor(incoming / stride) * stride,
    append: appender(measurement, region, new RemoteRegion(peer.remote), maxInline),
  };
  // iWARP has no path, and a driver may leave the attributes of one undefined.
  const { port, mtu } = device.queryPort(pairing.port);
  const granted = isIwarp ? { mtu, path: undefined } : pairs[0].query();
  return {
    ...loopsOf(link, measurement, isClient),
    settings: {
      device: device.name,
      port,
      ...granted.path?.gidIndex !== undefined && { gidIndex: granted.path.gidIndex },
      mtu: granted.mtu!,
      ...carriesData(measurement) ? { maxInline } : { readDepth },
      ...operation === "send" && { receiveDepth },
      ...kind === "bandwidth" && { queuePairs: pairs.length, sendDepth, postList, signalEvery },
    },
    async close(): Promise<void> {
      await pairing.close();
      pd.close();
      cq.close();
    },
  };
}
