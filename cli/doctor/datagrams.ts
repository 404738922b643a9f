/** The transfer check on EFA, which has no connected queue pairs. */
import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import type { ProtectionDomain } from "rdma-ffi";

/** Moves random bytes between two SRD queue pairs by each means that the device has. Says by which, and if all arrived. */
export async function relayDatagrams(
  pd: ProtectionDomain,
  signal?: AbortSignal,
): Promise<{ steps: string; intact: boolean }> {
  const { maxReadLength, maxWriteLength } = pd.device.query().srd!;
  const length = pd.device.queryPort().mtu;
  const sendCq = pd.device.createCompletionQueue({ depth: 128 });
  const [near, far] = [0, 1].map(() => pd.createQueuePair({ type: "srd", sendCq, sendDepth: 2, receiveDepth: 2 }));
  for (const qp of [near, far]) qp.activate();
  const to = { addressHandle: pd.createAddressHandle(far.endpoint), qpNumber: far.number };
  const local = pd.allocate(length);
  const remote = pd.allocate(length, { remoteRead: maxReadLength > 0, remoteWrite: maxWriteLength > 0 });
  const means = [
    ["send", true, local, () => Promise.all([far.receive(remote, { signal }), near.send(local, { to, signal })])],
    ["write", maxWriteLength > 0, local, () => near.write(local, remote.remote, { to, signal })],
    ["read", maxReadLength > 0, remote, () => near.read(local, remote.remote, { to, signal })],
  ] as const;
  const done = [];
  for (const [step, offered, source, move] of means) {
    if (!offered) continue;
    const expected = Buffer.from(randomFillSync(source.bytes));
    await move();
    if (!expected.equals(local.bytes) || !expected.equals(remote.bytes)) return { steps: `a ${step}`, intact: false };
    done.push(`a ${step}`);
  }
  return { steps: `${done.join(", ").replace(/, (?=a \w+$)/, " and ")} of ${length} bytes`, intact: true };
}
