/** Connects from each of two devices, waits on one connection until a timer aborts it, and runs off its end. */
import process from "node:process";
import { connect } from "rdma-ffi";

const port = Number(process.argv[2]);
const dial = (host) => connect({ host, localHost: host, port, peerTimeout: 0 });
const [awaited, idle] = [await dial("198.18.0.1"), await dial("198.18.0.2")];
console.log(awaited.device.name, idle.device.name);
setTimeout(() => awaited.abort(), 200);
await awaited.receive().catch(({ code }) => console.log(code));
