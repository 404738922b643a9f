import assert from "node:assert/strict";
import test from "node:test";
import { host } from "../../support/connections.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

test("a listener and a waiting receive each keep the process alive, until unref", async () => {
  const printed = await output(scriptCommand(runtime, "tests/mlx5/connections/unref.js", [host]));
  assert.equal(printed, "listener\nconnection\n7\n");
});
