import assert from "node:assert/strict";
import test from "node:test";
import { readFullReport } from "../../support/doctor.js";
import { run } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

test("doctor --full passes the features that the stand-in lacks", async () => {
  const command = cliCommand(runtime, ["doctor", "--full", "--json", "--device", "mlx5_0"]);
  const { tests, named } = readFullReport(await run(command));
  assert.deepEqual(named("failed").map((name) => tests[name]), []);
  for (const name of ["migration", "masked-atomics", "cross-channel", "calc"]) {
    assert.equal(tests[name].status, "ok", name);
  }
  assert.match(tests.builders.detail, /has no ibv_wr_\* builders/);
});
