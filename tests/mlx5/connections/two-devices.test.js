import assert from "node:assert/strict";
import { test } from "node:test";
import { serve } from "../../support/connections.js";
import { run } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

test("an idle connection on one device does not keep the process once the wait on another has ended", async (t) => {
  const { port } = await serve(t, { host: undefined, peerTimeout: 0 });
  const script = "tests/mlx5/connections/two-devices-peer.js";
  const { code, stdout, stderr } = await run(scriptCommand(runtime, script, [String(port)]), { timeout: 15_000 });
  assert.deepEqual([code, stdout], [0, "mlx5_0 mlx5_1\nECONNABORTED\n"], stderr);
});
