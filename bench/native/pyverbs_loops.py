"""The loops of loops.ts in pyverbs. Usage: MILLISECONDS CASE... It prints each case's median nanoseconds as JSON."""
import json
import statistics
import sys
import time

import pyverbs.enums as e
from pyverbs.addr import AHAttr
from pyverbs.cq import CQ
from pyverbs.device import Context
from pyverbs.mr import MR
from pyverbs.pd import PD
from pyverbs.qp import QP, QPAttr, QPCap, QPInitAttr
from pyverbs.wr import SGE, SendWR

PORT, LID = 1, 1
OPERATIONS = 1024

context = Context(name="mlx5_0")
pd = PD(context)
cq = CQ(context, 255)
access = e.IBV_ACCESS_LOCAL_WRITE | e.IBV_ACCESS_REMOTE_WRITE
region = MR(pd, 8192, access)
qp = QP(pd, QPInitAttr(qp_type=e.IBV_QPT_RC, scq=cq, rcq=cq, cap=QPCap(max_send_wr=128), sq_sig_all=0))

attributes = QPAttr(port_num=PORT, path_mtu=e.IBV_MTU_4096)
attributes.qp_access_flags = access
attributes.dest_qp_num = qp.qp_num
attributes.timeout, attributes.retry_cnt, attributes.rnr_retry = 14, 7, 7
attributes.max_rd_atomic = attributes.max_dest_rd_atomic = 1
attributes.ah_attr = AHAttr(port_num=PORT, dlid=LID)
qp.to_rts(attributes)

segment = SGE(region.buf, 8, region.lkey)
request = SendWR(opcode=e.IBV_WR_RDMA_WRITE, num_sge=1, sg=[segment], send_flags=e.IBV_SEND_SIGNALED)
# The constructor copies its segments. This points at the one that the loop changes in place.
request.sg_list = segment
request.set_wr_rdma(region.rkey, region.buf + 4096)


def empty():
    poll, found = cq.poll, 0
    for _ in range(OPERATIONS):
        found |= poll()[0]
    assert found == 0


def single():
    poll, post, base, total = cq.poll, qp.post_send, region.buf, 0
    for id in range(OPERATIONS):
        segment.addr = base + ((id & 63) << 6)
        segment.length = 8 + (id & 7)
        request.wr_id = id
        post(request)
        _, completions = poll()
        assert completions[0].status == 0
        total += completions[0].wr_id
    assert total == OPERATIONS * (OPERATIONS - 1) // 2


def measure(run, nanoseconds):
    run()
    samples, end = [], time.perf_counter_ns() + nanoseconds
    while len(samples) < 3 or time.perf_counter_ns() < end:
        start = time.perf_counter_ns()
        run()
        samples.append(time.perf_counter_ns() - start)
    return statistics.median(samples) / OPERATIONS


cases = {"empty": empty, "single": single}
print(json.dumps({name: measure(cases[name], float(sys.argv[1]) * 1e6) for name in sys.argv[2:]}))
