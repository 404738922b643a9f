import assert from "node:assert/strict";
import { constants } from "node:os";
import { test } from "node:test";
import { eventError } from "#source/lib/cm/errors";
import { EVENT_MESSAGES } from "#source/lib/cm/events/event-types";
import { rdma_cm_event_type } from "#source/structs/enums/cm";

const { ECONNREFUSED, ECONNRESET, ENETRESET, ETIMEDOUT, EINVAL } = constants.errno;

function errorFor(type, status, { call = "rdma_connect", reason = "", reached } = {}) {
  const notice = { type: `RDMA_CM_EVENT_${type}`, event: { status }, privateData: new TextEncoder().encode(reason) };
  return eventError({}, { call, peer: "192.0.2.9:1", reached }, notice);
}

test("each of the 16 events has an explanation of its own", () => {
  assert.deepEqual(Object.keys(EVENT_MESSAGES), Object.keys(rdma_cm_event_type));
  assert.equal(new Set(Object.values(EVENT_MESSAGES)).size, 16);
});

test("failures that Soft-RoCE gives late or never each get their code, and name the peer", () => {
  const cases = [
    ["ROUTE_ERROR", -ETIMEDOUT, "EHOSTUNREACH", /cannot be reached/],
    ["ROUTE_ERROR", -EINVAL, "EHOSTUNREACH", /no path to the peer/],
    ["UNREACHABLE", -ETIMEDOUT, "EHOSTUNREACH", /did not answer/],
    ["CONNECT_ERROR", -1, "ECONNABORTED", /this side could not connect its queue pair/],
    ["CONNECT_ERROR", -ECONNRESET, "ECONNABORTED", /handshake failed/],
    ["CONNECT_RESPONSE", 0, "ECONNABORTED", /no queue pair/],
    ["DISCONNECTED", 0, "ECONNRESET", /gave up/],
    ["REJECTED", 4, "ECONNRESET", /gave up/],
    ["REJECTED", 26, "ERR_REJECTED", /path's MTU/],
    ["REJECTED", 99, "ERR_REJECTED", /reason 99/],
    ["MULTICAST_ERROR", -ENETRESET, "ENETRESET", /must be joined again/],
  ];
  for (const [type, status, code, message] of cases) {
    const error = errorFor(type, status);
    assert.deepEqual([error.code, error.event, error.status], [code, `RDMA_CM_EVENT_${type}`, status]);
    assert.match(error.message, message);
    assert.match(error.message, /192\.0\.2\.9:1/);
  }
  assert.equal(errorFor("REJECTED", 28, { call: "rdma_accept" }).code, "ECONNRESET");
});

test("on iWARP, a rejection with no reason is told from a refusal only once a listener has been reached", () => {
  for (const status of [-ECONNREFUSED, -ECONNRESET]) {
    assert.match(errorFor("REJECTED", status).message, /nothing listens .*, or it rejected .*\(ECONNREFUSED\)/);
    assert.equal(errorFor("REJECTED", status, { reason: "no" }).code, "ERR_REJECTED");
    assert.equal(errorFor("REJECTED", status, { reached: true }).code, "ERR_REJECTED");
  }
});
