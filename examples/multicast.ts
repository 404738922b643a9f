/**
 * Sends datagrams to a multicast group, or receives them. It also works with rdma-core's `mckey`.
 *
 *     deno run --allow-ffi examples/multicast.ts --group 239.1.2.3           # on each receiver
 *     deno run --allow-ffi examples/multicast.ts --group 239.1.2.3 --send    # then on the sender
 *
 * `--local ADDRESS` picks the device when the routing table does not. Soft-RoCE delivers only between hosts.
 */
import process from "node:process";
import { parseArgs } from "node:util";
import { createCmIdentifier, listDevices } from "rdma-ffi";

/** Every datagram is received behind this much room for its route header. */
const HEADER = 40;

const { values } = parseArgs({
  options: {
    group: { type: "string", default: "239.1.2.3" },
    local: { type: "string" },
    send: { type: "boolean", default: false },
    count: { type: "string", default: "10" },
    size: { type: "string", default: "100" },
  },
});
const [count, size] = [Number(values.count), Number(values.size)];

using id = createCmIdentifier({ portSpace: "udp" });
if (listDevices().every(({ transport }) => transport === "iwarp")) {
  console.error("this machine has only iWARP, which has no datagrams and no multicast");
  process.exit(1);
}
await id.resolveAddress({ host: values.group, localHost: values.local });
using cq = id.device.createCompletionQueue({ depth: 2 * count });
const qp = id.createQueuePair({ sendCq: cq, sendDepth: count, receiveDepth: count });

if (values.send) {
  using group = await id.joinMulticast({ host: values.group, sendOnly: true });
  using message = id.protectionDomain.allocate(size);
  for (let number = 1; number <= count; number++) {
    await qp.send(message, { to: group.destination, immediate: number });
  }
  console.log(`sent ${count} datagrams of ${size} bytes to ${group.host}`);
} else {
  // A datagram that finds no receive is dropped, so they are all posted before joining.
  const slot = HEADER + size;
  using slots = id.protectionDomain.allocate(count * slot);
  const receives = Array.from({ length: count }, async (_, index) => {
    const { byteLength, sender, immediate } = await qp.receive(slots, { offset: index * slot, length: slot });
    console.log(`${byteLength} bytes from ${sender?.gid}, queue pair ${sender?.qpNumber}, immediate ${immediate}`);
  });
  using group = await id.joinMulticast({ host: values.group });
  console.log(`joined ${group.host}, whose GID is ${group.gid}`);
  await Promise.all(receives);
  console.log(`received ${count} datagrams`);
}
