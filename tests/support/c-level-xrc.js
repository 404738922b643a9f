/** The XRC tests of `rdma-ffi/c`, which must come out the same on libmlx5 and on the provider shaped like MLNX_OFED. */
import assert from "node:assert/strict";
import { closeSync, constants, openSync } from "node:fs";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import {
  C,
  completion,
  decode,
  encode,
  made,
  numberOf,
  ok,
  postSend,
  postSrqRecv,
  refused,
  withBench,
} from "./c-level.js";
import { callCount, failNext, lastArguments, liveObjects, reset } from "./provider.js";

const { O_CREAT } = constants;

/** Brings a receiver up with `modify`, and checks that a send through it lands in `srq`. */
function sendThrough(bench, receiver, modify, srq, cq, builders = false) {
  const { bytes, sge, lkey, addr } = bench.region();
  const sendCq = bench.cq();
  const building = builders && { comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS, send_ops_flags: C.IBV_QP_EX_WITH_SEND };
  const sender = bench.qp(sendCq, { qp_type: C.IBV_QPT_XRC_SEND, ...building });
  for (const [attr, mask] of bench.steps(numberOf(sender)).slice(0, 2)) ok(modify(attr, mask));
  const responder = C.IBV_QP_MAX_DEST_RD_ATOMIC | C.IBV_QP_MIN_RNR_TIMER;
  for (const [attr, mask] of bench.steps(receiver)) ok(c.ibv_modify_qp(sender, attr, mask & ~responder));

  const number = new Uint32Array(1);
  ok(c.ibv_get_srq_num(srq, number));
  postSrqRecv(srq, sge(16, 8), { wr_id: 5n });
  bytes.set(encode("xrc"));
  if (builders) {
    const qp = c.ibv_qp_to_qp_ex(sender);
    c.ibv_wr_start(qp);
    c.ibv_wr_send(qp);
    c.ibv_wr_set_xrc_srqn(qp, number[0]);
    c.ibv_wr_set_sge(qp, lkey, addr, 3);
    ok(c.ibv_wr_complete(qp));
  } else {
    postSend(sender, sge(0, 3), { opcode: C.IBV_WR_SEND, qp_type: { xrc: { remote_srqn: number[0] } } });
  }
  completion(sendCq);
  assert.equal(completion(cq).wr_id, 5n);
  assert.equal(decode(bytes, 16, 3), "xrc");
  return number[0];
}

