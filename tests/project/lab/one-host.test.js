import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { start } from "../../support/process.js";
import { cliCommand } from "../../support/runtimes.js";
import { processesMentioning, scratchFolder } from "../../support/scratch.js";

const AWKWARD = ["", "two words", "it's", '"$HOME" `id` $(id) \\', "line\nbreak", "*", "--hosts", "--", "é 日本"];
const cwd = scratchFolder(`a, 'b' "$c"`);
const outside = scratchFolder("outside");
const temporary = scratchFolder("temporary");
const input = randomBytes(1 << 20);
// Some of the record separators here could begin the mark that ends a stream.
const noise = `${randomBytes(1 << 20).toString("base64").replaceAll("A", "\x1e")}\x1e`;

writeFileSync(join(outside, "seen"), "from the host");
writeFileSync(join(cwd, "noise"), noise);
writeFileSync(join(cwd, "edited"), "before");
writeFileSync(
  join(cwd, "name=probe"),
  `#!/bin/bash
printf '%s\\0' "$@" >arguments
cat /proc/$$/environ >environment
printf %s "$PWD" >directory
cat edited >edits
echo waiting
read go
cat edited >>edits
cat >input
cat "$OUTSIDE/seen" >seen
echo scratch >"$OUTSIDE/written" && echo scratch >/dev/shm/written && cat "$OUTSIDE/written" /dev/shm/written >scratch
{ id -u; ulimit -l; nproc; } >limits
{ cat /sys/devices/system/clocksource/*/current_clocksource; dmesg; } >clock
setpriv --reuid 65534 --regid 65534 --clear-groups ibv_devinfo -v >device
ip link set $RDMA_LAB_INTERFACE down && ip link set $RDMA_LAB_INTERFACE up &&
  tc qdisc add dev $RDMA_LAB_INTERFACE root netem loss 5% &&
  rdma link delete rxe0 && rdma link add rxe0 type rxe netdev $RDMA_LAB_INTERFACE && ibv_devinfo -v >new-device
ip -brief address >addresses
sleep 1000 &
printf 'to stderr' >/dev/stderr
cat noise
exit 42
`,
  { mode: 0o755 },
);

const env = { OUTSIDE: outside, TMPDIR: temporary, "odd.name": AWKWARD.join("|"), RDMA_LAB_PEER: "stale" };
const lab = start(cliCommand("deno", ["lab", "--", "./name=probe", ...AWKWARD]), { cwd, env, timeout: 400_000 });
await lab.line(/^waiting$/);
writeFileSync(join(cwd, "edited"), " and after");
lab.send("go");
lab.end(input);
const result = await lab.exited;

const kept = (name) => readFileSync(join(cwd, name), "utf8");
const digest = (data) => createHash("sha256").update(data).digest("hex");

test("the command's exit code comes back, though it left a process running", () => {
  assert.equal(result.code, 42);
});

test("stdout and stderr come back whole and apart, with no boot noise", () => {
  assert.equal(result.stderr, "to stderr");
  assert.equal(digest(result.stdout), digest(`waiting\n${noise}`));
});

test("stdin reaches the command, to its end", () => {
  assert.equal(digest(readFileSync(join(cwd, "input"))), digest(input));
});

test("arguments arrive untouched", () => {
  assert.deepEqual(kept("arguments").split("\0").slice(0, -1), AWKWARD);
});

test("the command has the caller's environment, and the lab's variables for one host", () => {
  const variables = kept("environment").split("\0");
  assert.ok(variables.includes(`odd.name=${env["odd.name"]}`));
  assert.deepEqual(variables.filter((entry) => /^RDMA_LAB_(?!KERNEL|MODULES)/.test(entry)).sort(), [
    "RDMA_LAB_ADDRESS6=2001:db8::1",
    "RDMA_LAB_ADDRESS=192.0.2.1",
    "RDMA_LAB_DEVICE=rxe0",
    "RDMA_LAB_INTERFACE=lab0",
  ]);
});

test("the command runs in the current directory, and sees edits made there from outside", () => {
  assert.equal(kept("directory"), cwd);
  assert.equal(kept("edits"), "before and after");
});

test("files elsewhere are visible and writable, and the writes stay in the lab", () => {
  assert.equal(kept("seen"), "from the host");
  assert.equal(kept("scratch"), "scratch\nscratch\n");
  assert.equal(existsSync(join(outside, "written")), false);
});

test("the command is root, with no limit on locked memory, on two CPUs", () => {
  assert.equal(kept("limits"), "0\nunlimited\n2\n");
});

test("the guest gives up its fast clock only after measuring it badly", () => {
  const badly = /tsc: Using PIT calibration|calibration failed\. Using PIT|Marking TSC unstable/.test(kept("clock"));
  assert.ok(badly || !kept("clock").startsWith("hpet\n"), kept("clock"));
});

test("any user finds rxe0 active, with a GID for each address", () => {
  assert.match(kept("device"), /rxe0[^]*PORT_ACTIVE[^]*active_mtu:\s+4096/);
  assert.match(kept("device"), /GID\[ +1\]:\s+::ffff:192\.0\.2\.1,[^]*GID\[ +2\]:\s+2001:db8::1,/);
});

test("the link can be flapped and given loss, and the device made again", () => {
  assert.match(kept("new-device"), /rxe0[^]*PORT_ACTIVE[^]*::ffff:192\.0\.2\.1,[^]*2001:db8::1,/);
});

test("the guest has loopback and its own link, and no other", () => {
  const [loopback, link, ...others] = kept("addresses").trim().split("\n");
  assert.match(loopback, /^lo .* 127\.0\.0\.1/);
  assert.match(link, /^lab0 .* 192\.0\.2\.1\/24/);
  assert.deepEqual(others, []);
});

test("a finished lab leaves no process and no file behind", () => {
  assert.deepEqual(processesMentioning(temporary), []);
  assert.deepEqual(readdirSync(temporary), []);
});
