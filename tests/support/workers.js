/** Set-up for the tests of a port that feeds Workers, each of which runs worker.js. */
import { Worker } from "node:worker_threads";
import { connect, listen } from "rdma-ffi";
import { decode, encode, host } from "./connections.js";

export async function service(t, options) {
  const listener = await listen({ host, ...options });
  const [clients, exits] = [[], []];
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const open = () => (Atomics.store(gate, 0, 1), Atomics.notify(gate, 0));
  t.after(async () => {
    open();
    listener.close();
    for (const client of clients) client.abort();
    await Promise.all(exits);
  });
  function add(name, more) {
    const worker = new Worker(new URL("worker.js", import.meta.url), { workerData: { name, gate, ...more } });
    listener.addWorker(worker);
    const said = (word) => new Promise((resolve) => worker.on("message", (message) => message === word && resolve()));
    const exited = new Promise((resolve) => worker.on("exit", resolve));
    exits.push(exited);
    return { worker, exited, listening: said("listening"), blocked: said("blocked") };
  }
  async function dial(more) {
    const client = await connect({ host, port: listener.localAddress.port, ...more });
    clients.push(client);
    return client;
  }
  return { listener, add, dial, open };
}

export async function ask(client, text = "name") {
  await client.send(encode(text));
  return decode(await client.receive());
}
