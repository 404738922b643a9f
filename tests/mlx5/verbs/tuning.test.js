import assert from "node:assert/strict";
import test from "node:test";
import { library } from "#source/ffi/library";
import { setVariable } from "../../support/environment.js";
import { failNext, lastArguments } from "../../support/provider.js";
import { open, rdmaError } from "../../support/verbs.js";

const { symbols: libc } = library("libc.so.6", "", {
  madvise: { parameters: ["pointer", "u64", "i32"], result: "i32" },
  mincore: { parameters: ["pointer", "u64", "pointer"], result: "i32" },
  getpagesize: { parameters: [], result: "i32" },
});
setVariable("STAND_IN_ON_DEMAND", "1");
const PAGE = libc.getpagesize();

test("prefetching maps the pages of its range, and no others", (t) => {
  const [MADV_DONTNEED, MADV_NOHUGEPAGE] = [4, 15];
  const { pd } = open(t);
  const pinned = pd.allocate(8 * PAGE, { alignment: PAGE });
  const mapped = () => {
    const pages = new Uint8Array(new ArrayBuffer(8));
    assert.equal(libc.mincore(pinned.address, 8 * PAGE, pages), 0);
    return pages.map((page) => page & 1).join("");
  };
  for (const address of [undefined, 0]) {
    const region = pd.register(pinned.bytes, { onDemand: true, address });
    for (const advice of [MADV_NOHUGEPAGE, MADV_DONTNEED]) {
      assert.equal(libc.madvise(pinned.address, 8 * PAGE, advice), 0);
    }
    region.prefetch({ offset: 8 * PAGE });
    assert.equal(mapped(), "00000000");
    region.prefetch({ offset: 2 * PAGE + 1, length: 2 * PAGE, wait: true });
    assert.equal(mapped(), "00111000");
    region.prefetch({ offset: 7 * PAGE });
    assert.equal(mapped(), "00111001");
  }
});

test("prefetching checks its region and its range, and explains a driver that cannot", (t) => {
  const { pd } = open(t);
  assert.throws(() => pd.allocate(8).prefetch(), /must be registered with onDemand/);
  const region = pd.allocate(8, { onDemand: true, localWrite: false });
  region.prefetch();
  assert.throws(() => region.prefetch({ write: true }), /must be registered with localWrite/);
  for (const range of [{ offset: 9 }, { length: 9 }, { offset: -1 }]) {
    assert.throws(() => region.prefetch(range), RangeError);
  }
  failNext("ibv_advise_mr", "EOPNOTSUPP");
  assert.throws(() => region.prefetch(), rdmaError("EOPNOTSUPP", /cannot prefetch/));
  region.close();
  assert.throws(() => region.prefetch(), rdmaError("ERR_CLOSED"));
});

test("moderation reaches the kernel as given, within the device's limits", (t) => {
  const { device, cq } = open(t);
  const { maxModerationCount, maxModerationMicroseconds } = device.query();
  assert.deepEqual([maxModerationCount, maxModerationMicroseconds], [65535, 4095]);
  for (const [count, microseconds] of [[16, 50], [65535, 4095], [0, 0]]) {
    cq.moderate({ count, microseconds });
    assert.deepEqual(lastArguments("ibv_modify_cq"), { cq_count: count, cq_period: microseconds });
  }
  assert.throws(() => cq.moderate({ count: 1, microseconds: 4096 }), /microseconds .* 4095/);
  assert.throws(() => cq.moderate({ count: 2, microseconds: 0 }), /might never see the last completions/);
  assert.throws(() => cq.moderate({ microseconds: 1 }), /count/);
  failNext("ibv_modify_cq", "EOPNOTSUPP");
  assert.throws(() => cq.moderate({ count: 1, microseconds: 1 }), rdmaError("EOPNOTSUPP", /cannot moderate/));
  cq.close();
  assert.throws(() => cq.moderate({ count: 1, microseconds: 1 }), rdmaError("ERR_CLOSED"));
});
