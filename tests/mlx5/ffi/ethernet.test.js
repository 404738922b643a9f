import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { Bench, C, completion, modify, ok, postRecv, postSend, refused, withBench } from "../../support/c-level.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

const needsEthernet = { skip: process.env.STAND_IN_LINK !== "roce" && "the port is not Ethernet" };

function rawQp(bench, cq) {
  const qp = bench.qp(cq, { qp_type: C.IBV_QPT_RAW_PACKET });
  modify(qp, { qp_state: C.IBV_QPS_INIT, port_num: 1 }, C.IBV_QP_PORT);
  for (const qp_state of [C.IBV_QPS_RTR, C.IBV_QPS_RTS]) modify(qp, { qp_state });
  return qp;
}

/** Runs `body` on mlx5_1, with a function that sends it a UDP frame from mlx5_0. */
const onCable = (body) =>
  withBench((bench) => {
    const far = new Bench("mlx5_0");
    const [cq, { bytes, sge }] = [far.cq(), far.region()];
    const qp = rawQp(far, cq);
    body(bench, ({ from = [192, 0, 2, 1], to = [192, 0, 2, 2], ports: [source, target], length = 64 }) => {
      bytes.set([8, 0, 0x45], 12);
      bytes.set([17, 0, 0, ...from, ...to, source >> 8, source, target >> 8, target], 23);
      postSend(qp, sge(0, length), { opcode: C.IBV_WR_SEND });
      completion(cq);
      return bytes.slice(0, length);
    });
    far.close();
  }, "mlx5_1");

function steer(bench, qp, priority, ...specs) {
  const parts = specs.map(([struct, init]) => [...s.bytesOf(struct.create({ size: struct.size, ...init }))]).flat();
  const size = s.ibv_flow_attr.size + parts.length;
  const head = s.bytesOf(s.ibv_flow_attr.create({ size, priority, num_of_specs: specs.length, port: 1 }));
  return bench.own(c.ibv_create_flow(qp, Uint8Array.from([...head, ...parts])), c.ibv_destroy_flow);
}

const ipv4 = [s.ibv_flow_spec_ipv4, { type: C.IBV_FLOW_SPEC_IPV4 }];
const udp = (port) => [s.ibv_flow_spec_tcp_udp, {
  type: C.IBV_FLOW_SPEC_UDP,
  val: { dst_port: c.htons(port) },
  mask: { dst_port: 0xffff },
}];

test(
  "rules deliver, drop and count the frames that they match",
  needsEthernet,
  onCable((bench, send) => {
    const [cq, { bytes, sge }] = [bench.cq(), bench.region()];
    const qp = rawQp(bench, cq);
    const counters = bench.own(
      c.ibv_create_counters(bench.context, s.ibv_counters_init_attr.create()),
      c.ibv_destroy_counters,
    );
    for (const [index, counter_desc] of [C.IBV_COUNTER_BYTES, C.IBV_COUNTER_PACKETS].entries()) {
      ok(c.ibv_attach_counters_point_flow(counters, s.ibv_counter_attach_attr.create({ counter_desc, index }), null));
    }
    steer(bench, qp, 1, ipv4, [s.ibv_flow_spec_counter_action, { type: C.IBV_FLOW_SPEC_ACTION_COUNT, counters }]);
    steer(bench, qp, 0, ipv4, udp(9), [s.ibv_flow_spec_action_drop, { type: C.IBV_FLOW_SPEC_ACTION_DROP }]);

    postRecv(qp, sge(0, 256));
    send({ ports: [1, 9] });
    const frame = send({ ports: [1, 7], length: 100 });
    assert.deepEqual(bytes.slice(0, completion(cq).byte_len), frame);
    send({ ports: [1, 8] });
    const values = new BigUint64Array(2);
    ok(c.ibv_read_counters(counters, values, 2, C.IBV_READ_COUNTERS_ATTR_PREFER_CACHED));
    assert.deepEqual([...values], [164n, 2n]);
    assert.equal(c.ibv_destroy_counters(counters), C.EBUSY);
  }),
);

