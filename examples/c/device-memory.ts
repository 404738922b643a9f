/**
 * Device memory: a counter lives on the card itself, so a peer's atomics on it do not cross the PCI bus. Objects make
 * the queue pairs, and `rdma-ffi/c` adds what they lack.
 *
 *   deno run --allow-ffi examples/c/device-memory.ts [DEVICE]
 */
import process from "node:process";
import { openDevice, RemoteRegion } from "rdma-ffi";
import * as c from "rdma-ffi/c";
import { ibv_access_flags as access, ibv_alloc_dm_attr, ibv_mr } from "rdma-ffi/structs";

using device = openDevice(process.argv[2]);
using pd = device.createProtectionDomain();
using sendCq = device.createCompletionQueue();
using client = pd.createQueuePair({ sendCq });
using server = pd.createQueuePair({ sendCq });
client.connect(server.endpoint);
server.connect(client.endpoint);

const counter = BigUint64Array.of(100n);
const dm = c.ibv_alloc_dm(device.handle, ibv_alloc_dm_attr.create({ length: 8, log_align_req: 3 }));
if (dm === 0n) throw new Error(`${device.name} gave no device memory: errno ${c.errno()}`);
if (c.ibv_memcpy_to_dm(dm, 0, counter, 8) !== 0) throw new Error("ibv_memcpy_to_dm failed");

// The memory has no address in this process, so peers address it from 0.
const flags = access.IBV_ACCESS_ZERO_BASED | access.IBV_ACCESS_LOCAL_WRITE | access.IBV_ACCESS_REMOTE_ATOMIC;
const mr = c.ibv_reg_dm_mr(pd.handle, dm, 0, 8, flags);
if (mr === 0n) throw new Error(`ibv_reg_dm_mr failed: errno ${c.errno()}`);
const remote = new RemoteRegion({ address: 0n, length: 8, remoteKey: c.structAt(ibv_mr, mr).rkey });

for (let i = 0; i < 3; i++) console.log(`took ticket ${await client.fetchAdd(remote, 1n)}`);

if (c.ibv_memcpy_from_dm(counter, dm, 0, 8) !== 0) throw new Error("ibv_memcpy_from_dm failed");
console.log(`the card holds ${counter[0]}`);

c.ibv_dereg_mr(mr);
c.ibv_free_dm(dm);
