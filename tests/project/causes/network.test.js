/** Faults that only a real kernel shows. They change both hosts for good, so they have a lab to themselves. */
import assert from "node:assert/strict";
import test from "node:test";
import { Shell } from "../../../scripts/test/shell.js";
import { scriptCommand } from "../../support/runtimes.js";

const lab = new Shell(2, {});
const results = await lab.run(scriptCommand("node", new URL("hosts.js", import.meta.url)), 200);
await lab.close();
assert.deepEqual(results.map(({ code }) => code), [0, 0], results.map(({ output }) => output).join("\n"));
const said = JSON.parse(results[0].output);

test("in a network namespace of its own, listen and connect name it and --network host", () => {
  for (const message of [said.namespace.listen, said.namespace.connect]) {
    assert.match(message, /own network namespace.*outside it: 192\.0\.2\.1 \(rxe0\).*--network host/);
  }
  assert.equal(said.namespace.open, "worked");
});

test("with uverbs1 and no uverbs0, opening, listening and connecting name the node and how to pass it in", () => {
  for (const message of Object.values(said.node)) {
    assert.match(
      message,
      /rxe0, but \/dev\/infiniband\/uverbs0 is missing.*--device \/dev\/infiniband\/uverbs0.*\(ENODEV\)$/,
    );
  }
});

test("a region of 1 GiB on Soft-RoCE is refused with the news that smaller ones work", () => {
  assert.match(said.gigabyte, /^ibv_reg_mr: .*memlock limit is not the cause.*Smaller regions work.*\(ENOMEM\)$/);
});

test("behind a firewall, a timeout names its stage, and both it and a send name UDP 4791", () => {
  assert.match(
    said.firewall.connect,
    /route were resolved, but 192\.0\.2\.2:18800 did not answer.*UDP to port 4791.*\(ETIMEDOUT\)$/,
  );
  assert.match(said.firewall.send, /UDP to port 4791.*\(IBV_WC_RETRY_EXC_ERR\)$/);
});

test("two ports that are each on two subnets connect through the one that they share", () => {
  assert.equal(said.subnets.both, "worked");
});

test("a peer that offers one address, on the port's second subnet, gets the gidIndex that works named", () => {
  const { single, gidIndex, advised } = said.subnets;
  assert.match(single, RegExp(`sends from 198\\.51\\.100\\.1.*192\\.0\\.2\\.1 is nearer.*gidIndex: ${gidIndex}\\b`));
  assert.equal(advised, "worked");
});

test("once Soft-RoCE's interface has been down, a timeout says how to tell whether that stopped RDMA CM", () => {
  assert.match(said.afterOutage, /interface of rxe0 has been down.*GSI.*add it again.*\(ETIMEDOUT\)$/);
  assert.doesNotMatch(said.firewall.connect, /has been down/);
});
