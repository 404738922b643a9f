/** Runs on both hosts of a lab. Host 1 meets each situation, and prints what it was told, as JSON. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { renameSync } from "node:fs";
import { connect as dial, createServer } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, listen, openDevice } from "rdma-ffi";

const { RDMA_LAB_HOST, RDMA_LAB_ADDRESS, RDMA_LAB_PEER } = process.env;
const PORT = 18800;
const first = RDMA_LAB_HOST === "1";
const sh = (script, ...args) => execFileSync("sh", ["-ec", script, "sh", ...args], { encoding: "utf8" });
const outcome = (task) => Promise.resolve().then(task).then(() => "worked", ({ message }) => message);
const toPeer = (options) =>
  outcome(() => connect({ host: RDMA_LAB_PEER, port: PORT, ...options }).then((c) => c.close()));

if (process.argv[2] === "confined") {
  const said = {
    listen: await outcome(() => listen({ host: RDMA_LAB_ADDRESS, port: 0 }).then((server) => server.close())),
    connect: await toPeer(),
    open: await outcome(() => openDevice("rxe0").close()),
  };
  console.log(JSON.stringify(said));
  process.exit();
}

/** TCP, which the firewall lets through. */
async function meet() {
  if (!first) {
    const server = createServer().listen(PORT);
    return (await once(server, "connection").finally(() => server.close()))[0];
  }
  while (true) {
    const socket = dial(PORT, RDMA_LAB_PEER);
    if (await once(socket, "connect").catch(() => sleep(100))) return socket;
  }
}
const socket = await meet();
const lines = createInterface({ input: socket })[Symbol.asyncIterator]();
async function exchange(value = null) {
  socket.write(`${JSON.stringify(value)}\n`);
  return JSON.parse((await lines.next()).value);
}

const device = openDevice("rxe0");
const pd = device.createProtectionDomain();
const said = {};

/** Connects two queue pairs, and has host 1 send to host 2. `edit` changes the endpoint that it gets. */
async function send({ edit = {}, options, before } = {}) {
  const qp = pd.createQueuePair({ sendCq: device.createCompletionQueue(), ...options });
  const peer = { ...await exchange(qp.endpoint), ...edit };
  const connected = await outcome(() => qp.connect(peer, before && { ackTimeoutCode: 12, retryCount: 1 }));
  before?.();
  await exchange();
  const received = first || connected !== "worked" || qp.receive(pd.allocate(8)).catch(() => {});
  const result = first && connected === "worked" ? await outcome(() => qp.send(pd.allocate(8))) : connected;
  await exchange();
  qp.close();
  await received;
  return result;
}

async function untilGid(address) {
  while (!device.queryGids().some((entry) => entry.address === address)) await sleep(20);
  await exchange();
  return device.queryGids().find((entry) => entry.address === address).index;
}

const server = first ? undefined : await listen({ port: PORT });
await exchange();
if (first) {
  const self = [process.execPath, ...process.execArgv, process.argv[1], "confined"];
  said.namespace = JSON.parse(
    sh(`exec unshare --net --mount sh -ec 'mount -t sysfs none /sys; exec "$@"' sh "$@"`, ...self),
  );
  sh("ip link add spare type dummy; ip link set spare up; rdma link add rxe1 type rxe netdev spare");
  renameSync("/dev/infiniband/uverbs0", "/dev/uverbs0");
  said.node = JSON.parse(sh('exec "$@"', ...self));
  renameSync("/dev/uverbs0", "/dev/infiniband/uverbs0");
  said.gigabyte = await outcome(() => pd.allocate(2 ** 30).close());
}

// Host 2 drops UDP 4791 as it comes in.
const RULE = "pref 10 iif lab0 ipproto udp dport 4791 blackhole";
const block = () => first || sh(`ip rule add ${RULE}`);
if (!first) sh("ip rule add pref 100 lookup local; ip rule del pref 0");
said.firewall = { send: await send({ before: block }), connect: first && await toPeer({ timeout: 1500 }) };
await exchange();
if (!first) sh(`ip rule del ${RULE}`);
await server?.close();

// Each port's first address is on a subnet of its own, and its second on one that they share.
const own = first ? "198.51.100.1" : "203.0.113.2";
sh(`echo 2 >/proc/sys/net/ipv4/conf/lab0/arp_ignore
  ip address del ${RDMA_LAB_ADDRESS}/24 dev lab0; ip address add ${own}/24 dev lab0`);
while (!device.queryGids().some(({ address }) => address === own)) await sleep(20);
sh(`ip address add ${RDMA_LAB_ADDRESS}/24 dev lab0; ip neighbour flush dev lab0`);
const gidIndex = await untilGid(RDMA_LAB_ADDRESS);
said.subnets = { gidIndex, both: await send() };
const single = { gid: RDMA_LAB_PEER, otherGids: [] };
sh("ip neighbour flush dev lab0");
said.subnets.single = await send({ edit: single, options: first ? {} : { gidIndex }, before() {} });
said.subnets.advised = await send({ edit: single, options: { gidIndex } });

// Whether this stops RDMA CM depends on the kernel, so the request is dropped too.
block();
await exchange();
if (first) {
  sh("ip link set lab0 down; ip link set lab0 up");
  while (!device.queryGids().some(({ address }) => address === RDMA_LAB_ADDRESS)) await sleep(20);
  while (device.queryPort(1).state !== "active") await sleep(20);
  said.afterOutage = await toPeer({ timeout: 3000 });
}
await exchange();

console.log(JSON.stringify(said));
socket.end();
device.close();
