/** The self-tests of the kinds of queue pair, and of the ways to connect them. */
import { setTimeout as sleep } from "node:timers/promises";
import { connect, listen } from "rdma-ffi";
import { addressOf, carry, expect, expectBytes, expectRefusal, join, LENGTH } from "./rig.ts";
import { needs, offered, QUEUE_DEPTH, type Rig, type SelfTest } from "./rig.ts";

/** The room for a route header before each datagram. */
const HEADER = 40;

function needsEndpoints({ target }: Rig): void {
  needs(!target.needsCm, "iWARP has only RC queue pairs that RDMA CM connects");
}

/** Sends the largest datagram, and answers it at the address that it came from. */
async function exchangeDatagrams(rig: Rig, type: "ud" | "srd") {
  const [near, far] = [await rig.queuePair({ type }), await rig.queuePair({ type })];
  for (const qp of [near, far]) qp.activate();
  const { mtu } = rig.port;
  const [source, first, second] = [mtu, HEADER + mtu, HEADER + mtu].map((length) => rig.pd.allocate(length));
  source.bytes.forEach((_, index, bytes) => bytes[index] = index % 251);
  const to = { addressHandle: rig.pd.createAddressHandle(far.endpoint), qpNumber: far.number };
  const [{ bytes, sender }] = await Promise.all([far.receive(first), near.send(source, { to })]);
  expectBytes("the datagram", bytes, source.bytes);
  expect("its sender", sender?.qpNumber, near.number);
  const addressHandle = rig.pd.createAddressHandle(sender!);
  const [reply] = await Promise.all([
    near.receive(second),
    far.send(source, { to: { addressHandle, qpNumber: near.number } }),
  ]);
  expectBytes("the reply", reply.bytes, source.bytes);
  return { near, far, to };
}

