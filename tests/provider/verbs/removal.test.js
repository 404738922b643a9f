// tests/device/verbs/removal.test.js removes a real device, which takes a later kernel than the lab's.
import assert from "node:assert/strict";
import test from "node:test";
import { CompletionList } from "rdma-ffi";
import { ibv_event_type, ibv_wc_status } from "rdma-ffi/structs";
import { completeNextWith, failNext, raiseDeviceEvent } from "../../support/provider.js";
import { loopback, nextEvent, rdmaError, rejection, sleep } from "../../support/verbs.js";

test("a device that answers no call after its fatal event ends every wait with ENODEV", async (t) => {
  const { device, cq, a } = loopback(t);
  const events = device.events();
  const fatal = nextEvent(events, "IBV_EVENT_DEVICE_FATAL");
  const waits = [a.receive(null), a.send(null), cq.wait(new CompletionList(1))].map(rejection);
  await sleep(5);
  failNext("ibv_query_device", "EIO");
  failNext("ibv_modify_qp", "EIO");
  raiseDeviceEvent(ibv_event_type.IBV_EVENT_DEVICE_FATAL, device.handle);
  await fatal;
  waits.push(rejection(events.next()), rejection(a.send(null)));
  for (const error of await Promise.all(waits)) rdmaError("ENODEV", /has been removed/)(error);
});

test("a request that fails because the removal took its memory first rejects with ENODEV", async (t) => {
  const { a, local, remote } = loopback(t);
  completeNextWith(ibv_wc_status.IBV_WC_LOC_PROT_ERR);
  failNext("ibv_query_device", "EIO");
  const error = await rejection(a.read(local, remote));
  assert.deepEqual([error.code, error.cause.code], ["ENODEV", "IBV_WC_LOC_PROT_ERR"]);
});
