import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { cmSymbols, librdmacm } from "#source/ffi/cm/library";
import { isMlnxOfed } from "#source/ffi/exp/mlnx-ofed";
import { libmlx5, mlx5Symbols } from "#source/ffi/exp/library";
import { legacySymbols, libibverbs, verbsSymbols } from "#source/ffi/verbs/library";

const fixture = (name) => JSON.parse(readFileSync(new URL(`../../fixtures/${name}.json`, import.meta.url), "utf8"));

test("every call of the manual is exported under its C name", () => {
  const names = Object.values(fixture("manual-calls").sections).flat();
  assert.equal(names.length, 123);
  assert.deepEqual(names.filter((name) => typeof c[name] !== "function"), []);
});

test("every symbol that is bound resolves in the system's libraries", {
  skip: isMlnxOfed() && "this machine has MLNX_OFED's library, not rdma-core's",
}, () => {
  for (const [library, table] of [[libibverbs, verbsSymbols], [librdmacm, cmSymbols], [libmlx5, mlx5Symbols]]) {
    assert.deepEqual(Object.keys(table).filter((symbol) => !library.has(symbol)), []);
  }
  assert.deepEqual(Object.keys(legacySymbols).filter((symbol) => libibverbs.has(symbol)), []);
});

test("the legacy XRC calls are bound with MLNX_OFED's prototypes", () => {
  const { calls } = fixture("mlnx-ofed-4.9-abi");
  const kindOf = (type) => type.startsWith("ptr") ? "pointer" : type;
  for (const [name, signature] of Object.entries(legacySymbols)) {
    assert.deepEqual(signature, { parameters: calls[name].args.map(kindOf), result: kindOf(calls[name].ret) }, name);
  }
});

test("the string helpers return the library's text", () => {
  assert.equal(c.ibv_node_type_str(s.ibv_node_type.IBV_NODE_CA), "InfiniBand channel adapter");
  assert.equal(c.ibv_port_state_str(s.ibv_port_state.IBV_PORT_ACTIVE), "active");
  assert.equal(c.ibv_event_type_str(s.ibv_event_type.IBV_EVENT_PORT_ERR), "port error");
  assert.equal(c.ibv_wc_status_str(s.ibv_wc_status.IBV_WC_REM_ACCESS_ERR), "remote access error");
  assert.equal(c.ibv_wc_status_str(999), "unknown");
  for (const [name, value] of Object.entries(s.rdma_cm_event_type)) assert.equal(c.rdma_event_str(value), name);
});

test("ibv_inc_rkey wraps within the low byte", () => {
  assert.deepEqual([0x100, 0x1ff, 0xffff_fffe, 0xffff_ffff].map(c.ibv_inc_rkey), [
    0x101,
    0x100,
    0xffff_ffff,
    0xffff_ff00,
  ]);
});

test("the byte-order helpers reverse the bytes, and stay unsigned", () => {
  assert.deepEqual([c.htons(0x12f4), c.ntohs(0xf412)], [0xf412, 0x12f4]);
  assert.deepEqual([c.htonl(0x1234_56f8), c.ntohl(0xf856_3412)], [0xf856_3412, 0x1234_56f8]);
  assert.equal(c.htobe64(0x0102_0304_0506_07f8n), 0xf807_0605_0403_0201n);
  assert.equal(c.be64toh(0xf807_0605_0403_0201n), 0x0102_0304_0506_07f8n);
});

test("an address leads back to the same memory, also after a collection", () => {
  const [first, second] = s.ibv_sge.array(2);
  const wr = s.ibv_send_wr.create();
  const small = new Uint8Array(8);
  const addresses = [second, wr.wr.rdma, small.subarray(3)].map((memory) => c.addressOf(memory));
  globalThis.gc();
  c.structAt(s.ibv_sge, addresses[0]).lkey = 7;
  c.bytesAt(addresses[1], 1)[0] = 8;
  c.bytesAt(addresses[2], 1)[0] = 9;
  assert.deepEqual([second.lkey, wr.wr.rdma.remote_addr, small[3]], [7, 8n, 9]);
  assert.equal(addresses[0] - c.addressOf(first), 16n);
});

test("NULL and other things that are no address are refused before they are read", () => {
  assert.throws(() => c.structAt(s.ibv_mr, 0n), { name: "TypeError", message: /NULL/ });
  assert.throws(() => c.bytesAt(4096, 1), { name: "TypeError", message: /address must be a bigint/ });
  assert.throws(() => c.bytesAt(4096n, -1), { name: "RangeError", message: /length/ });
  assert.throws(() => c.addressOf({}), TypeError);
  assert.equal(c.bytesAt(0n, 0).length, 0);
});
