import assert from "node:assert/strict";
import process from "node:process";
import test from "node:test";
import { readFullReport } from "../../support/doctor.js";
import { run } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

const doctor = (args, env) => run(cliCommand(runtime, ["doctor", "--full", ...args]), { env });

test("doctor --full passes each feature that the card claims, on each port, and skips the rest", async () => {
  const { machine, devices, selfTests, tests, named } = readFullReport(await doctor(["--json"]));
  assert.deepEqual(selfTests.filter(({ status }) => status === "failed"), []);
  const unclaimed = ["on-demand", "srd", "migration", "masked-atomics", "cross-channel", "calc"];
  assert.deepEqual(named("skipped"), [...unclaimed, ...unclaimed]);
  assert.equal(tests["on-demand"].detail, "the device claims no on-demand paging");
  const xrc = selfTests.filter(({ name }) => name === "xrc");
  assert.deepEqual(
    xrc,
    ["mlx5_0", "mlx5_1"].map((device) => ({ device, port: 1, name: "xrc", status: "ok", detail: "" })),
  );
  assert.equal(machine.runtime, `${runtime} ${process.versions[runtime]}`);
  assert.match(machine.libraries.join(), /^libibverbs\.so\.1\.[\d.]+,librdmacm\.so\.1\.[\d.]+$/);
  assert.equal(devices[0].firmwareVersion, "16.35.1012");
});

test("a self-test that finds a wrong value, crashes or hangs fails alone", async () => {
  const { code, stdout } = await doctor(["--device", "mlx5_1", "--timeout", "5"], { STAND_IN_BROKEN: "1" });
  const [, selfTests] = stdout.split(/^mlx5_1 port 1$/m);
  assert.deepEqual(selfTests.match(/^failed .*/gm).map((line) => line.replace(/ +/g, " ")), [
    "failed atomics the value after an add is 72623859790382857, and should be 72623859790382856",
    "failed uc its process ended with SIGKILL",
    "failed xrc it did not end in 5 s",
  ]);
  assert.match(selfTests, /^ok +indirect-keys$/m);
  assert.match(selfTests, /^Self-tests: \d+ passed, 3 failed, \d+ skipped\.$/m);
  assert.equal(code, 1);
});

test("with no such device, the report says that nothing ran", async () => {
  const { code, stdout } = await doctor(["--device", "absent0"]);
  assert.match(stdout, /^rdma-ffi \S+ on [^]*^No self-test ran/m);
  assert.equal(code, 1);
});
