// What other providers' sources say that they do, played by libmlx5 with a few of its slots wrapped (imitate.c).
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import test from "node:test";
import { library } from "#source/ffi/library";
import { root } from "../../support/runtimes.js";
import { scratchFolder } from "../../support/scratch.js";
import { assertBytes, connectPair, open, pattern, rdmaError } from "../../support/verbs.js";

const file = join(scratchFolder("imitate"), "imitate.so");
const source = join(root, "tests/mlx5/regressions/imitate.c");
execFileSync("gcc", ["-shared", "-fPIC", "-Wall", "-Werror", source, "-o", file, "-libverbs"]);
const { symbols } = library(file, "", { imitate: { parameters: ["pointer", "string"], result: "void" } });

function openAs(t, name) {
  const opened = open(t);
  symbols.imitate(opened.device.handle, name);
  const [local, target] = [opened.pd.allocate(64), opened.pd.allocate(64)];
  local.bytes.set(pattern(64));
  const transfers = async ({ a, b }) =>
    assertBytes((await Promise.all([b.receive(target), a.send(local)]))[0].bytes, local.bytes);
  return { ...opened, local, transfers };
}

for (const name of ["hns", "bnxt_re"]) {
  test(`as ${name}: a queue pair gets the builders that there are, and refuses a request without one`, async (t) => {
    const opened = openAs(t, name);
    const pair = connectPair(opened, { builders: true });
    await assert.rejects(pair.a.invalidate(1), rdmaError("EOPNOTSUPP", /IBV_WR_LOCAL_INV.*no builder/));
    if (name === "bnxt_re") {
      await assert.rejects(pair.a.send(null, { invalidate: 1 }), rdmaError("EOPNOTSUPP", /SEND_WITH_INV.*no builder/));
    }
    await opened.transfers(pair);
  });
}

test("as rdma-core 28: an XRC sender is made", (t) => {
  const { pd, cq } = openAs(t, "rdma-core 28");
  // Only with builders does the call go through the slot that is wrapped.
  assert.equal(pd.createQueuePair({ type: "xrc-send", sendCq: cq, builders: true }).state, "reset");
});

test("as mlx4: timestamps come without the sender's LID", async (t) => {
  const opened = openAs(t, "mlx4");
  await opened.transfers(connectPair({ ...opened, cq: opened.device.createCompletionQueue({ timestamps: true }) }));
});

test("a port of four lanes at 200 Gb/s has a rate of 800", (t) => {
  assert.equal(openAs(t, "XDR").device.queryPort().rate, 800);
});
