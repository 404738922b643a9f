/**
 * Raw Ethernet: one device sends three frames, and a rule on the other picks out those of one EtherType. It needs two
 * Ethernet devices on one cable, and CAP_NET_RAW.
 *
 *   deno run --allow-ffi examples/c/raw-packets.ts SENDER RECEIVER
 */
import process from "node:process";
import { openDevice } from "rdma-ffi";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";

const [WANTED, OTHER] = [0x88b5, 0x88b6]; // The EtherTypes for experiments.
const [FRAME, HEADER] = [64, 14];

function must<T extends number | bigint>(call: string, result: T): T {
  if (typeof result === "bigint" ? result !== 0n : result === 0) return result;
  throw new Error(`${call} failed: errno ${result || c.errno()}`);
}

/** A raw packet queue pair that is ready to send, and room for three frames. */
function open(name: string) {
  const device = openDevice(name);
  const pd = device.createProtectionDomain();
  const memory = pd.allocate(3 * FRAME);
  const cq = must("ibv_create_cq", c.ibv_create_cq(device.handle, 8, null, null, 0));
  const cap = { max_send_wr: 4, max_recv_wr: 4, max_send_sge: 1, max_recv_sge: 1 };
  const init = s.ibv_qp_init_attr.create({ send_cq: cq, recv_cq: cq, cap, qp_type: s.ibv_qp_type.IBV_QPT_RAW_PACKET });
  const qp = must("ibv_create_qp", c.ibv_create_qp(pd.handle, init));
  const { IBV_QPS_INIT, IBV_QPS_RTR, IBV_QPS_RTS } = s.ibv_qp_state;
  for (const qp_state of [IBV_QPS_INIT, IBV_QPS_RTR, IBV_QPS_RTS]) {
    const mask = s.ibv_qp_attr_mask.IBV_QP_STATE | (qp_state === IBV_QPS_INIT ? s.ibv_qp_attr_mask.IBV_QP_PORT : 0);
    must("ibv_modify_qp", c.ibv_modify_qp(qp, s.ibv_qp_attr.create({ qp_state, port_num: 1 }), mask));
  }
  const { lkey } = c.structAt(s.ibv_mr, memory.handle);
  const frames = [0, 1, 2].map((i) => memory.bytes.subarray(i * FRAME, (i + 1) * FRAME));
  const sges = frames.map((frame) => s.ibv_sge.create({ addr: c.addressOf(frame), length: FRAME, lkey }));
  const close = () => (c.ibv_destroy_qp(qp), c.ibv_destroy_cq(cq), device.close());
  return { qp, cq, frames, sges, [Symbol.dispose]: close };
}

using sender = open(process.argv[2]);
using receiver = open(process.argv[3]);
const bad = new BigUint64Array(1);

// A rule is an ibv_flow_attr with its specs right behind it.
const rule = new Uint8Array(new ArrayBuffer(s.ibv_flow_attr.size + s.ibv_flow_spec_eth.size));
Object.assign(s.ibv_flow_attr.view(rule), { size: rule.length, num_of_specs: 1, port: 1 });
Object.assign(s.ibv_flow_spec_eth.view(rule, s.ibv_flow_attr.size), {
  type: s.ibv_flow_spec_type.IBV_FLOW_SPEC_ETH,
  size: s.ibv_flow_spec_eth.size,
  val: { ether_type: c.htons(WANTED) },
  mask: { ether_type: 0xffff },
});
const flow = must("ibv_create_flow", c.ibv_create_flow(receiver.qp, rule));

for (const [wr_id, sge] of receiver.sges.entries()) {
  const wr = s.ibv_recv_wr.create({ wr_id, sg_list: c.addressOf(sge), num_sge: 1 });
  must("ibv_post_recv", c.ibv_post_recv(receiver.qp, wr, bad));
}

for (const [i, type] of [WANTED, OTHER, WANTED].entries()) {
  const [everyone, from] = [[255, 255, 255, 255, 255, 255], [2, 0, 0, 0, 0, 1]];
  sender.frames[i].set([...everyone, ...from, type >> 8, type & 0xff, ...new TextEncoder().encode(`frame ${i}`)]);
  const opcode = s.ibv_wr_opcode.IBV_WR_SEND;
  const wr = s.ibv_send_wr.create({ opcode, sg_list: c.addressOf(sender.sges[i]), num_sge: 1 });
  must("ibv_post_send", c.ibv_post_send(sender.qp, wr, bad));
}

// Ethernet promises no delivery, so listen for a while and stop.
const wc = s.ibv_wc.create();
for (let end = Date.now() + 200, last = false; !last;) {
  last = Date.now() >= end;
  while (c.ibv_poll_cq(receiver.cq, 1, wc) === 1) {
    if (wc.status !== 0) throw new Error(c.ibv_wc_status_str(wc.status));
    const text = new TextDecoder().decode(receiver.frames[Number(wc.wr_id)].subarray(HEADER, HEADER + 7));
    console.log(`received "${text}" in ${wc.byte_len} bytes`);
  }
}
c.ibv_destroy_flow(flow);
