// Debian's own programs at both ends, which shows that the stand-in serves librdmacm with no code of ours between.
import assert from "node:assert/strict";
import test from "node:test";
import { host, host6, until } from "../../support/cm.js";
import { isListening, kernelObjects } from "../../support/kernel.js";
import { run, start } from "../../support/process.js";

/** udaddy's port, which no option changes. */
const PORT = 7174;
const words = (line) => line.trim().split(" ");

async function serve(t, line) {
  const server = start(words(line), { t });
  await until(() => isListening(PORT));
  return server;
}

for (
  const [serverLine, clientLine, expected] of [
    [`rping -s -a ${host} -C 20 -V`, `rping -c -a ${host} -C 20 -V -v`, /^ping data: rdma-ping-19: /m],
    [`rping -s -a ${host6} -C 20 -V -q`, `rping -c -a ${host6} -C 20 -V -v -q`, /^ping data: rdma-ping-19: /m],
    ["rdma_server", `rdma_client -s ${host}`, /rdma_client: end 0/],
    ["ucmatose -c 8 -m", `ucmatose -c 8 -m -s ${host}`, /data transfers complete.*return status 0/s],
    ["udaddy", `udaddy -s ${host}`, /data transfers complete.*return status 0/s],
  ]
) {
  test(`${clientLine} runs to its end against its server`, async (t) => {
    const port = serverLine === "udaddy" ? "" : `-p ${PORT}`;
    const server = await serve(t, `${serverLine} ${port}`);
    const client = await run(words(`${clientLine} ${port}`));
    assert.equal(client.code, 0, client.stderr);
    const served = await server.exited;
    assert.equal(served.code, 0, served.stderr);
    assert.match(client.stdout, expected);
  });
}

test("when rping's client is killed its server is disconnected, and neither leaves an identifier", async (t) => {
  const server = await serve(t, `rping -s -a ${host} -p ${PORT}`);
  const client = start(words(`rping -c -a ${host} -p ${PORT} -v`), { t });
  await client.line(/^ping data/);
  client.kill();
  await server.line(/DISCONNECT EVENT/, "stderr");
  server.kill();
  await until(async () => (await kernelObjects()).cm_id === 0);
});

test("rping's client is rejected where nothing listens", async () => {
  const { stderr } = await run(words(`rping -c -a ${host} -p ${PORT + 1}`));
  assert.match(stderr, /RDMA_CM_EVENT_REJECTED, error 8/);
});
