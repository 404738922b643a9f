import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { connect, RemoteRegion } from "rdma-ffi";
import { carry, decode, host, serve } from "../../support/connections.js";
import { assertPayload, payload } from "../../support/payload.js";
import { output, start } from "../../support/process.js";
import { root, scriptCommand } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";
import { sleep } from "../../support/verbs.js";

/** The commit of release 0.1.0. */
const RELEASE = "1ccd450";

async function exercise(connection) {
  assert.deepEqual([...connection.privateData], [1]);
  const remote = new RemoteRegion(JSON.parse(decode(await connection.receive())));
  const [region, into] = [connection.allocate(1 << 20), connection.allocate(1 << 20)];
  region.bytes.set(payload(0, 1 << 20));
  await connection.write(region, remote, { length: 4096 });
  await connection.read(into, remote, { length: 4096 });
  assertPayload(into.bytes.subarray(0, 4096), 0, 4096);

  // Both sides' buffers grow, are taken back during the pause, and grow again.
  const lengths = [0, 1, 4152, 4153, 8184, 8185, ...Array(300).fill(50), 65_536, ...Array(20).fill(1_000_000), 3];
  await carry(connection, connection, lengths);
  await sleep(3200);
  await carry(connection, connection, lengths);
  assertPayload((await Promise.all([connection.receive({ into }), connection.send(region)]))[0], 0, 1 << 20);
  await connection.end();
  assert.equal(await connection.receive(), null);
  await connection.close();
}

test("the released package is a peer, as a client and as a server", async (t) => {
  const folder = scratchFolder("release");
  const archive = join(folder, "source.tar");
  await output(["git", "-C", root, "archive", "--output", archive, RELEASE, "mod.ts", "lib", "ffi", "structs"]);
  await output(["tar", "-C", folder, "-xf", archive]);
  const { listener, port } = await serve(t);
  const script = "tests/mlx5/connections/released-peer.js";
  const child = start(scriptCommand("bun", script, [join(folder, "mod.ts"), host, String(port)]), { t });
  const theirs = Number((await child.line(/port (\d+)/))[1]);
  await Promise.all([listener.accept().then(exercise), connect({ host, port: theirs }).then(exercise)]);
  const { code, stderr } = await child.exited;
  assert.equal(code, 0, stderr);
});
