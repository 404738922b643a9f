/** Real data, between two queue pairs on one port. */
import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import { createCmIdentifier, type Device, listCmAddresses, openDevice, type QueuePair, RdmaError } from "rdma-ffi";
import { relayDatagrams } from "./datagrams.ts";
import { failed, type Finding, merge, ok, skipped } from "./finding.ts";
import { noAddress, type Place } from "./ports.ts";

/** Several packets at any MTU, and yet within the smallest usual limit on locked memory. */
const LENGTH = 12 * 1024;
const TIME_LIMIT = 30_000;
const CHECK_THE_DEVICE = "Mend what is reported above. If nothing is, look for the driver's messages in: sudo dmesg";

const smallQueues = (device: Device) => ({
  sendCq: device.createCompletionQueue({ depth: 4 }),
  sendDepth: 2,
  receiveDepth: 2,
});

/** Moves random bytes by a send, a write and a read, and looks at what arrives. */
async function relay(near: QueuePair, far: QueuePair, label: string, signal: AbortSignal): Promise<Finding> {
  using local = near.protectionDomain!.allocate(LENGTH, { readTarget: true });
  using remote = far.protectionDomain!.allocate(LENGTH, { remoteRead: true, remoteWrite: true });
  const steps = [
    ["send", local, () => Promise.all([far.receive(remote, { signal }), near.send(local, { signal })])],
    ["write", local, () => near.write(local, remote.remote, { signal })],
    ["read", remote, () => near.read(local, remote.remote, { signal })],
  ] as const;
  for (const [step, source, move] of steps) {
    const expected = Buffer.from(randomFillSync(source.bytes));
    await move();
    // A write can complete before its bytes are in place, as on iWARP. A read that follows it cannot.
    if (step === "write") await near.read(local, remote.remote, { signal });
    if (!expected.equals(local.bytes) || !expected.equals(remote.bytes)) {
      return failed(`${label}: a ${step} completed with the wrong bytes`, CHECK_THE_DEVICE);
    }
  }
  return ok(`${label} carried a send, a write and a read of ${LENGTH} bytes`);
}

async function connectDirectly({ device: { name }, port: { port }, label }: Place, signal: AbortSignal) {
  using device = openDevice(name);
  const pd = device.createProtectionDomain();
  if (device.query().srd) {
    const { steps, intact } = await relayDatagrams(pd, signal);
    return intact
      ? ok(`${label} carried ${steps} over SRD`)
      : failed(`${label}: ${steps} completed with the wrong bytes`, CHECK_THE_DEVICE);
  }
  const [near, far] = [0, 1].map(() => pd.createQueuePair({ ...smallQueues(device), port }));
  near.connect(far.endpoint);
  far.connect(near.endpoint);
  return await relay(near, far, label, signal);
}

/** The same through RDMA CM, at the port's own address. iWARP's queue pairs connect in no other way. */
export async function connectThroughCm(place: Place, signal: AbortSignal): Promise<Finding> {
  const { device: { name }, port: { port }, label } = place;
  const host = listCmAddresses().find(({ device, devicePort }) => device === name && devicePort === port)?.host;
  if (!host) return noAddress(place);
  using listener = createCmIdentifier();
  await listener.bind({ host, signal });
  listener.listen();
  using client = createCmIdentifier();
  await client.resolveAddress({ host, port: listener.localAddress!.port, signal });
  await client.resolveRoute({ signal });
  const near = client.createQueuePair(smallQueues(client.device));
  const accepting = listener.nextRequest({ signal }).then(async (server) => {
    server.createQueuePair(smallQueues(server.device));
    await server.accept({ signal });
    return server;
  });
  using server = (await Promise.all([accepting, client.connect({ signal })]))[0];
  return await relay(near, server.queuePair!, label, signal);
}

/** What comes of one way to connect, within the time limit. */
export async function attempt(way: typeof connectThroughCm, place: Place): Promise<Finding> {
  const signal = AbortSignal.timeout(TIME_LIMIT);
  try {
    return await way(place, signal);
  } catch (error) {
    if (signal.aborted) return failed(`${place.label}: no answer came in ${TIME_LIMIT / 1000} s`, CHECK_THE_DEVICE);
    if (error instanceof RdmaError) return failed(`${place.label}: ${error.message}`, CHECK_THE_DEVICE);
    throw error;
  }
}

export async function checkTransfer(active: Place[]): Promise<Finding> {
  const findings = [];
  for (const place of active) {
    findings.push(await attempt(place.device.transport === "iwarp" ? connectThroughCm : connectDirectly, place));
  }
  return findings.length === 0 ? skipped("needs an active port") : merge(findings);
}
