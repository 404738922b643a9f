/** Connections between the two hosts of a lab, each of which runs the same test. */
import assert from "node:assert/strict";
import process from "node:process";
import { connect, listen } from "rdma-ffi";
import { encode, host, until } from "./connections.js";
import { assertPayload, payload } from "./payload.js";
import { output } from "./process.js";

const { RDMA_LAB_HOST, RDMA_LAB_PEER, RDMA_LAB_INTERFACE } = process.env;

/** Whether this host is the one that listens. */
export const listens = RDMA_LAB_HOST === "1";

/** Calls `dial` until the other host listens. */
export async function whenListening(dial) {
  let result;
  const notYet = (error) => assert.match(error.code, /ECONNREFUSED|EHOSTUNREACH/, error.stack);
  await until(async () => result = await dial().catch(notYet));
  return result;
}

/** This host's end of a connection to the other. Each has its own port, since either host may be ahead. */
export async function meet(port, options) {
  if (!listens) return await whenListening(() => connect({ host: RDMA_LAB_PEER, port, ...options }));
  const listener = await listen({ host, port, ...options });
  return await listener.accept().finally(() => listener.close());
}

export const tc = (action, ...rest) => output(["tc", "-s", "qdisc", action, "dev", RDMA_LAB_INTERFACE, ...rest]);

/**
 * Changes how the link treats what this host sends. The queue stays long, since Soft-RoCE stops a queue pair whose
 * packet a full queue refuses, which is another fault than loss.
 */
export const netem = (...settings) => tc("change", "root", "netem", "limit", "100000", ...settings);

/** Applies `netem` settings to what this host sends, until the test ends. */
export async function impair(t, ...settings) {
  await netem(...settings);
  t.after(async () => {
    // Unlike loss and delay, these two outlast a change that does not name them.
    await netem("rate", "0bit", "reorder", "0%");
    assert.doesNotMatch(await tc("show"), /\b(delay|loss|rate|reorder)\b/);
  });
}

/**
 * Loses all that this host sends, so it belongs in a file's last test. The link stays dead until the file has ended on
 * both hosts: one that came back sooner would be heard by the other, which may still be waiting to miss it.
 */
export const fallSilent = () => netem("loss", "100%");

/** Returns once the other host has come this far too, and knows that this one has. */
export async function barrier(connection) {
  await connection.send(encode("here"));
  await connection.receive();
}

/** Sends a message of each length from a region, while as many come from the other host into one. */
export async function exchangeRegions(connection, lengths) {
  const [region, into] = [0, 1].map(() => connection.allocate(Math.max(...lengths)));
  for (const [index, length] of lengths.entries()) {
    region.bytes.set(payload(index, length));
    const [message] = await Promise.all([connection.receive({ into }), connection.send({ region, length })]);
    assertPayload(message, index, length);
  }
}
