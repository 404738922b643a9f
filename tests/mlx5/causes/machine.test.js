/** What is wrong with this machine is named as such, and not as a missing device or a peer's fault. */
import assert from "node:assert/strict";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import test from "node:test";
import { listen, openDevice } from "rdma-ffi";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";
import { rdmaError } from "../../support/verbs.js";

for (const way of ["verbs", "listen", "connect"]) {
  test(`however few descriptors are left, ${way} fails with EMFILE alone, and works once there are enough`, async (t) => {
    const server = await listen({ host: "198.18.0.2", port: 0 });
    t.after(() => server.close());
    const echo = async (connection) => {
      for await (const message of connection) await connection.send(message);
    };
    (async () => {
      for await (const connection of server) echo(connection).catch(() => {});
    })();
    const args = [way, `${server.localAddress.port}`];
    const command = scriptCommand(runtime, new URL("starved.js", import.meta.url), args, { denoFlags: ["-A"] });
    const outcomes = JSON.parse(await output(["sh", "-c", 'ulimit -n 200; exec "$@"', "sh", ...command]));
    assert.equal(outcomes.pop(), "worked", outcomes.join("\n"));
    assert.ok(outcomes.length >= 4);
    assert.deepEqual(
      outcomes.filter((message) => !/out of file descriptors.*ulimit -n.*\(EMFILE\)$/.test(message)),
      [],
    );
  });
}

test("a device whose node is missing is not said not to exist", () => {
  const classes = join(process.env.SYSFS_PATH, "class");
  cpSync(join(classes, "infiniband/mlx5_1"), join(classes, "infiniband/mlx5_7"), { recursive: true });
  cpSync(join(classes, "infiniband_verbs/uverbs1"), join(classes, "infiniband_verbs/uverbs77"), { recursive: true });
  writeFileSync(join(classes, "infiniband_verbs/uverbs77/ibdev"), "mlx5_7\n");
  const missing =
    /has the RDMA device mlx5_7, but \/dev\/infiniband\/uverbs77 is missing.*--device \/dev\/infiniband\/uverbs77/;
  assert.throws(() => openDevice("mlx5_7"), rdmaError("ENODEV", missing));
  assert.throws(() => openDevice("mlx5_8"), rdmaError("ENODEV", /no device called "mlx5_8"/));
});