test(
  "a hash of the source port spreads frames over a table of work queues",
  needsEthernet,
  onCable((bench, send) => {
    const { context, pd } = bench;
    const [cq, { sge }] = [bench.cq(), bench.region()];
    const queues = BigUint64Array.from([0, 1], (wr_id) => {
      const init = s.ibv_wq_init_attr.create({ wq_context: 77n, max_wr: 3, max_sge: 1, pd, cq });
      const wq = bench.own(c.ibv_create_wq(context, init), c.ibv_destroy_wq);
      ok(c.ibv_modify_wq(wq, s.ibv_wq_attr.create({ attr_mask: C.IBV_WQ_ATTR_STATE, wq_state: C.IBV_WQS_RDY })));
      const { wq_context, state } = c.structAt(s.ibv_wq, wq);
      assert.deepEqual([wq_context, state], [77n, C.IBV_WQS_RDY]);
      const piece = sge(wr_id * 128, 128);
      const wr = s.ibv_recv_wr.create({ wr_id, sg_list: c.addressOf(piece), num_sge: 1 });
      for (let i = 0; i < 2; i++) ok(c.ibv_post_wq_recv(wq, wr, new BigUint64Array(1)));
      return wq;
    });
    const table = s.ibv_rwq_ind_table_init_attr.create({ log_ind_tbl_size: 1, ind_tbl: c.addressOf(queues) });
    // With only bit 31 + 15 of the key set, the hash's lowest bit is the port's.
    const key = new Uint8Array(new ArrayBuffer(40));
    key[5] = 0x02;
    const qp = bench.qp(null, {
      qp_type: C.IBV_QPT_RAW_PACKET,
      cap: {},
      comp_mask: C.IBV_QP_INIT_ATTR_IND_TABLE | C.IBV_QP_INIT_ATTR_RX_HASH,
      rwq_ind_tbl: bench.own(c.ibv_create_rwq_ind_table(context, table), c.ibv_destroy_rwq_ind_table),
      rx_hash_conf: {
        rx_hash_function: C.IBV_RX_HASH_FUNC_TOEPLITZ,
        rx_hash_key_len: key.length,
        rx_hash_key: c.addressOf(key),
        rx_hash_fields_mask: C.IBV_RX_HASH_SRC_PORT_UDP,
      },
    });
    steer(bench, qp, 0, ipv4, udp(7));
    const chosen = [1001, 1002, 1004, 1007].map((port) => (send({ ports: [port, 7] }), completion(cq).wr_id));
    assert.deepEqual(chosen, [1n, 0n, 0n, 1n]);
    assert.deepEqual([c.ibv_destroy_wq(queues[0]), key.length], [C.EBUSY, 40]);
  }),
);

test(
  "a raw packet queue pair takes any rate up to the device's limit",
  needsEthernet,
  withBench((bench) => {
    const device = s.ibv_device_attr_ex.create();
    ok(c.ibv_query_device_ex(bench.context, null, device));
    const { supported_qpts, qp_rate_limit_max } = device.packet_pacing_caps;
    const types = [C.IBV_QPT_RAW_PACKET, C.IBV_QPT_RC, C.IBV_QPT_DRIVER];
    assert.deepEqual(types.map((type) => c.ibv_is_qpt_supported(supported_qpts, type)), [1, 0, 0]);
    const qp = rawQp(bench, bench.cq());
    const limit = (rate_limit) => c.ibv_modify_qp_rate_limit(qp, s.ibv_qp_rate_limit_attr.create({ rate_limit }));
    assert.deepEqual([limit(qp_rate_limit_max), limit(qp_rate_limit_max + 1)], [0, C.EINVAL]);
  }),
);

test(
  "an IPsec action's key and sequence number reach the kernel",
  withBench((bench) => {
    const [esp, key] = [
      s.ibv_flow_action_esp.create({ spi: 1 }),
      s.ibv_flow_action_esp_keymat_aes_gcm.create({ key_len: 5 }),
    ];
    const attr = s.ibv_flow_action_esp_attr.create({
      esp_attr: c.addressOf(esp),
      keymat_ptr: c.addressOf(key),
      keymat_len: s.ibv_flow_action_esp_keymat_aes_gcm.size,
    });
    refused(c.ibv_create_flow_action_esp(bench.context, attr), C.EINVAL);
    key.key_len = 32;
    const action = bench.own(c.ibv_create_flow_action_esp(bench.context, attr), c.ibv_destroy_flow_action);
    const change = (comp_mask) =>
      c.ibv_modify_flow_action_esp(action, s.ibv_flow_action_esp_attr.create({ comp_mask, esn: 1 }));
    assert.deepEqual([change(C.IBV_FLOW_ACTION_ESP_MASK_ESN), change(0), esp.spi], [0, C.EINVAL, 1]);
  }),
);

test("examples/c/raw-packets.ts receives only the frames of its EtherType", needsEthernet, async () => {
  const printed = await output(scriptCommand(runtime, "examples/c/raw-packets.ts", ["mlx5_0", "mlx5_1"]));
  assert.equal(printed.trim(), 'received "frame 0" in 64 bytes\nreceived "frame 2" in 64 bytes');
});
