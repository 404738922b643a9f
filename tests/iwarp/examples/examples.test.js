import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { payload } from "../../support/payload.js";
import { output, run, start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";
import { host, isServer, meet, peer } from "../other-host.js";

const denoFlags = ["--allow-net", "--allow-read", "--allow-write"];
const example = (name, ...args) =>
  scriptCommand(name === "key-value" ? "bun" : runtime, `examples/${name}.ts`, args, { denoFlags });

/** Starts a server, and tells the other host its port. */
async function serve(t, name, ...args) {
  const server = start(example(name, ...args, "--port", "0"), { t });
  await meet((await server.line(/listening on port (\d+)/))[1]);
  return server;
}

test("first-transfer moves its data between two hosts", async (t) => {
  if (isServer) {
    const { code, stdout, stderr } = await (await serve(t, "first-transfer")).exited;
    assert.equal(code, 0, stderr);
    return assert.match(stdout, /the client wrote "written by the client"\n$/);
  }
  const printed = await output(example("first-transfer", "--port", await meet(), peer));
  assert.match(printed, /received "hello from the server"\nRDMA read "read me without asking"\n/);
  assert.match(printed, /1000 reads, since siw0 has no atomics: median round trip \d+\.\d µs/);
});

test("key-value gives back by RDMA read what was set", async (t) => {
  if (isServer) return void await serve(t, "key-value", "serve").then(() => meet());
  const where = ["--host", peer, "--port", await meet()];
  t.after(() => meet());
  await output(example("key-value", "set", "colour", "green", ...where));
  assert.equal(await output(example("key-value", "get", "colour", "size", ...where)), '"green"\nnull\n');
});

test("file-transfer copies a file", async (t) => {
  const folder = scratchFolder("files");
  const [path, contents] = [join(folder, "a file.bin"), payload(0, 1_500_000)];
  if (isServer) {
    await serve(t, "file-transfer", "receive", folder).then(() => meet());
    return assert.ok(Buffer.compare(readFileSync(path), contents) === 0);
  }
  writeFileSync(path, contents);
  const command = example("file-transfer", "send", path, "--host", peer, "--port", await meet());
  assert.equal(await output(command).finally(meet), "sent 1500000 bytes\n");
});

// The rest need no peer, so the hosts share them out.
if (isServer) {
  test("npm start's transfer works on one host whose only device is iWARP", async () => {
    const printed = await output(scriptCommand("node", "scripts/start.js", ["--no-setup"]));
    assert.match(printed, RegExp(`^client \\| siw0: queue pair \\d+ is connected to ${host}$`, "m"));
    assert.match(printed, /^server \| the client wrote "written by the client"$/m);
  });
} else {
  test("the examples that need what iWARP lacks say so", async () => {
    await Promise.all(
      Object.entries({
        "multicast": /^this machine has only iWARP, which has no datagrams and no multicast\n$/,
        "path-migration": /^siw0 is iWARP, which has no alternate paths.*\n$/,
        "ping-pong": /^siw0 is iWARP, which cannot connect by endpoints.*\n$/,
        "shared-receive-queue": /^siw0 is iWARP, which does not retry a send.*\n$/,
      }).map(async ([name, reason]) => {
        const { code, stdout, stderr } = await run(example(name));
        assert.deepEqual([code, stdout], [1, ""], stderr);
        assert.match(stderr, reason);
      }),
    );
  });
}
