// How a listener chooses among its Workers, and the example of that.
import assert from "node:assert/strict";
import process from "node:process";
import test from "node:test";
import { RemoteRegion } from "rdma-ffi";
import { host, until } from "../../support/connections.js";
import { output, start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { sleep } from "../../support/verbs.js";
import { ask, service } from "../../support/workers.js";

test("a request waits for a Worker, which knows both addresses and has the last word", async (t) => {
  const admit = ({ privateData }) => privateData[0] !== 1 || "not on this port";
  const { listener, add, dial } = await service(t, { admit, privateData: Uint8Array.of(9), maxMessageSize: 999 });
  const table = new Uint8Array(new SharedArrayBuffer(8));
  add("a", { table });
  const client = await dial({ privateData: Uint8Array.of(3, 4) });
  assert.deepEqual(JSON.parse(await ask(client, "about")), [listener.localAddress, client.localAddress, [3, 4]]);
  assert.deepEqual([[...client.privateData], client.maxMessageSize], [[9], 999]);
  await assert.rejects(dial({ privateData: Uint8Array.of(1) }), { reason: "not on this port" });
  await assert.rejects(dial({ privateData: Uint8Array.of(2) }), { reason: "not in this Worker" });

  const local = client.allocate(8);
  table.fill(7);
  await client.read(local, new RemoteRegion(JSON.parse(await ask(client, "table"))));
  assert.deepEqual([...local.bytes], [...table]);
});

test("a blocked Worker is passed over until it runs again", async (t) => {
  const { add, dial, open } = await service(t);
  const a = add("a");
  await ask(await dial(), "block");
  await Promise.all([a.blocked, add("b").listening]);
  for (let i = 0; i < 4; i++) assert.equal(await ask(await dial()), "b");
  open();
  await until(async () => await ask(await dial()) === "a");
});

test("a request that a Worker had not taken when it ended goes to another", async (t) => {
  const { listener, add, dial } = await service(t);
  const a = add("a");
  const first = await dial();
  await ask(first, "leave");
  const waiting = dial();
  await until(() => listener.connectionCount === 2);
  assert.equal(await ask(first), "a");
  await first.close();
  await a.exited;
  add("b");
  assert.equal(await ask(await waiting), "b");
});

test("maxConnections and timeout cover the Workers, and a close lets their connections finish", async (t) => {
  const errors = [];
  const { listener, add, dial, open } = await service(t, {
    maxConnections: 2,
    timeout: 1500,
    onError: ({ code }) => errors.push(code),
  });
  const { exited, listening, blocked } = add("a");
  await listening;
  const [first, second] = [await dial(), await dial()];
  await assert.rejects(dial(), { code: "ERR_REJECTED", reason: /limit of 2/ });
  await second.close();
  await until(() => listener.connectionCount === 1);
  await ask(first, "block");
  await blocked;
  await assert.rejects(dial(), { code: "ERR_REJECTED", reason: /ETIMEDOUT/ });
  assert.deepEqual(errors, ["ERR_REJECTED", "ETIMEDOUT"]);

  open();
  listener.close();
  await sleep(50);
  assert.equal(await ask(first), "a");
  await first.close();
  assert.equal(await exited, 0);
});

// Node 20 runs no TypeScript.
test("the example hashes, and ends by itself after Ctrl-C", async (t) => {
  const denoFlags = ["--allow-read", "--allow-sys", "--allow-env"];
  const example = (...args) =>
    scriptCommand(runtime === "node" ? "bun" : runtime, "examples/every-core.ts", args, { denoFlags });
  const server = start(example("serve", "--port", "0", "--workers", "2"), { t });
  const [, port] = await server.line(/listening on port (\d+)/);
  const printed = await output(example("hash", "abc", "", "--host", host, "--port", port));
  assert.match(printed, /^ba7816bf\w{56} from thread [1-9]\d*\ne3b0c442\w{56} from thread [1-9]\d*\n$/);
  // After its own kill(), Deno reports that signal as the end of a child, however that exits.
  process.kill(server.pid, "SIGINT");
  const { code, signal, stderr } = await server.exited;
  assert.deepEqual({ code, signal, stderr }, { code: 0, signal: null, stderr: "" });
});
