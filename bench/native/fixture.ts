/** Queue pairs to measure with. Each is connected to itself. */
import {
  CompletionList,
  type CompletionQueue,
  type MemoryRegion,
  openDevice,
  type ProtectionDomain,
  type QueuePair,
  type RemoteRegion,
  SendList,
} from "rdma-ffi";

export const BATCH = 32;

export interface Fixture {
  pd: ProtectionDomain;
  cq: CompletionQueue;
  pairs: QueuePair[];
  region: MemoryRegion;
  remote: RemoteRegion;
  done: CompletionList;
}

let domain: ProtectionDomain | undefined;

/** Makes `pairCount` queue pairs, each of `sendDepth`, on one completion queue. */
export function fixture(pairCount = 1, sendDepth = 128, builders = false): Fixture {
  const pd = domain ??= openDevice().createProtectionDomain();
  const cq = pd.device.createCompletionQueue({ depth: 2 * sendDepth - 1 });
  const region = pd.allocate(8192, { remoteRead: true, remoteWrite: true, remoteAtomic: true });
  const pairs = Array.from({ length: pairCount }, () => {
    const qp = pd.createQueuePair({ type: "rc", sendCq: cq, recvCq: cq, sendDepth, builders });
    qp.connect(qp.endpoint);
    return qp;
  });
  return { pd, cq, pairs, region, remote: region.remote, done: new CompletionList(BATCH) };
}

/** A full list of `count` signaled writes. */
export function writes({ region, remote }: Fixture, count: number): SendList {
  const list = new SendList(count);
  for (let i = 0; i < count; i++) list.write(i, region, 0, 8, remote);
  return list;
}
