import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import {
  ALL_ACCESS,
  Bench,
  C,
  completion,
  decode,
  encode,
  numberOf,
  ok,
  postRecv,
  postSend,
  postSrqRecv,
  QKEY,
  refused,
  until,
  withBench,
} from "../../support/c-level.js";
import { testLookups } from "./lookups.js";

const forkInit = c.ibv_fork_init();
const device = s.ibv_device_attr.create();
const probe = new Bench();
ok(c.ibv_query_device(probe.context, device));
const name = c.ibv_get_device_name(probe.device);
probe.close();

const lacks = (flag, what) => (device.device_cap_flags & flag) === 0 && `the device has no ${what}`;

function pair(bench, init, recvCq = bench.cq()) {
  const sendCq = bench.cq();
  const [a, b] = [bench.qp(sendCq, init), bench.qp(recvCq)];
  bench.connect(a, b);
  return { a, b, sendCq, recvCq };
}

function builders(bench, send_ops_flags) {
  const ends = pair(bench, { comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS, send_ops_flags });
  const qp = c.structAt(s.ibv_qp_ex, c.ibv_qp_to_qp_ex(ends.a));
  const batch = (build, flags = 0) => {
    c.ibv_wr_start(qp);
    qp.wr_id += 1n << 55n;
    qp.wr_flags = C.IBV_SEND_SIGNALED | flags;
    build();
    ok(c.ibv_wr_complete(qp));
    assert.equal(completion(ends.sendCq).wr_id, qp.wr_id);
  };
  return { ...ends, qp, batch };
}

test("fork support starts, or is not needed", () => {
  assert.equal(forkInit, 0);
  assert.notEqual(c.ibv_is_fork_initialized(), C.IBV_FORK_DISABLED);
});

test(
  "the GID table holds the row that the path uses, and the device and port have names for their states",
  withBench(({ context, device: handle, port, path }) => {
    const entries = s.ibv_gid_entry.array(port.gid_tbl_len * device.phys_port_cnt);
    const rows = entries.slice(0, c.ibv_query_gid_table(context, entries[0], entries.length, 0));
    const row = rows.find(({ port_num, gid_index }) => port_num === 1 && gid_index === path.grh.sgid_index);
    assert.deepEqual(row.gid.raw, path.grh.dgid.raw);
    assert.equal(c.ibv_port_state_str(port.state), "active");
    assert.match(c.ibv_node_type_str(c.structAt(s.ibv_device, handle).node_type), /channel adapter|iWARP NIC/);
    assert.equal(c.ibv_event_type_str(C.IBV_EVENT_PORT_ACTIVE), "port active");
  }),
);

test(
  "the queries agree with sysfs",
  withBench(({ context, device: handle, port, path }) => {
    const sysfs = (file) =>
      readFileSync(`${process.env.SYSFS_PATH ?? "/sys"}/class/infiniband/${name}/${file}`, "utf8").trim();
    const hex = (file) => BigInt(`0x${sysfs(file).replaceAll(":", "")}`);
    assert.equal(c.be64toh(c.ibv_get_device_guid(handle)), hex("node_guid"));
    assert.equal(port.state, parseInt(sysfs("ports/1/state")));

    const extended = s.ibv_device_attr_ex.create();
    ok(c.ibv_query_device_ex(context, null, extended));
    assert.deepEqual([c.be64toh(extended.orig_attr.node_guid), extended.orig_attr.max_qp], [
      hex("node_guid"),
      device.max_qp,
    ]);
    assert.equal(extended.phys_port_cnt_ex, device.phys_port_cnt);
    assert.equal(
      c.ibv_query_device_ex(context, s.ibv_query_device_ex_input.create({ comp_mask: 1 }), extended),
      C.EINVAL,
    );

    const entry = s.ibv_gid_entry.create();
    ok(c.ibv_query_gid_ex(context, 1, path.grh.sgid_index, entry, 0));
    const { subnet_prefix, interface_id } = entry.gid.global;
    assert.equal(c.be64toh(subnet_prefix) << 64n | c.be64toh(interface_id), hex(`ports/1/gids/${entry.gid_index}`));
    assert.deepEqual(entry.gid.raw, path.grh.dgid.raw);

    const pkey = new Uint16Array(1);
    ok(c.ibv_query_pkey(context, 1, 0, pkey));
    assert.equal(c.ntohs(pkey[0]), Number(sysfs("ports/1/pkeys/0")));
  }),
);

