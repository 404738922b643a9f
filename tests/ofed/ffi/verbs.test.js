import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { ALL_ACCESS, C, numberOf, ok, refused, withBench } from "../../support/c-level.js";
import { testXrc } from "../../support/c-level-xrc.js";
import { lastArguments } from "../../support/provider.js";

testXrc({ legacySymbols: true });

test(
  "ibv_query_port clears the members that the library does not know",
  withBench(({ context }) => {
    const attr = s.ibv_port_attr.create({ port_cap_flags2: 0xffff });
    ok(c.ibv_query_port(context, 1, attr));
    assert.deepEqual([attr.lid, attr.port_cap_flags2], [1, 0]);
  }, "mlx5_0"),
);

test(
  "ibv_reg_mr leaves out the optional flags that the library cannot take",
  withBench((bench) => {
    bench.region(8, ALL_ACCESS | C.IBV_ACCESS_RELAXED_ORDERING);
    assert.equal(lastArguments("ibv_reg_mr").access, ALL_ACCESS);
  }, "mlx5_0"),
);

test(
  "the library's larger ibv_qp_init_attr fits in a created one",
  withBench((bench) => {
    const qp = bench.qp(bench.cq());
    bench.face(qp, numberOf(qp));
    const [attr, init] = [s.ibv_qp_attr.create(), s.ibv_qp_init_attr.create()];
    const spare = new Uint8Array(s.bytesOf(init).buffer, s.ibv_qp_init_attr.size).fill(0xff);
    ok(c.ibv_query_qp(qp, attr, C.IBV_QP_STATE, init));
    assert.deepEqual([attr.qp_state, init.qp_type], [C.IBV_QPS_RTS, C.IBV_QPT_RC]);
    assert.deepEqual([spare[0], spare.at(-1)], [0, 0xff]);
  }, "mlx5_0"),
);

test(
  "newer slots are refused, and newer symbols throw only when they are called",
  withBench(({ context, pd }) => {
    refused(c.ibv_create_cq_ex(context, s.ibv_cq_init_attr_ex.create({ cqe: 1 })), C.EOPNOTSUPP);
    const newer = [
      () => c.ibv_query_gid_ex(context, 1, 0, s.ibv_gid_entry.create(), 0),
      () => c.ibv_reg_dmabuf_mr(pd, 0, 1, 0, -1, 0),
      () => c.ibv_qp_to_qp_ex(null),
      () => c.ibv_is_fork_initialized(),
    ];
    for (const call of newer) assert.throws(call, { name: "RdmaError", code: "ENOSYS" });
  }, "mlx5_0"),
);

for (const name of ["mlx5_0", "release_3_1"]) {
  test(
    `ibv_query_device_ex answers on ${name}`,
    withBench(({ context }) => {
      const attr = s.ibv_device_attr_ex.create({ hca_core_clock: 1 });
      ok(c.ibv_query_device_ex(context, null, attr));
      assert.deepEqual([attr.orig_attr.fw_ver, attr.hca_core_clock], ["1.2.3", 0n]);
    }, name),
  );
}

test(
  "what came after this library throws ENOSYS, whether it is a slot or a symbol",
  withBench((bench) => {
    const { context, pd } = bench;
    const cq = bench.cq();
    const qp = bench.qp(cq);
    const calls = {
      ibv_advise_mr: [pd, 0, 0, null, 0],
      ibv_alloc_dm: [context, null],
      ibv_create_flow: [qp, null],
      ibv_create_wq: [context, null],
      ibv_destroy_flow: [s.ibv_flow.create({ context })],
      ibv_import_pd: [context, 0],
      ibv_modify_cq: [cq, null],
      ibv_post_srq_ops: [qp, null, null],
      ibv_query_ece: [qp, null],
      ibv_query_rt_values_ex: [context, null],
      ibv_wr_flush: [qp, 0, 0, 0, 0, 0],
    };
    for (const [call, args] of Object.entries(calls)) assert.throws(() => c[call](...args), { code: "ENOSYS", call });
  }, "mlx5_0"),
);
