import assert from "node:assert/strict";
import test from "node:test";
import { readFullReport } from "../../support/doctor.js";
import { run } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

test("doctor --full passes UD and SRD, and skips what needs a connection", async () => {
  const command = cliCommand(runtime, ["doctor", "--full", "--json", "--device", "efa_0"]);
  const { tests, named } = readFullReport(await run(command));
  assert.deepEqual(named("failed").map((name) => tests[name]), []);
  assert.deepEqual(named("ok"), ["ud", "srd"]);
  assert.match(tests.srd.detail, /^sends, reads/);
});
