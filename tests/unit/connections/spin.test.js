import assert from "node:assert/strict";
import { test } from "node:test";
import { Spin } from "#source/lib/connections/device/spin";

/** Spins in vain once for each of `sleeps`, with turns of `turn` milliseconds, and gives how long each spin lasted. */
function spins(turn, sleeps) {
  const spin = new Spin();
  let now = 0;
  return sleeps.map((sleep) => {
    const began = now;
    spin.stirred = true;
    while (spin.goesOn(now)) now += turn;
    const lasted = now - began;
    spin.slept(now, true);
    spin.woke(now += sleep);
    return Number(lasted.toPrecision(2));
  });
}

test("brief sleeps double the spin up to 0.8 ms, and long ones halve it", () => {
  const sleeps = [0.5, 0.5, 0.5, 0.5, 0.5, 1, 1, 1, 1, 1, 1];
  assert.deepEqual(spins(0.0001, sleeps), [0.05, 0.1, 0.2, 0.4, 0.8, 0.8, 0.4, 0.2, 0.1, 0.05, 0.05]);
});

test("on a slow CPU the spin, and what counts as a brief sleep, are longer in proportion", () => {
  assert.deepEqual(spins(0.01, [5, 5, 20, 20, 20]), [0.64, 1.3, 2.6, 1.3, 0.64]);
});
