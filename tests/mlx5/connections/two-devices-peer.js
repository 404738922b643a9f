/** Connects from each of two devices, waits on one connection until it breaks, and runs off its end. */
import process from "node:process";
import { connect } from "rdma-ffi";

const port = Number(process.argv[2]);
const dial = (host) => connect({ host, localHost: host, port });
const [awaited, idle] = [await dial("198.18.0.1"), await dial("198.18.0.2")];
setTimeout(() => console.log(`waiting on ${awaited.device.name} and not on ${idle.device.name}`), 50);
await awaited.receive().catch(({ code }) => console.log(code));
