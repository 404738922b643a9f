/** Breaks a real set-up, one thing at a time. Unloading modules cannot be undone, so this has a lab to itself. */
import assert from "node:assert/strict";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test, { after } from "node:test";
import { fileURLToPath } from "node:url";
import { Shell } from "../../../scripts/test/shell.js";
import { CHECKS, readDoctor } from "../../support/doctor.js";
import { output } from "../../support/process.js";
import { cliCommand } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";

const noMemfd = join(scratchFolder("programs"), "no-memfd");
await output(["gcc", "-o", noMemfd, fileURLToPath(new URL("no-memfd.c", import.meta.url))]);
const damaged = scratchFolder("damaged");
writeFileSync(join(damaged, "libibverbs.so.1"), "");
const driver = scratchFolder("drivers/mlx5_core");
symlinkSync(".", join(driver, "0000:01:00.0"));

const lab = new Shell(1, {});
after(() => lab.close());

/** Root without its privileges: it can still read the checkout, wherever that is. */
const UNPRIVILEGED = "setpriv --bounding-set=-all --inh-caps=-all";
const IN_OWN_MOUNTS = (mount) => `unshare --mount sh -c '${mount} && exec "$@"' sh "$@"`;
const ANY_DEVICE = { "device-nodes": "skipped", providers: "skipped", ports: "skipped" };
const ANY_PORT = { gids: "skipped", transfer: "skipped", connection: "skipped" };

