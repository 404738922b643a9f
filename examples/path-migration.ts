/**
 * Automatic path migration. Each side tells the other the LID of its spare port, and loads a second path through the two
 * spare ports. The client then sends, and halfway through it moves the connection to that path. With `--no-migrate` it
 * does not: pull the first cable instead, and the device moves it.
 *
 *     deno run --allow-ffi examples/path-migration.ts --device mlx5_0      # both sides, on one device
 *     deno run --allow-ffi examples/path-migration.ts --listen 192.0.2.1   # or on two hosts, through RDMA CM
 *     deno run --allow-ffi examples/path-migration.ts --connect 192.0.2.1 --no-migrate --messages 100 --pause 1000
 *
 * With one active port, the second path is the first over again. That shows the states and the event, but not that
 * traffic takes another cable or survives the loss of one. On RoCE, Linux refuses a second path altogether, so there
 * the program says so and sends on the first.
 */
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { type CmIdentifier, createCmIdentifier, type Device, listDevices, openDevice } from "rdma-ffi";
import type { PortAttributes, QueuePair } from "rdma-ffi";

const { values } = parseArgs({
  options: {
    "device": { type: "string" },
    "listen": { type: "string" },
    "connect": { type: "string" },
    "port": { type: "string", default: "7474" },
    "messages": { type: "string", default: "10" },
    "pause": { type: "string", default: "10" },
    "no-migrate": { type: "boolean", default: false },
  },
});
const [port, messages, pause] = [values.port, values.messages, values.pause].map(Number);

function refuseIwarp(device: Device): void {
  if (!listDevices().some(({ name, transport }) => name === device.name && transport === "iwarp")) return;
  console.error(`${device.name} is iWARP, which has no alternate paths: TCP and IP choose the way`);
  process.exit(1);
}

/** Another active port of the device, or failing that the one in use. */
function sparePort(device: Device, inUse: number): PortAttributes {
  const ports = Array.from({ length: device.query().portCount }, (_, index) => device.queryPort(index + 1));
  return ports.find(({ port, state }) => port !== inUse && state === "active") ?? device.queryPort(inUse);
}

/** Loads the second path, if the device can have one, and prints the device's events about it from then on. */
function loadAlternatePath(side: string, qp: QueuePair, spare: PortAttributes, lid: number): boolean {
  const capable = qp.device.query().capabilities.includes("IBV_DEVICE_AUTO_PATH_MIG");
  if (spare.linkLayer !== "infiniband" || !capable) {
    const reason = spare.linkLayer === "infiniband" ? "the device has none" : "Linux has them on InfiniBand only";
    console.log(`${side}: no alternate path, since ${reason}`);
    return false;
  }
  qp.modify({ alternatePath: { port: spare.port, lid }, migrationState: "rearm" });
  console.log(`${side}: on port ${qp.query().port}, with an alternate path from port ${spare.port} to LID ${lid}`);
  reportEvents(side, qp).catch(console.error);
  return true;
}

/** This ends when the device closes. */
async function reportEvents(side: string, qp: QueuePair): Promise<void> {
  for await (const { type, message, target } of qp.device.events()) {
    if (target === qp) console.log(`${side}: ${type}: ${message}`);
  }
}

async function receiveAll(qp: QueuePair, spare: PortAttributes, peerLid: number): Promise<void> {
  loadAlternatePath("server", qp, spare, peerLid);
  for (let number = 1; number <= messages; number++) {
    if ((await qp.receive(null)).immediate !== number) throw new Error(`message ${number} was lost`);
  }
  console.log(`server: received ${messages} messages in order, the last on port ${qp.query().port}`);
}

async function sendAll(qp: QueuePair, spare: PortAttributes, peerLid: number): Promise<void> {
  let migrate = loadAlternatePath("client", qp, spare, peerLid) && !values["no-migrate"];
  for (let number = 1; number <= messages; number++) {
    await qp.send(null, { immediate: number });
    // The two devices arm the path as packets pass between them, and only an armed path can be moved to.
    if (migrate && number >= messages / 2 && qp.query().migrationState === "armed") {
      qp.modify({ migrationState: "migrated" });
      console.log(`client: migrating after ${number} messages`);
      migrate = false;
    }
    await sleep(pause);
  }
  console.log(`client: sent ${messages} messages, the last on port ${qp.query().port}`);
}

/** Gives an identifier a queue pair. The LID of the spare port travels as the handshake's private data. */
function prepare(id: CmIdentifier): { qp: QueuePair; spare: PortAttributes; privateData: DataView } {
  const spare = sparePort(id.device, id.devicePort!);
  const privateData = new DataView(new ArrayBuffer(2));
  privateData.setUint16(0, spare.lid);
  return { qp: id.createQueuePair({ sendCq: id.device.createCompletionQueue() }), spare, privateData };
}

const peerLidOf = ({ peer }: CmIdentifier): number => peer!.privateData[0] << 8 | peer!.privateData[1];

if (values.listen) {
  using listener = createCmIdentifier();
  await listener.bind({ host: values.listen, port });
  if (listener.devicePort) refuseIwarp(listener.device);
  listener.listen();
  console.log(`listening on ${values.listen}, port ${port}`);
  const id = await listener.nextRequest();
  using _device = id.device;
  const { qp, spare, privateData } = prepare(id);
  await id.accept({ privateData });
  await receiveAll(qp, spare, peerLidOf(id));
  await id.disconnected();
} else if (values.connect) {
  using id = createCmIdentifier();
  await id.resolveAddress({ host: values.connect, port });
  refuseIwarp(id.device);
  await id.resolveRoute();
  using _device = id.device;
  const { qp, spare, privateData } = prepare(id);
  await id.connect({ privateData });
  await sendAll(qp, spare, peerLidOf(id));
  await id.disconnect();
} else {
  using device = openDevice(values.device);
  refuseIwarp(device);
  const pd = device.createProtectionDomain();
  const [server, client] = [0, 1].map(() => pd.createQueuePair({ sendCq: device.createCompletionQueue() }));
  server.connect(client.endpoint);
  client.connect(server.endpoint);
  const spare = sparePort(device, client.query().port);
  await Promise.all([receiveAll(server, spare, spare.lid), sendAll(client, spare, spare.lid)]);
}
