/**
 * A service that uses every core: one port, and a Worker on each core that answers a message with its SHA-256.
 *
 *     bun every-core.ts serve [--port 7471] [--workers COUNT]
 *     bun every-core.ts hash TEXT... --host HOST [--port 7471]
 *
 * A Worker that fails is replaced. Its clients get ECONNRESET, and the others notice nothing. Ctrl-C stops taking
 * clients, and the program ends when the last one has left.
 */

import { createHash } from "node:crypto";
import { availableParallelism } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { fileURLToPath } from "node:url";
import { isMainThread, parentPort, threadId, Worker } from "node:worker_threads";
import { connect, type Connection, listen } from "rdma-ffi";

async function answer(connection: Connection): Promise<void> {
  await using client = connection;
  for await (const message of client) {
    const digest = createHash("sha256").update(message).digest("hex");
    await client.send(new TextEncoder().encode(`${digest} from thread ${threadId}`));
  }
}

async function work(): Promise<void> {
  // The loop ends when the main thread closes its listener.
  for await (const client of await listen({ from: parentPort! })) answer(client).catch(console.error);
}

async function serve(port: number, workers: number): Promise<void> {
  const server = await listen({ port });
  const startWorker = () => {
    const worker = new Worker(fileURLToPath(import.meta.url));
    server.addWorker(worker);
    worker.on("error", console.error);
    // The pause keeps a Worker that fails as it starts from taking a whole core.
    worker.on("exit", () => server.closed || setTimeout(() => server.closed || startWorker(), 1000));
  };
  for (let i = 0; i < workers; i++) startWorker();
  process.once("SIGINT", () => server.close());
  console.log(`listening on port ${server.localAddress.port}`);
}

async function hash(host: string, port: number, text: string): Promise<string> {
  await using server = await connect({ host, port });
  await server.send(new TextEncoder().encode(text));
  return new TextDecoder().decode((await server.receive())!);
}

async function main(): Promise<void> {
  const { values: { host, port, workers }, positionals: [command, ...texts] } = parseArgs({
    allowPositionals: true,
    options: {
      host: { type: "string" },
      port: { type: "string", default: "7471" },
      workers: { type: "string", default: String(availableParallelism()) },
    },
  });
  if (command === "serve") await serve(Number(port), Number(workers));
  else if (command === "hash" && host) {
    for (const line of await Promise.all(texts.map((text) => hash(host, Number(port), text)))) console.log(line);
  } else {
    console.error(
      "Usage: every-core.ts serve [--port PORT] [--workers COUNT] | hash TEXT... --host HOST [--port PORT]",
    );
    process.exitCode = 2;
  }
}

await (isMainThread ? main() : work());
