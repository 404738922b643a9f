/** Set-up that the tests on libefa share. */
import { openDevice } from "rdma-ffi";
import { open, pattern, remoteOf, viaJson } from "./verbs.js";

const probed = openDevice("efa_0");
/** Options of a test that needs writes. The libefa of rdma-core 44 has none. */
export const writes = { skip: probed.query().srd.maxWriteLength === 0 && "this libefa has no writes" };
probed.close();

/** An active queue pair on each device. Each side has `to`, which leads to the other, and `remote`, the other's region. */
export function twoSides(t, type = "srd", options = {}, activation = {}) {
  const sides = ["efa_0", "efa_1"].map((name, i) => {
    const opened = open(t, name);
    const { maxReadLength, maxWriteLength } = opened.device.query().srd;
    const region = opened.pd.allocate(1 << 17, { remoteRead: maxReadLength > 0, remoteWrite: maxWriteLength > 0 });
    region.bytes.set(pattern(region.length, i + 1));
    const qp = opened.pd.createQueuePair({ type, sendCq: opened.cq, ...options });
    qp.activate(activation);
    return { ...opened, region, qp };
  });
  return sides.map((side, i) => {
    const peer = sides[1 - i];
    const endpoint = viaJson(peer.qp.endpoint);
    const to = { addressHandle: side.pd.createAddressHandle(endpoint), qpNumber: endpoint.qpNumber };
    return { ...side, to, remote: remoteOf(peer.region) };
  });
}