test(
  "a chain of a write, a read, an atomic and a send moves its bytes",
  withBench((bench) => {
    const [local, remote] = [bench.region(), bench.region(256, ALL_ACCESS | C.IBV_ACCESS_RELAXED_ORDERING)];
    const { a, b, sendCq, recvCq } = pair(bench);
    local.bytes.set(encode("hello"));
    remote.words[2] = 1n << 60n;
    postRecv(b, remote.sge(64, 16), { wr_id: 99n });

    const sges = [local.sge(0, 5), local.sge(8, 5), local.sge(16, 8), local.sge(1, 4)];
    const rdma = { remote_addr: remote.addr, rkey: remote.rkey };
    const chain = [
      { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma } },
      { opcode: C.IBV_WR_RDMA_READ, wr: { rdma } },
      {
        opcode: C.IBV_WR_ATOMIC_FETCH_AND_ADD,
        wr: { atomic: { ...rdma, remote_addr: remote.addr + 16n, compare_add: 3n } },
      },
      { opcode: C.IBV_WR_SEND_WITH_IMM, imm_data: c.htonl(0xcafe_0001) },
    ].map((init, index) =>
      s.ibv_send_wr.create({ ...init, wr_id: index, sg_list: c.addressOf(sges[index]), num_sge: 1 })
    );
    chain.slice(1).forEach((wr, index) => chain[index].next = c.addressOf(wr));
    ok(c.ibv_post_send(a, chain[0], new BigUint64Array(1)));

    assert.deepEqual(chain.map(() => completion(sendCq).wr_id), [0n, 1n, 2n, 3n]);
    const { wr_id, byte_len, imm_data } = completion(recvCq);
    assert.deepEqual([wr_id, byte_len, c.ntohl(imm_data)], [99n, 4, 0xcafe_0001]);
    assert.deepEqual([decode(remote.bytes, 0, 5), decode(local.bytes, 8, 5), decode(remote.bytes, 64, 4)], [
      "hello",
      "hello",
      "ello",
    ]);
    assert.deepEqual([local.words[2], remote.words[2]], [1n << 60n, (1n << 60n) + 3n]);

    const [attr, init] = [s.ibv_qp_attr.create(), s.ibv_qp_init_attr.create()];
    ok(c.ibv_query_qp(a, attr, C.IBV_QP_STATE | C.IBV_QP_DEST_QPN, init));
    assert.deepEqual([attr.qp_state, attr.dest_qp_num, init.send_cq], [C.IBV_QPS_RTS, numberOf(b), sendCq]);
  }),
);

test(
  "a refused post returns an errno value and points to the bad request",
  withBench((bench) => {
    const { a } = pair(bench);
    const sges = s.ibv_sge.array(1000);
    const [good, bad] = s.ibv_recv_wr.array(2);
    good.next = c.addressOf(bad);
    Object.assign(bad, { sg_list: c.addressOf(sges[0]), num_sge: sges.length });
    const badWr = new BigUint64Array(1);
    assert.equal(Math.abs(c.ibv_post_recv(a, good, badWr)), C.EINVAL);
    assert.equal(badWr[0], c.addressOf(bad));
  }),
);

test(
  "a channel reports its queue and that queue's context, and the queue can grow",
  withBench((bench) => {
    const channel = bench.own(c.ibv_create_comp_channel(bench.context), c.ibv_destroy_comp_channel);
    const cq = bench.own(c.ibv_create_cq(bench.context, 4, 0xfeed_0000_0000_0001n, channel, 0), c.ibv_destroy_cq);
    ok(c.ibv_resize_cq(cq, 100));
    assert.ok(c.structAt(s.ibv_cq, cq).cqe >= 100);
    const { a, b } = pair(bench, {}, cq);
    ok(c.ibv_req_notify_cq(cq, 0));
    postRecv(b);
    postSend(a, null, { opcode: C.IBV_WR_SEND });
    const out = new BigUint64Array(2);
    ok(c.ibv_get_cq_event(channel, out, out.subarray(1)));
    c.ibv_ack_cq_events(cq, 1);
    assert.deepEqual([...out], [cq, 0xfeed_0000_0000_0001n]);
    assert.equal(completion(cq).opcode, C.IBV_WC_RECV);
  }),
);

