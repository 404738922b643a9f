import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import {
  C,
  CAP,
  completion,
  decode,
  encode,
  made,
  numberOf,
  ok,
  postSend,
  stored,
  withBench,
} from "../../support/c-level.js";
import { host } from "../../support/cm.js";
import { start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

const needsIp = { skip: host === undefined && "the device has no IPv4 address" };

function socketAddress(ip, sin_port = 0) {
  const s_addr = c.htonl(ip.split(".").reduce((sum, part) => sum * 256 + Number(part), 0));
  return s.sockaddr_in.create({ sin_family: C.AF_INET, sin_port, sin_addr: { s_addr } });
}

/** Waits for a channel's next event, asserts its type, and returns what `read` takes from it. */
function expect(channel, type, read = () => {}) {
  const event = c.structAt(s.rdma_cm_event, stored((out) => c.rdma_get_cm_event(channel, out)));
  try {
    assert.equal(c.rdma_event_str(event.event), `RDMA_CM_EVENT_${type}`);
    return read(event);
  } finally {
    ok(c.rdma_ack_cm_event(event));
  }
}

const newChannel = (bench) => bench.own(c.rdma_create_event_channel(), c.rdma_destroy_event_channel);

function newId(bench, channel, space = C.RDMA_PS_TCP) {
  return bench.own(stored((out) => c.rdma_create_id(channel, out, 0x5151n, space)), c.rdma_destroy_id);
}

/** A listener, and a client that has a route to it. */
function routed(bench) {
  const [serverChannel, first, channel] = [newChannel(bench), newChannel(bench), newChannel(bench)];
  const listener = newId(bench, serverChannel);
  ok(c.rdma_set_option(listener, C.RDMA_OPTION_ID, C.RDMA_OPTION_ID_TOS, Uint8Array.of(32), 1));
  ok(c.rdma_bind_addr(listener, socketAddress(host)));
  ok(c.rdma_listen(listener, 1));
  const client = newId(bench, first);
  ok(c.rdma_resolve_addr(client, null, socketAddress(host, c.rdma_get_src_port(listener)), 20_000));
  assert.deepEqual(expect(first, "ADDR_RESOLVED", ({ id }) => [id, c.structAt(s.rdma_cm_id, id).context]), [
    client,
    0x5151n,
  ]);
  ok(c.rdma_migrate_id(client, channel));
  ok(c.rdma_resolve_route(client, 20_000));
  expect(channel, "ROUTE_RESOLVED");
  return { serverChannel, channel, listener, client };
}

const privateText = ({ param: { conn } }, length) =>
  decode(c.bytesAt(conn.private_data, conn.private_data_len), 0, length);

test("a blocking client and server send, read and write through the rdma_verbs.h helpers", needsIp, async (t) => {
  const server = start(
    scriptCommand(runtime, new URL("cm-server.js", import.meta.url), [host], { denoFlags: ["-A"] }),
    { t },
  );
  const [, port] = await server.line(/^port (\d+)/);
  const hints = s.rdma_addrinfo.create({ ai_port_space: C.RDMA_PS_TCP });
  const info = stored((out) => c.rdma_getaddrinfo(host, port, hints, out));
  const id = stored((out) => c.rdma_create_ep(out, info, null, s.ibv_qp_init_attr.create({ cap: CAP })));
  c.rdma_freeaddrinfo(info);

  const bytes = new Uint8Array(new ArrayBuffer(128));
  const mr = made(c.rdma_reg_msgs(id, bytes, bytes.length));
  const { addr, lkey } = c.structAt(s.ibv_mr, mr);
  const sges = s.ibv_sge.array(2);
  const pieces = (length, ...offsets) => {
    offsets.forEach((offset, index) => Object.assign(sges[index], { addr: addr + BigInt(offset), length, lkey }));
    return sges[0];
  };
  const wc = s.ibv_wc.create();
  const done = (posted, wait, context) => {
    ok(posted);
    assert.deepEqual([wait(id, wc), wc.status, wc.wr_id], [1, C.IBV_WC_SUCCESS, context]);
  };
  const [sent, SIGNALED] = [c.rdma_get_send_comp, C.IBV_SEND_SIGNALED];

  ok(c.rdma_post_recvv(id, 1n, pieces(16, 0, 16), 2));
  done(c.rdma_connect(id, null), c.rdma_get_recv_comp, 1n);
  assert.equal(c.ntohs(c.rdma_get_dst_port(id)), Number(port));
  const [readAt, readKey, writeAt, writeKey] = new BigUint64Array(bytes.buffer, 0, 4);

  done(c.rdma_post_read(id, 2n, bytes.subarray(32), 8, mr, SIGNALED, readAt, Number(readKey)), sent, 2n);
  done(c.rdma_post_readv(id, 3n, pieces(4, 44, 40), 2, SIGNALED, readAt, Number(readKey)), sent, 3n);
  assert.equal(decode(bytes, 32, 16), "readableableread");
  done(
    c.rdma_post_write(id, 4n, encode("WRIT"), 4, null, SIGNALED | C.IBV_SEND_INLINE, writeAt, Number(writeKey)),
    sent,
    4n,
  );
  done(c.rdma_post_writev(id, 5n, pieces(2, 36, 38), 2, SIGNALED, writeAt + 4n, Number(writeKey)), sent, 5n);
  done(c.rdma_post_send(id, 6n, bytes.subarray(40), 8, mr, SIGNALED), sent, 6n);
  done(c.rdma_post_sendv(id, 7n, pieces(4, 32, 32), 2, SIGNALED), sent, 7n);
  assert.equal((await server.line(/^got (.*)/))[1], "readable WRITable ablereadreadread");

  assert.equal(c.rdma_post_sendv(id, null, s.ibv_sge.array(1000)[0], 1000, 0), -1);
  assert.notEqual(c.errno(), 0);
  ok(c.rdma_disconnect(id));
  ok(c.rdma_dereg_mr(mr));
  c.rdma_destroy_ep(id);
  const { code, stderr } = await server.exited;
  assert.equal(code, 0, stderr);
});

test(
  "a client with its own queue pair connects to a server with a shared receive queue",
  needsIp,
  withBench((bench) => {
    const { serverChannel, channel, listener, client } = routed(bench);
    const { bytes, sge } = bench.region();
    const cq = bench.cq();
    const qp = bench.qp(cq);
    const greeting = encode("hi there");
    const param = {
      private_data: c.addressOf(greeting),
      private_data_len: 8,
      qp_num: numberOf(qp),
      retry_count: 7,
      rnr_retry_count: 7,
    };
    ok(c.rdma_connect(client, s.rdma_conn_param.create(param)));
    const server = bench.own(
      expect(serverChannel, "CONNECT_REQUEST", (event) => {
        assert.deepEqual([event.listen_id, privateText(event, greeting.length)], [listener, "hi there"]);
        return event.id;
      }),
      c.rdma_destroy_id,
    );

    ok(c.rdma_create_srq(server, null, s.ibv_srq_init_attr.create({ attr: { max_wr: 4, max_sge: 1 } })));
    bench.own(server, c.rdma_destroy_srq);
    ok(c.rdma_create_qp(server, null, s.ibv_qp_init_attr.create({ cap: CAP, qp_type: C.IBV_QPT_RC })));
    bench.own(server, c.rdma_destroy_qp);
    const inbox = new Uint8Array(8);
    ok(c.rdma_post_recv(server, 9n, inbox, 8, bench.own(c.rdma_reg_msgs(server, inbox, 8), c.rdma_dereg_mr)));
    ok(c.rdma_accept(server, null));

    expect(channel, "CONNECT_RESPONSE");
    for (const qp_state of [C.IBV_QPS_INIT, C.IBV_QPS_RTR, C.IBV_QPS_RTS]) {
      const [attr, mask] = [s.ibv_qp_attr.create({ qp_state }), new Int32Array(1)];
      ok(c.rdma_init_qp_attr(client, attr, mask));
      ok(c.ibv_modify_qp(qp, attr, mask[0]));
    }
    ok(c.rdma_establish(client));
    expect(serverChannel, "ESTABLISHED");
    assert.deepEqual([c.rdma_notify(server, C.IBV_EVENT_COMM_EST), c.errno()], [-1, C.EISCONN]);

    const [local, peer] = [c.rdma_get_local_addr(client), c.rdma_get_peer_addr(client)].map((at) =>
      c.structAt(s.sockaddr_in, at)
    );
    assert.deepEqual([local.sin_port, peer.sin_port], [c.rdma_get_dst_port(server), c.rdma_get_src_port(listener)]);
    assert.equal(peer.sin_addr.s_addr, socketAddress(host).sin_addr.s_addr);
    const count = new Int32Array(1);
    const devices = bench.own(c.rdma_get_devices(count), c.rdma_free_devices);
    assert.ok(
      new BigUint64Array(c.bytesAt(devices, 8 * count[0]).buffer).includes(c.structAt(s.rdma_cm_id, client).verbs),
    );

    bytes.set(encode("over srq"));
    postSend(qp, sge(0, 8), { opcode: C.IBV_WR_SEND });
    completion(cq);
    assert.equal(completion(c.structAt(s.rdma_cm_id, server).recv_cq).wr_id, 9n);
    assert.equal(decode(inbox, 0, 8), "over srq");
    ok(c.rdma_disconnect(client));
    expect(serverChannel, "DISCONNECTED");
  }),
);

test(
  "a rejection carries its private data",
  needsIp,
  withBench((bench) => {
    const { serverChannel, channel, client } = routed(bench);
    ok(c.rdma_create_qp_ex(client, s.ibv_qp_init_attr_ex.create({ cap: CAP, qp_type: C.IBV_QPT_RC })));
    bench.own(client, c.rdma_destroy_qp);
    ok(c.rdma_connect(client, null));
    const server = bench.own(expect(serverChannel, "CONNECT_REQUEST", ({ id }) => id), c.rdma_destroy_id);
    ok(c.rdma_reject(server, encode("busy"), 4));
    assert.equal(expect(channel, "REJECTED", (event) => privateText(event, 4)), "busy");
  }),
);

test(
  "vendor options travel with a request, which can be rejected for them",
  needsIp,
  withBench((bench) => {
    const { serverChannel, channel, client } = routed(bench);
    ok(c.rdma_set_local_ece(client, s.ibv_ece.create({ vendor_id: 0x15b3, options: 0x8000_0005 })));
    ok(c.rdma_connect(client, s.rdma_conn_param.create({ qp_num: numberOf(bench.qp(bench.cq())) })));
    const server = bench.own(expect(serverChannel, "CONNECT_REQUEST", ({ id }) => id), c.rdma_destroy_id);
    const ece = s.ibv_ece.create();
    ok(c.rdma_get_remote_ece(server, ece));
    assert.deepEqual([ece.vendor_id, ece.options], [0x15b3, 0x8000_0005]);

    const init = s.ibv_srq_init_attr_ex.create({
      comp_mask: C.IBV_SRQ_INIT_ATTR_TYPE,
      attr: { max_wr: 4, max_sge: 1 },
    });
    ok(c.rdma_create_srq_ex(server, init));
    bench.own(server, c.rdma_destroy_srq);
    assert.equal(c.structAt(s.ibv_srq, c.structAt(s.rdma_cm_id, server).srq).pd, init.pd);

    ok(c.rdma_reject_ece(server, encode("no"), 2));
    const VENDOR_OPTION_NOT_SUPPORTED = 35;
    const rejection = expect(channel, "REJECTED", (event) => [event.status, privateText(event, 2)]);
    assert.deepEqual(rejection, [VENDOR_OPTION_NOT_SUPPORTED, "no"]);
  }),
);

test(
  "a datagram identifier joins and leaves groups, and posts with the port space's Q_Key",
  needsIp,
  withBench((bench) => {
    const channel = newChannel(bench);
    const id = newId(bench, channel, C.RDMA_PS_UDP);
    ok(c.rdma_bind_addr(id, socketAddress(host)));
    ok(c.rdma_create_qp(id, null, s.ibv_qp_init_attr.create({ cap: CAP, qp_type: C.IBV_QPT_UD })));
    bench.own(id, c.rdma_destroy_qp);

    const group = socketAddress("239.1.2.3");
    const comp_mask = C.RDMA_CM_JOIN_MC_ATTR_ADDRESS | C.RDMA_CM_JOIN_MC_ATTR_JOIN_FLAGS;
    const attr = s.rdma_cm_join_mc_attr_ex.create({ comp_mask, addr: c.addressOf(group) });
    for (const join of [() => c.rdma_join_multicast(id, group, 77n), () => c.rdma_join_multicast_ex(id, attr, 77n)]) {
      ok(join());
      assert.deepEqual(expect(channel, "MULTICAST_JOIN", ({ param: { ud } }) => [ud.private_data, ud.qp_num]), [
        77n,
        0xff_ffff,
      ]);
      ok(c.rdma_leave_multicast(id, group));
    }

    const { pd, qp } = c.structAt(s.rdma_cm_id, id);
    const ah = bench.own(c.ibv_create_ah(pd, s.ibv_ah_attr.create(bench.path)), c.ibv_destroy_ah);
    const bytes = new Uint8Array(64);
    const mr = bench.own(c.rdma_reg_msgs(id, bytes, 64), c.rdma_dereg_mr);
    bytes.set(encode("gram"), 60);
    ok(c.rdma_post_recv(id, null, bytes, 48, mr));
    ok(c.rdma_post_ud_send(id, null, bytes.subarray(60), 4, mr, 0, ah, numberOf(qp)));
    completion(c.structAt(s.rdma_cm_id, id).recv_cq);
    assert.equal(decode(bytes, s.ibv_grh.size, 4), "gram");
  }),
);
