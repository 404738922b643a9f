/** A user's program, which install.test.js compiles and runs against the installed package. */
import { type Connection, type Device, openDevice, RdmaError } from "rdma-ffi";
import { ibv_query_port } from "rdma-ffi/c";
import * as experimental from "rdma-ffi/exp";
import { ibv_port_attr, ibv_port_state } from "rdma-ffi/structs";

/** Never called. If the declarations decayed to `any`, these lines would stop being errors. */
export function mistakes(device: Device): void {
  // @ts-expect-error: a depth is a number.
  device.createCompletionQueue({ depth: "deep" });
  // @ts-expect-error: the struct has no such member.
  ibv_port_attr.create().colour;
  // @ts-expect-error: a pointer is no number.
  ibv_query_port(1, 1, null);
  // @ts-expect-error: there is no such export.
  experimental.nothing;
}

/** Never called. A message goes into the web's classes with no cast, and into what took it before. */
export async function web(peer: Connection, into?: Uint8Array): Promise<unknown[]> {
  const message = (await peer.receive({ signal: AbortSignal.timeout(1) }))!;
  const text: ReadableStream<string> = peer.readable.pipeThrough(new TextDecoderStream());
  for await (const each of peer) new Response(each);
  // @ts-expect-error: a borrowed message may be in a SharedArrayBuffer.
  new Blob([(await peer.borrow())!]);
  const plain: [ReadableStream<Uint8Array>, AsyncIterable<Uint8Array>] = [peer.readable, peer];
  await peer.readable.pipeTo(peer.writable);
  return [new Response(message), new Blob([message]), new Response(peer.readable), text, plain, peer.receive({ into })];
}

using device = openDevice();
const port = ibv_port_attr.create();
if (ibv_query_port(device.handle, 1, port) !== 0 || port.state !== ibv_port_state.IBV_PORT_ACTIVE) {
  throw new RdmaError("the port is not active", { code: "ENETDOWN", call: "ibv_query_port" });
}
if (Object.keys(experimental).length === 0) throw new Error("rdma-ffi/exp is empty");

const pd = device.createProtectionDomain();
const sendCq = device.createCompletionQueue({ depth: 16 });
const [near, far] = [pd.createQueuePair({ sendCq }), pd.createQueuePair({ sendCq })];
near.connect(far.endpoint);
far.connect(near.endpoint);

const source = pd.register(new TextEncoder().encode("sent, written"));
const target = pd.allocate(source.length, { remoteWrite: true });
await Promise.all([far.receive(target), near.send(source, { length: 4 })]);
await near.write(source, target.remote, { offset: 4, remoteOffset: 4 });
console.log(`${device.name} carried: ${new TextDecoder().decode(target.bytes)}`);
