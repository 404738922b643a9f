/** Programs of visibility.test.js that need a process to themselves. */
import process from "node:process";
import { connect, listen } from "rdma-ffi";

const [name, host] = process.argv.slice(2);

const programs = {
  async busy() {
    const listener = await listen({ host });
    const [client, server] = await Promise.all([connect(listener.localAddress), listener.accept()]);
    const message = new Uint8Array(20_000);
    // A period may end in the middle, and a slow machine takes longer to fill one.
    while (client.stats().pinnedBytes < 100_000 && !client.stats().limitedByMemlock) {
      await Promise.all([client.send(message), server.receive()]);
    }
    console.log(String(client.stats().limitedByMemlock));
    listener.close();
    await Promise.all([client.close(), server.close()]);
  },

  async careless() {
    const failures = [() => fail("thrown"), () => Promise.reject(new Error("rejected"))];
    const listener = await listen({ host, admit: () => failures.length === 0 || 0, onError: () => failures.shift()() });
    for (let i = 0; i < 2; i++) await connect(listener.localAddress).catch(() => {});
    const client = await connect(listener.localAddress);
    console.log("connected");
    client.abort();
    listener.close();
  },
};

function fail(message) {
  throw new Error(message);
}

await programs[name]();
