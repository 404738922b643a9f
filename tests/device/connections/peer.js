/** The other process in the tests of connections: `peer.js ROLE HOST [PORT]`. */
import process from "node:process";
import { connect, listen } from "rdma-ffi";

const [role, host] = process.argv.slice(2);
const port = Number(process.argv[4]);

/** Offers a region, and then echoes. */
async function echo(connection) {
  const { remote } = connection.allocate(65_536, { remoteRead: true });
  await connection.send(new TextEncoder().encode(JSON.stringify(remote)));
  await connection.readable.pipeTo(connection.writable);
}

const roles = {
  /** Echoes as a client and as a server, until it is killed. */
  async echo() {
    const listener = await listen({ host });
    console.log(`port ${listener.localAddress.port}`);
    await Promise.all([connect({ host, port }).then(echo), listener.accept().then(echo)]);
  },

  /** Opens connections, keeping some busy, until it can pin no more. Then it runs off its end with all of them open. */
  async crowd() {
    const connections = [];
    try {
      while (true) {
        connections.push(await connect({ host, port }));
        if (connections.length <= 6) await connections.at(-1).send(new Uint8Array(300_000));
      }
    } catch (error) {
      console.log(JSON.stringify({ count: connections.length, code: error.code, message: error.message }));
    }
    await connections[0].send(new Uint8Array(200_000).fill(7));
  },

  /** Opens idle connections until it can pin no more. */
  async idlers() {
    let count = 0;
    try {
      for (;; count++) await connect({ host, port });
    } catch ({ code }) {
      console.log(JSON.stringify({ count, code }));
    }
  },

  /** Sends with a little work after each message, and after the last never lets its event loop turn again. */
  async worker() {
    const connection = await connect({ host, port });
    for (let i = 0; i < 300; i++) {
      await connection.send(new Uint8Array(8).fill(i));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, i < 299 ? 1 : Infinity);
    }
  },

  /** Closes the device, and then exits, each time with frames that have arrived and have not been polled. */
  async hasty() {
    for (const leave of [(connection) => connection.device.close(), () => process.exit(7)]) {
      const listener = await listen({ host });
      const client = await connect({ host, port: listener.localAddress.port });
      await listener.accept();
      for (let i = 0; i < 4; i++) client.send(new Uint8Array(10));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
      leave(client);
      console.log(await client.receive().catch(({ code }) => code));
    }
  },

  /** Ends its side, blocks for longer than a finished connection lingers, and then prints all that it can read. */
  async dozing() {
    const connection = await connect({ host, port });
    await connection.end();
    console.log("asleep");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
    console.log(JSON.stringify([(await connection.receive()).length, await connection.receive()]));
  },

  /** Has every kind of call pending, and prints how each ends. */
  async removal() {
    const listener = await listen({ host });
    const client = await connect({ host, port: listener.localAddress.port });
    const server = await listener.accept();
    const { remote } = server.allocate(65_536, { remoteRead: true });
    const local = client.allocate(65_536);
    const forever = async (step) => {
      while (true) await step();
    };
    let chunks = 0;
    const calls = {
      send: forever(() => client.send(new Uint8Array(100_000))),
      read: forever(() => client.read(local, remote)),
      receive: client.receive(),
      stream: server.readable.pipeTo(new WritableStream({ write: () => void (++chunks === 5 && console.log("busy")) })),
      accept: listener.accept(),
    };
    const codes = await Promise.all(Object.values(calls).map((call) => call.then(() => "clean", ({ code }) => code)));
    await Promise.allSettled([client.close(), server.close()]);
    listener.close();
    console.log(JSON.stringify(Object.fromEntries(Object.keys(calls).map((name, i) => [name, codes[i]]))));
  },
};

await roles[role]();
