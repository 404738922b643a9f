/** `unref.js HOST` waits on a listener and on a connection, first with each one alone keeping it alive, then neither. */
import process from "node:process";
import { setTimeout } from "node:timers";
import { connect, listen } from "rdma-ffi";

const host = process.argv[2];
const idle = () => new Promise((resolve) => setTimeout(resolve, 100).unref());

const listener = await listen({ host });
const client = await connect({ host, port: listener.localAddress.port });
const server = await listener.accept();
listener.accept().catch(() => {});

// One that closes after `unref` must not let go a second time, on behalf of the other.
(await listen({ host })).unref().unref().close();
listener.unref().ref();
await idle();
console.log("listener");

listener.unref();
const message = server.unref().ref().receive();
await idle();
console.log("connection");

server.unref();
await client.send(Uint8Array.of(7));
console.log(String((await message)[0]));
server.receive().catch(() => {});
