import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { C, ok, withBench } from "../../support/c-level.js";
import { setVariable } from "../../support/environment.js";
import { lastArguments } from "../../support/provider.js";

setVariable("STAND_IN_ON_DEMAND", "1");

test(
  "a queue's moderation reaches the kernel",
  withBench((bench) => {
    const attr = s.ibv_modify_cq_attr.create({
      attr_mask: C.IBV_CQ_ATTR_MODERATE,
      moderate: { cq_count: 40000, cq_period: 9 },
    });
    ok(c.ibv_modify_cq(bench.cq(), attr));
    assert.deepEqual(lastArguments("ibv_modify_cq"), { cq_count: 40000, cq_period: 9 });
  }),
);

test(
  "prefetching heeds the advice, and each piece of the list",
  withBench((bench) => {
    const { addr, lkey } = bench.region(8192, C.IBV_ACCESS_ON_DEMAND);
    const pieces = s.ibv_sge.array(2);
    Object.assign(pieces[0], { addr, length: 8192, lkey });
    Object.assign(pieces[1], { addr, length: 8193, lkey });
    const advise = (advice, count) => c.ibv_advise_mr(bench.pd, advice, C.IBV_ADVISE_MR_FLAG_FLUSH, pieces[0], count);
    ok(advise(C.IBV_ADVISE_MR_ADVICE_PREFETCH, 1));
    assert.equal(advise(C.IBV_ADVISE_MR_ADVICE_PREFETCH, 2), C.EFAULT);
    assert.equal(advise(C.IBV_ADVISE_MR_ADVICE_PREFETCH_WRITE, 1), C.EPERM);
  }),
);
