/** A DC initiator to measure with. It is apart so that only its own rows load `rdma-ffi/exp`. */
import type { SendList } from "rdma-ffi";
import { DcInitiator, DcTarget, ExpSendList } from "rdma-ffi/exp";
import { type Fixture, fixture } from "./fixture.ts";

/** A fixture whose queue pair is an initiator, and a full list of `count` signaled writes to a target. */
export function dcWrites(count: number): [Fixture, SendList] {
  const made = fixture(0);
  const { pd, cq, region, remote } = made;
  const target = new DcTarget(pd, { srq: pd.createSharedReceiveQueue(), recvCq: cq });
  const initiator = new DcInitiator(pd, { sendCq: cq });
  const to = initiator.destination(target.endpoint);
  const list = new ExpSendList(count);
  for (let i = 0; i < count; i++) list.write(i, region, 0, 8, remote).to(to);
  return [{ ...made, pairs: [initiator as unknown as Fixture["pairs"][0]] }, list as SendList];
}