test(
  "a shared receive queue receives, and reports its limit as an asynchronous event",
  withBench((bench) => {
    const { bytes, sge } = bench.region();
    const init = s.ibv_srq_init_attr_ex.create({
      attr: { max_wr: 8, max_sge: 1 },
      comp_mask: C.IBV_SRQ_INIT_ATTR_PD,
      pd: bench.pd,
    });
    const srq = bench.own(c.ibv_create_srq_ex(bench.context, init), c.ibv_destroy_srq);
    const { a, b, sendCq } = pair(bench, { srq });
    for (const offset of [8, 16]) postSrqRecv(srq, sge(offset, 8));
    ok(c.ibv_modify_srq(srq, s.ibv_srq_attr.create({ srq_limit: 2 }), C.IBV_SRQ_LIMIT));
    const attr = s.ibv_srq_attr.create();
    ok(c.ibv_query_srq(srq, attr));
    assert.equal(attr.srq_limit, 2);

    bytes.set(encode("shared"));
    postSend(b, sge(0, 6), { opcode: C.IBV_WR_SEND });
    assert.equal(completion(sendCq).qp_num, numberOf(a));
    assert.equal(decode(bytes, 8, 6), "shared");
    const event = s.ibv_async_event.create();
    ok(c.ibv_get_async_event(bench.context, event));
    c.ibv_ack_async_event(event);
    assert.deepEqual([event.event_type, event.element.srq], [C.IBV_EVENT_SRQ_LIMIT_REACHED, srq]);
  }),
);

test(
  "the builders send, write, read and run atomics",
  withBench((bench) => {
    const [local, remote] = [bench.region(), bench.region()];
    const { qp, batch, b, recvCq } = builders(
      bench,
      C.IBV_QP_EX_WITH_SEND | C.IBV_QP_EX_WITH_SEND_WITH_IMM | C.IBV_QP_EX_WITH_RDMA_WRITE |
        C.IBV_QP_EX_WITH_RDMA_WRITE_WITH_IMM |
        C.IBV_QP_EX_WITH_RDMA_READ | C.IBV_QP_EX_WITH_ATOMIC_CMP_AND_SWP | C.IBV_QP_EX_WITH_ATOMIC_FETCH_AND_ADD,
    );
    const into = (offset, length) => c.ibv_wr_set_sge(qp, local.lkey, local.addr + BigInt(offset), length);
    local.bytes.set(encode("abcdef"));
    for (const offset of [64, 80, 96]) postRecv(b, remote.sge(offset, 16));

    c.ibv_wr_start(qp);
    c.ibv_wr_send(qp);
    into(0, 1);
    c.ibv_wr_abort(qp);

    const sges = s.ibv_sge.array(2);
    Object.assign(sges[0], { addr: local.addr + 4n, length: 2, lkey: local.lkey });
    Object.assign(sges[1], { addr: local.addr, length: 2, lkey: local.lkey });
    batch(() => (c.ibv_wr_send(qp), c.ibv_wr_set_sge_list(qp, 2, sges[0])));
    assert.equal(decode(remote.bytes, 64, completion(recvCq).byte_len), "efab");

    // Soft-RoCE needs the flag, which the man page says the setter makes needless.
    batch(
      () => (c.ibv_wr_send_imm(qp, c.htonl(7)), c.ibv_wr_set_inline_data(qp, encode("inline"), 6)),
      C.IBV_SEND_INLINE,
    );
    assert.equal(c.ntohl(completion(recvCq).imm_data), 7);
    assert.equal(decode(remote.bytes, 80, 6), "inline");

    batch(() => (c.ibv_wr_rdma_write(qp, remote.rkey, remote.addr), into(0, 3)));
    batch(() => (c.ibv_wr_rdma_write_imm(qp, remote.rkey, remote.addr + 3n, c.htonl(8)), into(0, 3)));
    assert.equal(c.ntohl(completion(recvCq).imm_data), 8);
    batch(() => (c.ibv_wr_rdma_read(qp, remote.rkey, remote.addr), into(8, 6)));
    assert.equal(decode(local.bytes, 8, 6), "abcabc");

    const big = 0xf000_0000_0000_0001n;
    batch(() => (c.ibv_wr_atomic_cmp_swp(qp, remote.rkey, remote.addr + 16n, 0, big), into(16, 8)));
    batch(() => (c.ibv_wr_atomic_fetch_add(qp, remote.rkey, remote.addr + 16n, 2), into(16, 8)));
    assert.deepEqual([local.words[2], remote.words[2]], [big, big + 2n]);
  }),
);

