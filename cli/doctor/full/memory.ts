/** The self-tests of the ways to give a device memory. */
import { carry, expect, expectBytes, expectRefusal, LENGTH, needs, type Rig, type SelfTest } from "./rig.ts";

/** Reads through a window, takes it back, and reads again. */
async function throughWindow(rig: Rig, type: 1 | 2): Promise<void> {
  const [near, far] = await rig.pair();
  const region = rig.memory(LENGTH, { bindWindows: true, remoteRead: false });
  const window = rig.pd.createMemoryWindow({ type });
  const target = rig.memory(100);
  await carry(near, far, target, rig.memory(100));
  const grant = await far.bind(window, region, { offset: 4096, length: 100, remoteRead: true });
  await near.read(target, grant);
  expectBytes("what was read", target.bytes, region.bytes.subarray(4096, 4196));
  if (type === 1) await far.bind(window, null);
  else {
    const [received] = await Promise.all([far.receive(null), near.send(null, { invalidate: grant.remoteKey })]);
    expect("the invalidated key", received.invalidatedKey, grant.remoteKey);
  }
  await expectRefusal("a read through a window that was taken back", near.read(target, grant));
}

export const memoryTests: Record<string, SelfTest> = {
  async register(rig) {
    const [near, far] = await rig.pair();
    const source = rig.memory();
    const first = rig.pd.register(new Uint8Array(LENGTH + 1).subarray(1));
    await carry(near, far, source, first);
    const second = first.reregister({ bytes: new Uint8Array(LENGTH), access: { remoteRead: true } });
    await carry(near, far, source, second);
    const copy = rig.memory();
    await near.read(copy, second.remote);
    expectBytes("what was read after registering again", copy.bytes, source.bytes);
  },

  async "windows-1"(rig) {
    needs(rig.claims("MEM_WINDOW") && rig.attributes.maxMemoryWindows > 0, "the device claims no windows of type 1");
    await throughWindow(rig, 1);
  },

  async "windows-2"(rig) {
    needs(rig.claims("MEM_WINDOW_TYPE_2A", "MEM_WINDOW_TYPE_2B"), "the device claims no windows of type 2");
    await throughWindow(rig, 2);
  },

  async "on-demand"(rig) {
    needs(rig.attributes.onDemandPaging, "the device claims no on-demand paging");
    const [near, far] = await rig.pair();
    // The target is left untouched, so that the device has to fault its pages in.
    await carry(near, far, rig.memory(LENGTH, { onDemand: true }), rig.pd.allocate(LENGTH, { onDemand: true }));
  },
};
