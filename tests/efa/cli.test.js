import assert from "node:assert/strict";
import test from "node:test";
import { readDoctor } from "../support/doctor.js";
import { output, run } from "../support/process.js";
import { cliCommand, runtime } from "../support/runtimes.js";

const command = (...args) => cliCommand(runtime, [...args, "--device", "efa_0"]);

test("devices shows EFA with its GID and what SRD can do, and no LID", async () => {
  const said = await output(command("devices"));
  for (const line of [/Link layer +EFA$/m, /SRD +reads of up to 1 GiB/, /0 +EFA +fe80::ff:fe00:1/]) {
    assert.match(said, line);
  }
  assert.doesNotMatch(said, /LID|InfiniBand|Ethernet/);
});

for (const [lacks, carried] of [["write", "a send and a read"], ["events,read,write", "a send"]]) {
  test(`doctor passes on a device that lacks ${lacks}, and asks for no subnet manager and no RDMA CM`, async () => {
    const checks = readDoctor(await run(command("doctor", "--json"), { env: { STAND_IN_EFA_LACKS: lacks } }));
    // Bun opens files without libc, so it misses the stand-in's device nodes.
    const failures = Object.keys(checks).filter((name) => checks[name].status === "failed");
    assert.deepEqual(failures, runtime === "bun" ? ["device-nodes"] : []);
    assert.match(checks.ports.detail, /active \(EFA/);
    assert.match(checks.gids.detail, /GID fe80::ff:fe00:1.* security group/);
    assert.equal(checks.transfer.detail, `efa_0 port 1 carried ${carried} of 4096 bytes over SRD`);
  });
}