test(
  "an extended completion queue is read member by member",
  withBench((bench) => {
    const { sge } = bench.region();
    const wc_flags = C.IBV_WC_STANDARD_FLAGS;
    const cq = bench.own(
      c.ibv_create_cq_ex(bench.context, s.ibv_cq_init_attr_ex.create({ cqe: 8, wc_flags })),
      c.ibv_destroy_cq,
    );
    const { a, b, sendCq } = pair(bench, {}, c.ibv_cq_ex_to_cq(cq));
    const attr = s.ibv_poll_cq_attr.create();
    assert.equal(c.ibv_start_poll(cq, attr), C.ENOENT);
    postRecv(b, sge(64, 16), { wr_id: 41n });
    postSend(a, sge(0, 11), { opcode: C.IBV_WR_SEND_WITH_IMM, imm_data: 0xf000_0001 });
    completion(sendCq);

    until(() => c.ibv_start_poll(cq, attr) === 0);
    const { wr_id, status } = c.structAt(s.ibv_cq_ex, cq);
    const read = [
      c.ibv_wc_read_opcode(cq),
      c.ibv_wc_read_byte_len(cq),
      c.ibv_wc_read_imm_data(cq),
      c.ibv_wc_read_qp_num(cq),
      c.ibv_wc_read_wc_flags(cq) & C.IBV_WC_WITH_IMM,
    ];
    // Verbs define this only for a failure.
    assert.ok(Number.isInteger(c.ibv_wc_read_vendor_err(cq)));
    const next = c.ibv_next_poll(cq);
    c.ibv_end_poll(cq);
    assert.deepEqual([wr_id, status, next], [41n, C.IBV_WC_SUCCESS, C.ENOENT]);
    assert.deepEqual(read, [C.IBV_WC_RECV, 11, 0xf000_0001, numberOf(b), C.IBV_WC_WITH_IMM]);
  }),
);

const windows = { skip: lacks(C.IBV_DEVICE_MEM_WINDOW, "memory windows") };

function write(qp, cq, source, remote_addr, rkey, status) {
  postSend(qp, source.sge(0, 4), { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma: { remote_addr, rkey } } });
  completion(cq, status);
}

test(
  "a window of type 1 grants what its region's own key does not",
  windows,
  withBench((bench) => {
    const [source, target] = [bench.region(), bench.region(256, C.IBV_ACCESS_LOCAL_WRITE | C.IBV_ACCESS_MW_BIND)];
    const { a, b, sendCq, recvCq } = pair(bench);
    const mw = bench.own(c.ibv_alloc_mw(bench.pd, C.IBV_MW_TYPE_1), c.ibv_dealloc_mw);
    const bind_info = { mr: target.mr, addr: target.addr + 8n, length: 4, mw_access_flags: C.IBV_ACCESS_REMOTE_WRITE };
    const bind = (window, info) =>
      c.ibv_bind_mw(a, window, s.ibv_mw_bind.create({ send_flags: C.IBV_SEND_SIGNALED, bind_info: info }));

    const otherPd = bench.own(c.ibv_alloc_pd(bench.context), c.ibv_dealloc_pd);
    assert.equal(bind(bench.own(c.ibv_alloc_mw(otherPd, C.IBV_MW_TYPE_1), c.ibv_dealloc_mw), bind_info), C.EPERM);
    assert.equal(bind(bench.own(c.ibv_alloc_mw(bench.pd, C.IBV_MW_TYPE_2), c.ibv_dealloc_mw), bind_info), C.EINVAL);
    assert.equal(bind(mw, { length: 4 }), C.EINVAL);

    ok(bind(mw, bind_info));
    assert.equal(completion(sendCq).opcode, C.IBV_WC_BIND_MW);
    source.bytes.set(encode("pane"));
    const { rkey } = c.structAt(s.ibv_mw, mw);
    write(b, recvCq, source, target.addr + 8n, rkey);
    assert.equal(decode(target.bytes, 8, 4), "pane");
    write(b, recvCq, source, target.addr + 8n, target.rkey, C.IBV_WC_REM_ACCESS_ERR);
  }),
);

test(
  "the builders bind a window of type 2, and invalidate it",
  windows,
  withBench((bench) => {
    const [source, target] = [bench.region(), bench.region(256, C.IBV_ACCESS_LOCAL_WRITE | C.IBV_ACCESS_MW_BIND)];
    const { qp, batch, b, recvCq } = builders(bench, C.IBV_QP_EX_WITH_BIND_MW | C.IBV_QP_EX_WITH_LOCAL_INV);
    const mw = bench.own(c.ibv_alloc_mw(bench.pd, C.IBV_MW_TYPE_2), c.ibv_dealloc_mw);
    const rkey = c.ibv_inc_rkey(c.structAt(s.ibv_mw, mw).rkey);
    const info = s.ibv_mw_bind_info.create({
      mr: target.mr,
      addr: target.addr,
      length: 4,
      mw_access_flags: C.IBV_ACCESS_REMOTE_WRITE,
    });
    batch(() => c.ibv_wr_bind_mw(qp, mw, rkey, info));
    source.bytes.set(encode("pane"));
    write(b, recvCq, source, target.addr, rkey);
    assert.equal(decode(target.bytes, 0, 4), "pane");
    batch(() => c.ibv_wr_local_inv(qp, rkey));
    write(b, recvCq, source, target.addr, rkey, C.IBV_WC_REM_ACCESS_ERR);
  }),
);

