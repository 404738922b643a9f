import assert from "node:assert/strict";
import { once } from "node:events";
import test from "node:test";
import { connect, createServer } from "rdma-ffi/net";
import { payload } from "../../support/payload.js";
import { event, record } from "../../support/sockets.js";

test("a socket to localhost gets its echo and a clean end, and a reset is ECONNRESET", async (t) => {
  const server = createServer().listen(0);
  t.after(() => server.close());
  await once(server, "listening");
  const { port } = server.address();
  const sent = payload(1, 100_000);
  server.once("connection", (peer) => peer.pipe(peer));
  const { bytes, events } = await record(connect(port).end(sent));
  assert.ok(bytes.equals(sent));
  assert.match(events, /^connect, ready, (finish, end|end, finish), close false$/);

  server.once("connection", (peer) => peer.once("data", () => peer.resetAndDestroy()));
  const client = connect(port);
  client.write("x");
  assert.equal((await event(client, "error")).code, "ECONNRESET");
});
