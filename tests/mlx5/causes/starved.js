/** Tries a first transfer with 0, 1, 2... descriptors to spare, and prints what came of each try, until one works. */
import { closeSync, openSync } from "node:fs";
import process from "node:process";
import { connect, listen, openDevice } from "rdma-ffi";
import { disarmKoffi } from "../../support/koffi.js";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const transfers = {
  async verbs(opened) {
    const device = openDevice();
    opened.push(device);
    const pd = device.createProtectionDomain();
    const [a, b] = [0, 1].map(() => pd.createQueuePair({ sendCq: device.createCompletionQueue() }));
    a.connect(b.endpoint);
    b.connect(a.endpoint);
    // The send is late, so that the receive has to sleep.
    const sending = sleep(20).then(() => a.send(pd.allocate(8)));
    await Promise.all([b.receive(pd.allocate(8)), sending]);
  },
  async listen(opened) {
    opened.push(await listen({ host: "198.18.0.1", port: 0 }));
  },
  async connect(opened) {
    const connection = await connect({ host: "198.18.0.2", port: Number(process.argv[3]) });
    opened.push(connection);
    await connection.send(new Uint8Array(8));
    await connection.receive();
  },
};

await sleep(1);
const outcomes = [];
for (let spare = 0; spare < 40 && outcomes.at(-1) !== "worked"; spare++) {
  const [held, opened] = [[], []];
  try {
    while (true) held.push(openSync("/dev/null", "r"));
  } catch {
    held.splice(0, spare).forEach((fd) => closeSync(fd));
  }
  outcomes.push(await transfers[process.argv[2]](opened).then(() => "worked", ({ message }) => message));
  held.forEach((fd) => closeSync(fd));
  for (const each of opened) await each.close();
  await sleep(30);
}
// No shortage may have left the library with a lesser way into C.
disarmKoffi();
openDevice().close();
console.log(JSON.stringify(outcomes));