test(
  "a datagram is answered through an address handle made from its completion",
  withBench((bench) => {
    const { bytes, sge, addr, lkey } = bench.region();
    const [cqA, cqB] = [bench.cq(), bench.cq()];
    const a = bench.datagramQp(cqA, {
      comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS,
      send_ops_flags: C.IBV_QP_EX_WITH_SEND,
    });
    const b = bench.datagramQp(cqB);
    postRecv(b, sge(64, 64));
    postRecv(a, sge(128, 64));
    bytes.set(encode("pingpong"));
    const builder = c.ibv_qp_to_qp_ex(a);
    c.ibv_wr_start(builder);
    c.ibv_wr_send(builder);
    c.ibv_wr_set_ud_addr(builder, bench.ah(), numberOf(b), QKEY);
    c.ibv_wr_set_sge(builder, lkey, addr, 4);
    ok(c.ibv_wr_complete(builder));
    completion(cqA);
    const wc = completion(cqB);
    assert.equal(decode(bytes, 64 + s.ibv_grh.size, 4), "ping");

    const grh = s.ibv_grh.view(bytes, 64);
    const back = s.ibv_ah_attr.create();
    ok(c.ibv_init_ah_from_wc(bench.context, 1, wc, grh, back));
    assert.deepEqual(back.grh.dgid.raw, bench.path.grh.dgid.raw);
    const ah = bench.own(c.ibv_create_ah_from_wc(bench.pd, wc, grh, 1), c.ibv_destroy_ah);
    postSend(b, sge(4, 4), { opcode: C.IBV_WR_SEND, wr: { ud: { ah, remote_qpn: wc.src_qp, remote_qkey: QKEY } } });
    assert.equal(completion(cqA).src_qp, numberOf(b));
    assert.equal(decode(bytes, 128 + s.ibv_grh.size, 4), "pong");
  }),
);

test(
  "a queue pair attaches to a multicast group, and detaches once",
  withBench((bench) => {
    const qp = bench.datagramQp(bench.cq());
    const group = s.ibv_gid.create({ raw: [0xff, 0x0e, ...Array(13).fill(0), 0x42] });
    ok(c.ibv_attach_mcast(qp, group, 0xc001));
    ok(c.ibv_detach_mcast(qp, group, 0xc001));
    assert.equal(c.ibv_detach_mcast(qp, group, 0xc001), C.EINVAL);
  }),
);

const softRoce = { skip: !name.startsWith("rxe") && "the device may have XRC and dma-buf, and so not refuse them" };

test(
  "Soft-RoCE refuses XRC, dma-buf and the experimental verbs as not supported",
  softRoce,
  withBench((bench) => {
    const O_CREAT = 0o100;
    const comp_mask = C.IBV_XRCD_INIT_ATTR_FD | C.IBV_XRCD_INIT_ATTR_OFLAGS;
    refused(
      c.ibv_open_xrcd(bench.context, s.ibv_xrcd_init_attr.create({ comp_mask, fd: -1, oflags: O_CREAT })),
      C.EOPNOTSUPP,
    );
    refused(c.ibv_open_xrc_domain(bench.context, -1, O_CREAT), C.EOPNOTSUPP);
    refused(c.ibv_reg_dmabuf_mr(bench.pd, 0, 4096, 0, -1, C.IBV_ACCESS_LOCAL_WRITE), C.EOPNOTSUPP);
    assert.equal(c.ibv_exp_query_device(bench.context, s.ibv_exp_device_attr.create()), C.ENOSYS);
    refused(c.ibv_exp_create_dct(bench.context, s.ibv_exp_dct_init_attr.create()), C.ENOSYS);
    assert.equal(c.ibv_exp_poll_cq(bench.cq(), 1, s.ibv_exp_wc.create(), s.ibv_exp_wc.size), -C.ENOSYS);
    assert.equal(c.mlx5dv_is_supported(bench.device), false);
  }),
);

testLookups();