/** `legacySymbols` says whether the library exports the legacy calls. */
export function testXrc({ legacySymbols }) {
  test(
    "today's XRC calls carry a send, through a queue pair that outlives its first handle",
    withBench((bench) => {
      const { context, pd } = bench;
      const domain = { comp_mask: C.IBV_XRCD_INIT_ATTR_FD | C.IBV_XRCD_INIT_ATTR_OFLAGS, fd: -1, oflags: O_CREAT };
      const xrcd = bench.own(c.ibv_open_xrcd(context, s.ibv_xrcd_init_attr.create(domain)), c.ibv_close_xrcd);
      if (legacySymbols) assert.deepEqual(lastArguments("ibv_open_xrcd"), domain);
      const cq = bench.cq();
      const srq = bench.own(
        c.ibv_create_srq_ex(
          context,
          s.ibv_srq_init_attr_ex.create({
            attr: { max_wr: 4, max_sge: 1 },
            srq_type: C.IBV_SRQT_XRC,
            pd,
            xrcd,
            cq,
            comp_mask: C.IBV_SRQ_INIT_ATTR_TYPE | C.IBV_SRQ_INIT_ATTR_PD | C.IBV_SRQ_INIT_ATTR_XRCD |
              C.IBV_SRQ_INIT_ATTR_CQ,
          }),
        ),
        c.ibv_destroy_srq,
      );
      const qp_type = C.IBV_QPT_XRC_RECV;
      const first = made(
        c.ibv_create_qp_ex(
          context,
          s.ibv_qp_init_attr_ex.create({ qp_type, xrcd, comp_mask: C.IBV_QP_INIT_ATTR_XRCD }),
        ),
      );
      const qp_num = numberOf(first);
      const comp_mask = C.IBV_QP_OPEN_ATTR_NUM | C.IBV_QP_OPEN_ATTR_XRCD | C.IBV_QP_OPEN_ATTR_TYPE;
      const second = bench.own(
        c.ibv_open_qp(context, s.ibv_qp_open_attr.create({ comp_mask, qp_num, xrcd, qp_type })),
        c.ibv_destroy_qp,
      );
      ok(c.ibv_destroy_qp(first));
      sendThrough(bench, qp_num, (attr, mask) => c.ibv_modify_qp(second, attr, mask), srq, cq, !legacySymbols);
      assert.equal(c.ibv_close_xrcd(xrcd), C.EBUSY);
    }, "mlx5_0"),
  );

  test(
    "the legacy XRC calls carry a send, and count registrations by domain handle",
    withBench((bench) => {
      reset();
      const fd = openSync(new URL(import.meta.url), "r");
      const [mine, theirs] = [O_CREAT, 0].map((flag) =>
        bench.own(c.ibv_open_xrc_domain(bench.context, fd, flag), c.ibv_close_xrc_domain)
      );
      closeSync(fd);
      assert.equal(c.structAt(s.ibv_xrc_domain, mine).context, bench.context);
      const cq = bench.cq();
      const init = s.ibv_srq_init_attr.create({ srq_context: 12n, attr: { max_wr: 4, max_sge: 1 } });
      const srq = bench.own(c.ibv_create_xrc_srq(bench.pd, theirs, cq, init), c.ibv_destroy_srq);
      assert.equal(c.structAt(s.ibv_srq, srq).srq_context, 12n);

      const out = new Uint32Array(2).fill(0xffff_ffff);
      const before = liveObjects().qp;
      ok(c.ibv_create_xrc_rcv_qp(s.ibv_qp_init_attr_legacy.create({ xrc_domain: mine }), out));
      const [number, untouched] = out;
      assert.equal(untouched, 0xffff_ffff);
      const [attr, initAttr] = [s.ibv_qp_attr.create(), s.ibv_qp_init_attr.create()];
      const query = (domain) => c.ibv_query_xrc_rcv_qp(domain, number, attr, C.IBV_QP_STATE, initAttr);
      assert.equal(query(theirs), C.EINVAL);
      ok(c.ibv_reg_xrc_rcv_qp(theirs, number));
      ok(c.ibv_reg_xrc_rcv_qp(theirs, number));
      assert.equal(c.ibv_close_xrc_domain(mine), C.EBUSY);
      ok(c.ibv_unreg_xrc_rcv_qp(mine, number));
      assert.deepEqual([c.ibv_unreg_xrc_rcv_qp(mine, number), query(mine)], [C.EINVAL, C.EINVAL]);

      const srqNumber = sendThrough(
        bench,
        number,
        (attr, mask) => c.ibv_modify_xrc_rcv_qp(theirs, number, attr, mask),
        srq,
        cq,
      );
      if (legacySymbols) assert.equal(c.structAt(s.ibv_srq_legacy, srq).xrc_srq_num, srqNumber);
      ok(query(theirs));
      assert.equal(attr.qp_state, C.IBV_QPS_RTR);
      ok(c.ibv_unreg_xrc_rcv_qp(theirs, number));
      assert.equal(liveObjects().qp, before + 1, "only the sender is left");
      assert.equal(c.ibv_reg_xrc_rcv_qp(theirs, number), C.EINVAL);

      const calls = [
        "open_xrc_domain",
        "close_xrc_domain",
        "create_xrc_srq",
        ..."create modify query reg unreg".split(" ").map((verb) => `${verb}_xrc_rcv_qp`),
      ];
      assert.deepEqual(calls.map((call) => callCount(`ibv_${call}`) > 0), calls.map(() => legacySymbols));
    }, "mlx5_0"),
  );

  test(
    "a legacy XRC call that fails says why, and a failed unregistration can be repeated",
    withBench((bench) => {
      const unused = openSync(new URL("c-level.js", import.meta.url), "r");
      refused(c.ibv_open_xrc_domain(bench.context, unused, 0), C.EAGAIN);
      closeSync(unused);
      const xrc_domain = bench.own(c.ibv_open_xrc_domain(bench.context, -1, O_CREAT), c.ibv_close_xrc_domain);
      const [init, number] = [s.ibv_qp_init_attr_legacy.create({ xrc_domain }), new Uint32Array(1)];
      failNext(legacySymbols ? "ibv_create_xrc_rcv_qp" : "ibv_create_qp", "ENOMEM");
      assert.equal(c.ibv_create_xrc_rcv_qp(init, number), C.ENOMEM);
      ok(c.ibv_create_xrc_rcv_qp(init, number));
      failNext(legacySymbols ? "ibv_unreg_xrc_rcv_qp" : "ibv_destroy_qp", "EIO");
      assert.equal(c.ibv_unreg_xrc_rcv_qp(xrc_domain, number[0]), C.EIO);
      ok(c.ibv_unreg_xrc_rcv_qp(xrc_domain, number[0]));
    }, "mlx5_0"),
  );
}