/** Each script runs doctor as "$@". A check that a case does not name must be "ok". The last two cannot be undone. */
const cases = [{
  name: "a missing librdmacm",
  runtime: "node",
  script: IN_OWN_MOUNTS('mount --bind /dev/null "$(ldconfig -p | sed -n "s/.*librdmacm.so.1 .*=> //p" | head -1)"'),
  libraries: ["failed", /^cannot use librdmacm\.so\.1: .*$/, /apt-get install librdmacm1\n.*dnf install librdmacm$/],
  connection: "skipped",
}, {
  name: "a damaged libibverbs",
  runtime: "bun",
  script: `LD_LIBRARY_PATH=${damaged} "$@"`,
  libraries: ["failed", /cannot use libibverbs\.so\.1: .*file too short/, /apt-get install libibverbs1/],
  ...{ providers: "skipped", ports: "skipped", ...ANY_PORT },
}, {
  name: "a missing provider plugin",
  runtime: "deno",
  script: IN_OWN_MOUNTS("mount -t tmpfs none /etc/libibverbs.d"),
  providers: ["failed", /no provider plugin for rxe0/, /apt-get install ibverbs-providers/],
  ...{ ports: "skipped", ...ANY_PORT },
}, {
  name: "missing device nodes",
  runtime: "bun",
  script: IN_OWN_MOUNTS("mount -t tmpfs none /dev/infiniband"),
  ...{ ...ANY_DEVICE, ...ANY_PORT },
  "device-nodes": ["failed", /uverbs0 is missing\n.*rdma_cm is missing/, /--device \/dev\/infiniband/],
}, {
  name: "a device node that the user may not open",
  runtime: "deno",
  script: `chmod 0 /dev/infiniband/uverbs0; ${UNPRIVILEGED} "$@"`,
  undo: "chmod 666 /dev/infiniband/uverbs0",
  "device-nodes": ["failed", /^cannot open \/dev\/infiniband\/uverbs0 \(EACCES\)$/, /chmod a\+rw/],
  ...{ ports: "skipped", ...ANY_PORT },
}, {
  name: "no memory to pin",
  runtime: "node",
  script: `ulimit -l 0; ${UNPRIVILEGED} "$@"`,
  memlock: ["failed", /only 0 bytes/, /ulimit -l unlimited/],
  transfer: ["failed", /^rxe0 port 1: ibv_reg_mr: .*memlock/, /reported above/],
  connection: "skipped",
}, {
  name: "a network namespace of its own, and a low limit on descriptors",
  runtime: "bun",
  script: `ulimit -n 100; unshare --net --mount sh -c 'mount -t sysfs none /sys && exec "$@"' sh "$@"`,
  descriptors: ["warning", /^only \d+ of 100 file descriptors are free$/, /ulimit -n/],
  connection: [
    "failed",
    /own network namespace.*rxe0 port 1.*192\.0\.2\.1 and 2001:db8::1 are outside/,
    /--network host/,
  ],
}, {
  name: "the usual 8 MiB to pin",
  runtime: "bun",
  script: `ulimit -l 8192; ${UNPRIVILEGED} "$@"`,
  memlock: ["warning", /only 8 MiB/, /LimitMEMLOCK=infinity/],
}, {
  name: "the loss of fast calls, and not a memlock limit that root is free of",
  runtime: "deno",
  script: `ulimit -l 0; ${noMemfd} "$@"`,
  "fast-calls": ["warning", /not active/, /memfd_create/],
}, {
  name: "a port that is down",
  runtime: "bun",
  script: 'ip link set lab0 down; "$@"',
  // Soft-RoCE's connection manager does not survive this.
  undo: "ip link set lab0 up; rdma link delete rxe0; rdma link add rxe0 type rxe netdev lab0",
  ports: ["failed", /^rxe0 port 1 is down$/, /ip link set lab0 up/],
  ...ANY_PORT,
}, {
  name: "an interface with no routable address",
  runtime: "bun",
  script: 'ip address flush dev lab0 scope global; "$@"',
  undo: "ip address add 192.0.2.1/24 dev lab0",
  gids: ["failed", /^rxe0 port 1 has only a link-local GID$/, /ip address add ADDRESS\/PREFIX dev lab0/],
}, {
  name: "a missing rdma_ucm",
  runtime: "bun",
  script: '/dev/.lab/rmmod rdma_ucm; "$@"',
  "kernel-modules": ["failed", /^rdma_ucm is not loaded$/, /modprobe -a rdma_ucm$/],
  connection: "skipped",
}, {
  name: "no device, beside an adapter that lacks its RDMA module",
  runtime: "bun",
  script: `rdma link delete rxe0; /dev/.lab/rmmod rdma_rxe ib_uverbs; ` +
    IN_OWN_MOUNTS(`mount --bind ${driver}/.. /sys/bus/pci/drivers`),
  "kernel-modules": ["failed", /^ib_uverbs and rdma_ucm are not loaded$/, /modprobe -a ib_uverbs rdma_ucm$/],
  devices: ["failed", /no RDMA device/, /modprobe mlx5_ib\n.*Soft-RoCE[^]*rdma link add[^]*rdma-ffi lab/],
  ...{ ...ANY_DEVICE, ...ANY_PORT },
}];

for (const { name, runtime, script, undo = "", ...expected } of cases) {
  test(`on ${runtime}, doctor names ${name}`, async () => {
    const whole = `(${script}) 2>/dev/shm/errors; code=$?; ${undo}\necho ---; cat /dev/shm/errors; exit $code`;
    const [{ code, output }] = await lab.run(
      ["sh", "-c", whole, "sh", ...cliCommand(runtime, ["doctor", "--json"])],
      200,
    );
    const [stdout, stderr] = output.split("---\n");
    const checks = readDoctor({ code, stdout, stderr });
    const statuses = CHECKS.map((check) => [check, [expected[check] ?? "ok"].flat()[0]]);
    assert.deepEqual(CHECKS.map((check) => [check, checks[check].status]), statuses, output);
    for (const [check, [, detail, fix]] of Object.entries(expected).filter(([, value]) => Array.isArray(value))) {
      assert.match(checks[check].detail, detail);
      assert.match(checks[check].fix, fix);
    }
  });
}

test("the cases break every check", () => {
  assert.deepEqual(CHECKS.filter((check) => !cases.some((expected) => Array.isArray(expected[check]))), []);
});
