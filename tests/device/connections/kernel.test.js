/** What only a real kernel does to a process: it removes a device, and limits locked memory. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { host, LAB_ONLY, peer, serve } from "../../support/connections.js";
import { output, start } from "../../support/process.js";
import { runtime } from "../../support/runtimes.js";
import { rdmaError } from "../../support/verbs.js";

const NO_IPC_LOCK = ["setpriv", "--bounding-set=-ipc_lock", "--inh-caps=-ipc_lock"];
const limitedTo = (mebibytes) => ["prlimit", `--memlock=${mebibytes * 2 ** 20}`, ...NO_IPC_LOCK];

// This comes first, because the kernel lets go of a device only when no process that has used RDMA CM is left.
test("removing the device in mid-transfer fails every call with ENODEV", LAB_ONLY, async (t) => {
  const child = start(peer(runtime, "removal", host), { t });
  await child.line(/busy/);
  const [{ code, stdout, stderr }] = await Promise.all([child.exited, output(["rdma", "link", "delete", "rxe0"])]);
  await output(["sh", "-c", 'rdma link add rxe0 type rxe netdev "$RDMA_LAB_INTERFACE"']);
  assert.equal(code, 0, stderr);
  const expected = { send: "ENODEV", read: "ENODEV", receive: "ENODEV", stream: "ENODEV", accept: "ENODEV" };
  assert.deepEqual(JSON.parse(stdout.split("\n")[1]), expected);
});

test(
  "dozens of connections fit 2 MiB of locked memory, and none keeps a finished program alive",
  LAB_ONLY,
  async (t) => {
    const { listener, port } = await serve(t);
    const { count, code, message } = JSON.parse(await output([...limitedTo(2), ...peer(runtime, "crowd", host, port)]));
    assert.ok(count >= 24, `${count} connections`);
    assert.equal(code, "ENOMEM");
    assert.match(message, /memlock limit is 2097152/);
    const first = await listener.accept();
    assert.equal((await first.receive()).length, 300_000);
    assert.deepEqual(await first.receive(), new Uint8Array(200_000).fill(7));
    await assert.rejects(first.receive(), rdmaError("ECONNRESET"));
  },
);

// What is pinned is the same on every runtime, so the one that is quickest in the lab is enough.
if (runtime === "bun") {
  test("250 idle connections fit 8 MiB of locked memory", LAB_ONLY, async (t) => {
    const { port } = await serve(t);
    const { count, code } = JSON.parse(await output([...limitedTo(8), ...peer(runtime, "idlers", host, port)]));
    assert.deepEqual([count >= 250, code], [true, "ENOMEM"], `${count} connections`);
  });
}