export const transportTests: Record<string, SelfTest> = {
  async uc(rig) {
    needsEndpoints(rig);
    const [near, far] = await rig.pair({ type: "uc" }, { type: "uc" });
    await carry(near, far, rig.memory(), rig.memory());
  },

  async ud(rig) {
    needsEndpoints(rig);
    await exchangeDatagrams(rig, "ud");
  },

  async srd(rig) {
    const { srd } = rig.attributes;
    needs(srd, "the device claims no SRD");
    const { near, far, to } = await exchangeDatagrams(rig, "srd");
    const [remoteRead, remoteWrite] = [srd.maxReadLength > 0, srd.maxWriteLength > 0];
    const memory = () => rig.memory(LENGTH, { remoteRead, remoteWrite });
    if (remoteRead) {
      const [source, target] = [memory(), memory()];
      await near.read(target, source.remote, { to });
      expectBytes("what was read", target.bytes, source.bytes);
    }
    if (remoteWrite) {
      const [source, target] = [memory(), memory()];
      await Promise.all([far.receive(rig.pd.allocate(1)), near.write(source, target.remote, { to, immediate: 1 })]);
      expectBytes("what was written", target.bytes, source.bytes);
    }
    return ["sends", remoteRead && "reads", remoteWrite && "writes"].filter(Boolean).join(", ");
  },

  async multicast(rig) {
    needs(rig.attributes.maxMulticastGroups > 0, "the device claims no multicast");
    needsEndpoints(rig);
    const qp = await rig.queuePair({ type: "ud" });
    qp.activate();
    const group = { gid: "ff0e::db8:0:1", lid: 0xc001 };
    qp.attachMulticast(group);
    qp.detachMulticast(group);
    return "attached and detached only, since a datagram to a group would leave the port";
  },

  async srq(rig) {
    needs(rig.attributes.maxSharedReceiveQueues > 0, "the device claims no shared receive queues");
    const srq = rig.pd.createSharedReceiveQueue({ depth: QUEUE_DEPTH });
    for (const [near, far] of [await rig.pair({}, { srq }), await rig.pair({}, { srq })]) {
      const source = rig.memory();
      const [{ bytes, qpNumber }] = await Promise.all([srq.receive(rig.memory()), near.send(source)]);
      expectBytes("the message", bytes, source.bytes);
      expect("the queue pair that it came through", qpNumber, far.number);
    }
  },

  async events(rig) {
    needs(rig.attributes.maxSharedReceiveQueues > 0, "there is no shared receive queue to raise one");
    const srq = rig.pd.createSharedReceiveQueue({ depth: QUEUE_DEPTH });
    const [near] = await rig.pair({}, { srq });
    const region = rig.memory(8);
    const receives = Array.from({ length: 4 }, () => srq.receive(region));
    await offered(() => srq.modify({ limit: 3 }));
    async function limitReached(): Promise<void> {
      for await (const { type, target } of rig.device.events()) {
        if (type === "IBV_EVENT_SRQ_LIMIT_REACHED" && target === srq) return;
      }
    }
    const source = rig.memory(8);
    await Promise.all([limitReached(), ...receives, ...receives.map(() => near.send(source))]);
  },

  async xrc(rig) {
    needs(rig.claims("XRC"), "the device claims no XRC");
    const { port } = rig.port;
    const xrcDomain = rig.device.openXrcDomain();
    const srq = rig.pd.createSharedReceiveQueue({ xrcDomain, recvCq: rig.cq, depth: QUEUE_DEPTH });
    const sender = rig.pd.createQueuePair({ type: "xrc-send", sendCq: rig.cq, sendDepth: QUEUE_DEPTH, port });
    join(sender, xrcDomain.createQueuePair({ port }));
    const source = rig.memory();
    const [{ bytes }] = await Promise.all([srq.receive(rig.memory()), sender.send(source, { srqNumber: srq.number })]);
    expectBytes("the message", bytes, source.bytes);
  },

  async recovery(rig) {
    needsEndpoints(rig);
    const [near, far] = await rig.pair();
    const flushed = expectRefusal("a receive on a stopped queue pair", far.receive(rig.memory(8)));
    far.modify({ state: "error" });
    await flushed;
    for (const qp of [near, far]) qp.modify({ state: "reset" });
    await carry(...join(near, far), rig.memory(), rig.memory());
  },

  async migration(rig) {
    needs(rig.claims("AUTO_PATH_MIG"), "the device claims no path migration");
    needs(rig.port.linkLayer === "infiniband", "Linux allows alternate paths only on InfiniBand");
    const [near, far] = await rig.pair();
    const { port, lid } = rig.port;
    const [source, target] = [rig.memory(64), rig.memory(64)];
    for (const qp of [near, far]) qp.modify({ alternatePath: { port, lid }, migrationState: "rearm" });
    // The two sides learn from each other's packets that both have the path.
    while ([near, far].some((qp) => qp.query().migrationState !== "armed")) {
      await carry(near, far, source, target);
      await carry(far, near, source, target);
      await sleep(10);
    }
    near.modify({ migrationState: "migrated" });
    await carry(near, far, rig.memory(), rig.memory());
    return "to a second path through the same port";
  },

  async cm(rig) {
    const [near, far] = await rig.pairThroughCm();
    const source = near.protectionDomain!.register(rig.memory().bytes.slice());
    await carry(near, far, source, far.protectionDomain!.allocate(LENGTH));
  },

  async connections(rig) {
    const host = await addressOf(rig.target);
    await using server = await listen({ host, port: 0 });
    await using client = await connect({ host, port: server.localAddress.port, localHost: host });
    await using peer = await server.accept();
    for (const length of [1, LENGTH, 300_000]) {
      const message = new Uint8Array(length).map((_, index) => index % 251);
      for (const [from, to] of [[client, peer], [peer, client]]) {
        const [received] = await Promise.all([to.receive(), from.send(message)]);
        expectBytes("the message", received ?? new Uint8Array(), message);
      }
    }
    expect("what follows the last message", (await Promise.all([peer.receive(), client.end()]))[0], null);
  },
};
