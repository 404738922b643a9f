import assert from "node:assert/strict";
import test from "node:test";
import { run } from "../../support/process.js";
import { cliCommand } from "../../support/runtimes.js";
import { processesMentioning, scratchFolder } from "../../support/scratch.js";

const SCRIPT = `
printf 'host %s at %s' $RDMA_LAB_HOST $RDMA_LAB_ADDRESS
touch began$RDMA_LAB_HOST
until [ -e began1 ] && [ -e began2 ]; do sleep 0.1; done
echo " has $(nproc) CPU and peer $RDMA_LAB_PEER $RDMA_LAB_PEER6 and read $(cat)"
if [ $RDMA_LAB_HOST = 1 ]; then
  ibv_rc_pingpong -g 1 -e -c -n 5 >server &
  until ss -ltn | grep -q 18515; do sleep 0.1; done
  touch listening
  wait $! && echo "server: $(tail -n 1 server)"
  until [ -e failing ]; do sleep 0.1; done
  echo "host 1 goes on"
  sleep 1000
else
  until [ -e listening ]; do sleep 0.1; done
  echo "client: $(ibv_rc_pingpong -g 1 -e -c -n 5 $RDMA_LAB_PEER | tail -n 1)"
  touch failing
  exit 9
fi`;

const temporary = scratchFolder("temporary");
const command = cliCommand("bun", ["lab", "--hosts", "2", "--cpus", "1", "--", "sh", "-c", SCRIPT]);
const { code, stdout, stderr } = await run(command, {
  cwd: scratchFolder("shared"),
  env: { TMPDIR: temporary },
  input: "the input",
  timeout: 400_000,
});

test("both hosts get their variables, their CPU and the input, and their lines do not mix", () => {
  assert.deepEqual(stdout.split("\n").filter((line) => line.includes("peer")).sort(), [
    "host 1 at 192.0.2.1 has 1 CPU and peer 192.0.2.2 2001:db8::2 and read the input",
    "host 2 at 192.0.2.2 has 1 CPU and peer 192.0.2.1 2001:db8::1 and read the input",
  ]);
});

test("RDMA traffic crosses between the hosts", () => {
  assert.match(stdout, /^server: 5 iters in/m);
  assert.match(stdout, /^client: 5 iters in/m);
});

test("when one host fails the other runs on for a while, is then stopped, and the failure is the exit code", () => {
  assert.match(stdout, /^host 1 goes on$/m);
  assert.equal(stderr, "rdma-ffi lab: host 2 exited with 9, so the other host was stopped\n");
  assert.equal(code, 9);
  assert.deepEqual(processesMentioning(temporary), []);
});
