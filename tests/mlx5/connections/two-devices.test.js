import assert from "node:assert/strict";
import { test } from "node:test";
import { serve } from "../../support/connections.js";
import { start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

test("an idle connection on one device does not keep the process once the wait on another has ended", async (t) => {
  const { listener, port } = await serve(t, { host: undefined });
  const script = "tests/mlx5/connections/two-devices-peer.js";
  const child = start(scriptCommand(runtime, script, [String(port)]), { t, timeout: 8000 });
  const [first, second] = [await listener.accept(), await listener.accept()];
  t.after(() => second.abort());
  await child.line(/waiting on mlx5_0 and not on mlx5_1/);
  first.abort();
  const { code, stdout } = await child.exited;
  assert.deepEqual([code, stdout.split("\n")[1]], [0, "ECONNRESET"]);
});
