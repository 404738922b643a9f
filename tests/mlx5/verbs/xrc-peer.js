// Joins the XRC domain of this file with a queue of its own, and prints the one message that arrives there.
import { openSync } from "node:fs";
import { openDevice } from "rdma-ffi";

const device = openDevice();
const xrcDomain = device.openXrcDomain({ fd: openSync(new URL(import.meta.url), "r") });
const pd = device.createProtectionDomain();
const srq = pd.createSharedReceiveQueue({ xrcDomain, recvCq: device.createCompletionQueue() });
console.log(`queue ${srq.number}`);
console.log(`received ${(await srq.receive(pd.allocate(64))).bytes.join()}`);
device.close();
