import assert from "node:assert/strict";
import test from "node:test";
import { connect, createCmIdentifier, listen } from "rdma-ffi";
import { output, start } from "../support/process.js";
import { runtime, scriptCommand } from "../support/runtimes.js";
import { rdmaError } from "../support/verbs.js";

test("listen, connect and RDMA CM say that EFA has no connections, and point to the example", async () => {
  const refusal = rdmaError("EOPNOTSUPP", /EFA has neither RDMA CM nor RC .* examples\/efa\.ts/);
  await assert.rejects(listen(), refusal);
  await assert.rejects(connect({ host: "127.0.0.1", port: 1 }), refusal);
  assert.throws(() => createCmIdentifier(), refusal);
});

for (const lacks of ["", "events,read,write,retries"]) {
  test(`the example runs between two processes, on devices that lack ${lacks || "nothing"}`, async (t) => {
    const env = { STAND_IN_EFA_LACKS: lacks };
    const example = (...args) => scriptCommand(runtime, "examples/efa.ts", args, { denoFlags: ["-A"] });
    const server = start(example("--device", "efa_0", "--port", "0"), { t, env });
    const [, port] = await server.line(/listening on port (\d+)/);
    const said = await output(example("--device", "efa_1", "--port", port, "127.0.0.1"), { env });
    assert.equal(said.trim(), lacks ? "" : "read 1048576 bytes of 42 from fe80::ff:fe00:1");
    const { code, stdout } = await server.exited;
    assert.equal(code, 0);
    assert.ok(stdout.includes(`received: ${Array.from({ length: 16 }, (_, i) => `m${i}`).join(" ")}`), stdout);
  });
}
