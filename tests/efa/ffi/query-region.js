// Prints what efadv_query_mr says of a region. efadv.test.js runs it on rdma-core 56.
import * as c from "rdma-ffi/c";
import { efadv_mr_attr } from "rdma-ffi/structs";
import { Bench, C, ok } from "../../support/c-level.js";

const [bench, attr] = [new Bench(), efadv_mr_attr.create()];
ok(c.efadv_query_mr(bench.region(8, C.IBV_ACCESS_LOCAL_WRITE).mr, attr, efadv_mr_attr.size));
console.log(attr.ic_id_validity, attr.recv_ic_id, attr.rdma_read_ic_id, attr.rdma_recv_ic_id);
bench.close();
