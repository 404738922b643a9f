import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { connect, RemoteRegion } from "rdma-ffi";
import { decode, encode, host, peer, serve, until } from "../../support/connections.js";
import { isListening } from "../../support/kernel.js";
import { assertPayload, payload } from "../../support/payload.js";
import { output, run, start } from "../../support/process.js";
import { runtime, runtimes, scriptCommand } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";
import { rejection } from "../../support/verbs.js";

// Each runtime meets the next, so the three runs together have every pair, in both roles.
const other = runtimes[(runtimes.indexOf(runtime) + 1) % runtimes.length];

test(`${other} echoes as client and as server, and killing it in mid-transfer fails every call`, async (t) => {
  const { listener, port } = await serve(t);
  const child = start(peer(other, "echo", host, port), { t });
  const theirs = Number((await child.line(/port (\d+)/))[1]);
  const connections = await Promise.all([listener.accept(), connect({ host, port: theirs })]);
  const failures = [];
  for (const connection of connections) {
    const remote = new RemoteRegion(JSON.parse(decode(await connection.receive())));
    const [reader, writer] = [connection.readable.getReader(), connection.writable.getWriter()];
    const forever = async (step) => {
      for (let i = 0;; i++) await step(i);
    };
    failures.push(rejection(forever((i) => writer.write(payload(i, 50_000)))));
    for (let i = 0; i < 8; i++) assertPayload((await reader.read()).value, i, 50_000);
    const local = connection.allocate(65_536);
    failures.push(rejection(forever(() => connection.read(local, remote))));
    failures.push(rejection(forever(async (i) => assertPayload((await reader.read()).value, 8 + i, 50_000))));
  }
  child.kill("SIGKILL");
  // A read can be refused before the disconnection is heard, if the kernel frees the dead process's memory first.
  for (const error of await Promise.all(failures)) {
    assert.match(String(error.code), /^(ECONNRESET|ECONNABORTED|IBV_WC_REM_ACCESS_ERR)$/, error.stack);
  }
  await Promise.allSettled(connections.map((connection) => connection.close()));
  assert.equal(listener.connectionCount, 0);
});

test("a send that has resolved arrives, though the sender's event loop never turns again", async (t) => {
  const { listener, port } = await serve(t);
  start(peer(runtime, "worker", host, port), { t });
  const connection = await listener.accept();
  t.after(() => connection.abort());
  for (let i = 0; i < 300; i++) assert.deepEqual(await connection.receive(), new Uint8Array(8).fill(i));
});

test("closing the device or exiting, with frames that have not been polled, does not crash", async () => {
  const { code, signal, stdout, stderr } = await run(peer(runtime, "hasty", host));
  assert.deepEqual([code, signal, stdout.split("\n")[0]], [7, null, "ECONNABORTED"], stderr);
});

test("a close waits for a peer that has ended and is busy, which then gets a clean end", async (t) => {
  const { listener, port } = await serve(t);
  const child = start(peer(runtime, "dozing", host, port), { t });
  const connection = await listener.accept();
  assert.equal(await connection.receive(), null);
  await child.line(/asleep/);
  // This spends every credit, so the word of the close has to wait for the peer's program.
  await connection.send(new Uint8Array(118_000));
  await connection.close();
  const { stdout, stderr } = await child.exited;
  assert.equal(stdout, "asleep\n[118000,null]\n", stderr);
});

test("rdma_client exchanges its message with a listener", async (t) => {
  const { listener, port } = await serve(t, { framing: false });
  const client = start(["rdma_client", "-s", host, "-p", String(port)], { t });
  const connection = await listener.accept();
  assert.deepEqual(await connection.receive(), new Uint8Array(16));
  await connection.send(payload(0, 16));
  assert.equal(await connection.receive(), null);
  const { code, stdout } = await client.exited;
  assert.deepEqual([code, /end 0/.test(stdout)], [0, true]);
});

test("rdma_server exchanges its message with a connection", async (t) => {
  const server = start(["rdma_server", "-s", host, "-p", "7472"], { t });
  // It says nothing once it listens.
  await until(() => isListening(7472));
  const connection = await connect({ host, port: 7472, framing: false });
  await connection.send(payload(0, 16));
  assert.deepEqual([await connection.receive(), await connection.receive()], [new Uint8Array(16), null]);
  await connection.close();
  const { code, stdout } = await server.exited;
  assert.deepEqual([code, /end 0/.test(stdout)], [0, true]);
});

describe("the examples", () => {
  test("file-transfer copies a file, and keeps nothing of one that is cut or badly named", async (t) => {
    const denoFlags = ["--allow-read", "--allow-write"];
    const example = (...args) => scriptCommand(runtime, "examples/file-transfer.ts", args, { denoFlags });
    const [source, folder] = [join(scratchFolder("from"), "a file.bin"), scratchFolder("to")];
    writeFileSync(source, payload(0, 1_500_000));
    const receiver = start(example("receive", folder, "--port", "0"), { t });
    const [, port] = await receiver.line(/listening on port (\d+)/);
    assert.equal(await output(example("send", source, "--host", host, "--port", port)), "sent 1500000 bytes\n");

    const offer = async (name) => {
      const connection = await connect({ host, port: Number(port) });
      t.after(() => connection.abort());
      await connection.send(encode(JSON.stringify({ name })));
      return connection;
    };
    assert.match(decode(await (await offer("../escape")).receive()), /not a plain file name/);
    const again = await offer("a file.bin");
    await again.end();
    assert.match(decode(await again.receive()), /EEXIST/);
    const cut = await offer("cut");
    await cut.send(payload(1, 1000));
    await until(() => readdirSync(folder).length === 2);
    cut.abort();
    await receiver.line(/ECONNRESET/, "stderr");
    assert.deepEqual(readdirSync(folder), ["a file.bin"]);
    assert.ok(Buffer.compare(readFileSync(join(folder, "a file.bin")), readFileSync(source)) === 0);
  });

  // The example is for Bun whichever runtime runs the test, so once is enough.
  if (runtime !== "bun") return;
  test("key-value gives back by RDMA read what was set", async (t) => {
    const example = (...args) => scriptCommand("bun", "examples/key-value.ts", args);
    const server = start(example("serve", "--port", "0"), { t });
    const where = ["--host", host, "--port", (await server.line(/listening on port (\d+)/))[1]];
    // Sixty keys in 256 slots are all but sure to collide.
    const entries = Array.from({ length: 60 }, (_, i) => [`key ${i}`, `value ${i} ✓`]);
    const set = await run(example("set", "key 0", "old", ...entries.flat(), "long", "x".repeat(1100), ...where));
    assert.deepEqual([set.code, set.stderr], [1, "an entry must fit 1016 bytes\n"]);
    const got = await output(example("get", ...entries.map(([key]) => key), "long", ...where));
    assert.deepEqual(got.trim().split("\n").map((line) => JSON.parse(line)), [
      ...entries.map(([, value]) => value),
      null,
    ]);
  });
});
