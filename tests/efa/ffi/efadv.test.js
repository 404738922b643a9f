import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { libefa } from "#source/ffi/efa/library";
import { onNewerLibefa } from "../../../scripts/versions/releases.js";
import {
  C,
  CAP,
  completion,
  decode,
  encode,
  modify,
  numberOf,
  ok,
  postRecv,
  postSend,
  QKEY,
  refused,
  withBench,
} from "../../support/c-level.js";
import { output } from "../../support/process.js";
import { executable } from "../../support/runtimes.js";

function ready(bench, qp) {
  bench.own(qp, c.ibv_destroy_qp);
  modify(
    qp,
    { qp_state: C.IBV_QPS_INIT, port_num: 1, qkey: QKEY },
    C.IBV_QP_PKEY_INDEX | C.IBV_QP_PORT | C.IBV_QP_QKEY,
  );
  modify(qp, { qp_state: C.IBV_QPS_RTR });
  modify(qp, { qp_state: C.IBV_QPS_RTS }, C.IBV_QP_SQ_PSN);
  return qp;
}

test(
  "the device and an address handle give EFA's own attributes",
  withBench((bench) => {
    const device = s.efadv_device_attr.create();
    ok(c.efadv_query_device(bench.context, device, s.efadv_device_attr.size));
    assert.deepEqual([device.inline_buf_size, device.max_sq_sge], [32, 2]);
    assert.ok(device.device_caps & C.EFADV_DEVICE_ATTR_CAPS_RDMA_READ && device.max_rdma_size > 0);
    assert.equal(c.efadv_query_device(bench.context, device, 4), C.EINVAL);

    const number = () => {
      const attr = s.efadv_ah_attr.create({ ahn: 0xffff });
      ok(c.efadv_query_ah(bench.ah(), attr, s.efadv_ah_attr.size));
      return attr.ahn;
    };
    const [first, again] = [number(), number()];
    bench.path.grh.dgid.raw[15] ^= 0x40;
    assert.deepEqual([again === first, number() === first], [true, false]);
  }),
);

test(
  "SRD queue pairs of both calls send to and read from each other",
  withBench((bench) => {
    const [cq, ah] = [bench.cq(), bench.ah()];
    const { bytes, sge, addr, lkey, rkey } = bench.region(256, C.IBV_ACCESS_LOCAL_WRITE | C.IBV_ACCESS_REMOTE_READ);
    const init = { send_cq: cq, recv_cq: cq, cap: CAP, qp_type: C.IBV_QPT_DRIVER, sq_sig_all: 1 };
    refused(c.efadv_create_driver_qp(bench.pd, s.ibv_qp_init_attr.create(init), 1), C.EOPNOTSUPP);
    const plain = ready(
      bench,
      c.efadv_create_driver_qp(bench.pd, s.ibv_qp_init_attr.create(init), C.EFADV_QP_DRIVER_TYPE_SRD),
    );
    const attr = s.ibv_qp_init_attr_ex.create({
      ...init,
      pd: bench.pd,
      comp_mask: C.IBV_QP_INIT_ATTR_PD | C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS,
      send_ops_flags: C.IBV_QP_EX_WITH_RDMA_READ,
    });
    const efa = s.efadv_qp_init_attr.create({ driver_qp_type: C.EFADV_QP_DRIVER_TYPE_SRD });
    const extended = ready(bench, c.efadv_create_qp_ex(bench.context, attr, efa, s.efadv_qp_init_attr.size));

    bytes.set(encode("hello"));
    postRecv(extended, sge(64, 64));
    const ud = { ah, remote_qpn: numberOf(extended), remote_qkey: QKEY };
    postSend(plain, sge(0, 5), { opcode: C.IBV_WR_SEND, send_flags: C.IBV_SEND_SIGNALED, wr: { ud } });
    completion(cq), completion(cq);

    const qp = c.structAt(s.ibv_qp_ex, c.ibv_qp_to_qp_ex(extended));
    c.ibv_wr_start(qp);
    qp.wr_flags = C.IBV_SEND_SIGNALED;
    c.ibv_wr_rdma_read(qp, rkey, addr + 64n);
    c.ibv_wr_set_sge(qp, lkey, addr + 128n, 5);
    c.ibv_wr_set_ud_addr(qp, ah, numberOf(plain), QKEY);
    ok(c.ibv_wr_complete(qp));
    completion(cq);
    assert.equal(decode(bytes, 128, 5), "hello");
  }),
);

test(
  "querying a region throws ENOSYS on a library that lacks the call",
  { skip: libefa.has("efadv_query_mr") && "the library has it" },
  () => assert.throws(() => c.efadv_query_mr(null, null, 0), { code: "ENOSYS", call: "efadv_query_mr" }),
);

test("rdma-core 56's libefa gives a region's interconnects", async () => {
  const printed = await output(onNewerLibefa([executable("node"), "tests/efa/ffi/query-region.js"]));
  const valid = C.EFADV_MR_ATTR_VALIDITY_RECV_IC_ID | C.EFADV_MR_ATTR_VALIDITY_RDMA_READ_IC_ID;
  assert.equal(printed.trim(), `${valid} 1 2 0`);
});
