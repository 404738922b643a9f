/**
 * Controls for the test provider that this process has loaded as libibverbs.so.1 (tests/c/).
 *
 * A provider carries requests out on local memory, between any queue pairs of the process, inside the call that posts
 * them. It checks transitions, addresses, PSNs, keys, ranges and access as a device does. It aborts, with a reason, on
 * use of a destroyed object and on destroying one that has an unacknowledged event. The fields of a failed completion
 * that verbs leaves undefined hold rubbish. A send queue's slots are freed when a later completion is polled. With
 * `rnr_retry` 7 a send waits for its receive. A full completion queue overruns, and takes its queue pairs with it.
 *
 * Devices shaped like rdma-core (tests/provider), in the order listed:
 *
 * | Name      | Is                                                                                                    |
 * | --------- | ----------------------------------------------------------------------------------------------------- |
 * | mlx5_down | InfiniBand, with its only port down                                                                   |
 * | mlx5_0    | InfiniBand. Port 1: LID 1, MTU 4096, fe80::1. Port 2: LID 2, MTU 1024, fe80::2                        |
 * | mlx5_roce | RoCE, MTU 1024. GIDs, v1 then v2: 0-1 fe80::3, 4-5 ::ffff:192.0.2.3, 8-9 2001:db8::3. Others empty    |
 * | iwarp0    | iWARP, RC only, inline limit 48. A read needs remote write on its local buffer. Otherwise as basic0   |
 * | basic0    | InfiniBand, LID 5, MTU 2048, inline limit 0. Not mlx5: no extended verbs, XRC, windows or atomics     |
 *
 * The mlx5 devices have an inline limit of 512, windows, alternate paths, on-demand paging and dma-buf (any descriptor
 * that can be mapped). The memory where MLNX_OFED keeps its experimental table faults when read. XRC, builders,
 * timestamps and mlx5dv are left to the real libmlx5 (tests/mlx5).
 *
 * Devices shaped like MLNX_OFED 4.9 (tests/ofed). The library has the legacy XRC calls and none of the newer symbols.
 * All but mlx5_roce are InfiniBand with one port and MTU 4096:
 *
 * | Name           | Is                                                                                               |
 * | -------------- | ------------------------------------------------------------------------------------------------ |
 * | mlx5_0         | Everything. Masked atomics of 4, 8, 16 and 32 bytes, whose replies are big-endian except for 8   |
 * | mlx5_roce      | The same on RoCE, MTU 1024. GIDs: 0 fe80::3, 4 ::ffff:192.0.2.3                                  |
 * | mlx5_connectib | No calc. Atomics need IBV_EXP_QP_CREATE_ATOMIC_BE_REPLY, and every reply is big-endian           |
 * | mlx4_0         | No DC or UMR. Masked atomics of 8 bytes                                                          |
 * | short_table    | Its table ends at drv_exp_post_send: no UMR slots and no lib_exp_arm_dct. Reading further faults |
 * | null_slots     | Null create_dct, lib_exp_create_mr, lib_exp_post_task and drv_exp_ibv_poll_cq                    |
 * | release_3_1    | That release's table sizes. Calling any experimental slot aborts                                 |
 * | no_table       | No experimental table                                                                            |
 *
 * Every device allows 16 SGEs, 16384 requests a queue, 65535 completions, 8 reads as initiator and 16 as responder, and
 * has 16 GID slots and the P_Keys 0xffff and 0x8012. A completion queue is granted a power of two less one.
 *
 * Calls are named as in C, inline ones too: "ibv_post_send", "ibv_create_qp_ex", "ibv_exp_arm_dct".
 *
 * Over the stand-in card (tests/stand-in/) there are {@link failNext}, {@link completeNextWith}, {@link hold},
 * {@link release}, {@link callCount}, {@link liveObjects} and {@link reset}. Its calls are the kernel's commands, so
 * every queue pair is made by "ibv_create_qp", and also "ibv_post_send", "ibv_wr_complete" and "mlx5dv_create_mkey".
 * @module
 */
import { library } from "#source/ffi/library";
import { constants } from "node:os";
import process from "node:process";

const { symbols } = library(
  process.env.STAND_IN_FABRIC ? "libcard.so" : "libibverbs.so.1",
  "Run this test with `npm test -- FILE`.",
  {
    provider_control: { parameters: [/* command */ "string", /* reply */ "pointer"], result: "i32" },
  },
);
const reply = new Uint8Array(new ArrayBuffer(8192));

function control(...words) {
  const command = words.join(" ");
  const length = symbols.provider_control(command, reply);
  if (length < 0) throw new Error(`the test provider refused "${command}"`);
  return new TextDecoder().decode(reply.subarray(0, length));
}

function parse(lines) {
  const value = (text) => /^\d+n$/.test(text) ? BigInt(text.slice(0, -1)) : /^-?\d+$/.test(text) ? Number(text) : text;
  const pairs = lines.split("\n").filter(Boolean).map((line) => line.split("="));
  return Object.fromEntries(pairs.map(([name, text]) => [name, value(text)]));
}

/** Makes a call fail once with an errno, given by name ("ENOMEM") or number, after letting `skip` calls through. */
export function failNext(call, errno, { skip = 0 } = {}) {
  control("fail", call, constants.errno[errno] ?? errno, skip);
}

/** Makes the next send request that runs complete with this `ibv_wc_status`, which stops its queue pair. */
export function completeNextWith(status) {
  control("status", status);
}

/** Keeps send requests in flight: none runs until {@link release}. A queue pair in the error state still flushes. */
export function hold() {
  control("hold", 1);
}

/** Runs the requests that {@link hold} kept back. */
export function release() {
  control("hold", 0);
}

/** Raises an `ibv_event_type` about the CQ, QP, SRQ or DC target at `address`. The object's state does not change. */
export function raiseEvent(type, address) {
  control("object-event", type, address);
}

/** Raises an `ibv_event_type` about a port, or the whole device, on the `ibv_context` at `context`. */
export function raiseDeviceEvent(type, context, port = 0) {
  control("device-event", type, context, port);
}

/** Takes a port down or brings it up, with no event. Traffic over a port that is down migrates if it can, or fails. */
export function setPort(device, port, { down }) {
  control("port", device, port, Number(down));
}

/**
 * What C received in the latest such call: scalar arguments and struct members under their C names, such as
 * `attr_mask` and `"cap.max_send_wr"`. 64-bit values and addresses are bigints, GIDs are text. Of a list, the last
 * request shows.
 * @returns {Record<string, number | bigint | string>}
 */
export function lastArguments(call) {
  return parse(control("arguments", call));
}

/** How often a call was made since {@link reset}. */
export function callCount(call) {
  return Number(control("count", call));
}

/** How many objects exist, by kind: context, pd, mr, mw, mkey, keyList, channel, cq, srq, qp, dct, ah and xrcd. */
export function liveObjects() {
  return parse(control("live"));
}

/** How many events of the object at `address` were taken and not yet acknowledged. */
export function unacknowledged(address) {
  return Number(control("unacknowledged", address));
}

/** Whether `ibv_fork_init` was called. */
export function forkInitialized() {
  return control("forked") === "1";
}

/** Forgets calls and injected failures, and releases held requests. */
export function reset() {
  control("reset");
}
