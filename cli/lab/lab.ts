import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { type Guest, startGuest } from "./guest.ts";
import type { Role } from "./init.ts";
import type { KernelFiles } from "./kernel.ts";
import { KVM_FAILED } from "./qemu.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const BOOT_LIMIT = 300_000;
/** How long a command has to end after a signal. */
const SIGNAL_GRACE = 3_000;
/** How long one host runs on after the other failed. It may be waiting for a peer that will never come. */
const PEER_GRACE = 15_000;
/** A socket's whole path must fit in 108 bytes. */
const LONGEST_TEMPORARY_PATH = 64;

const killedBy = (signal: NodeJS.Signals) => 128 + constants.signals[signal];

type Plan = Omit<Role, "host"> & { kernel: KernelFiles };

/** Boots the guests, runs the command on each, and returns the first exit code that is not 0. Leaves no guest running. */
export async function runLab({ kernel, ...plan }: Plan): Promise<number> {
  const temporary = resolve(tmpdir());
  const folder = mkdtempSync(join(temporary.length > LONGEST_TEMPORARY_PATH ? "/tmp" : temporary, "rdma-ffi-lab-"));
  const guests: Guest[] = [];
  let running = false;
  let signalled = false;

  let finish: (code: number) => void, fail: (error: unknown) => void;
  const outcome = new Promise<number>((resolve, reject) => [finish, fail] = [resolve, reject]);
  const timers: ReturnType<typeof setTimeout>[] = [];
  const after = (delay: number, action: () => void) => timers.push(setTimeout(action, delay));

  const handlers = SIGNALS.map((signal) => {
    const handler = () => {
      if (!running || signalled) return finish(killedBy(signal));
      signalled = true;
      for (const guest of guests) guest.signal(signal);
      after(SIGNAL_GRACE, () => finish(killedBy(signal)));
    };
    process.on(signal, handler);
    return () => process.off(signal, handler);
  });
  const onOutputError = (error: NodeJS.ErrnoException) =>
    error.code === "EPIPE" ? finish(killedBy("SIGPIPE")) : fail(error);
  process.stdout.on("error", onOutputError);
  process.stderr.on("error", onOutputError);

  async function runCommand(): Promise<number> {
    after(BOOT_LIMIT, () => running || fail(new Error(`the virtual machine did not boot in ${BOOT_LIMIT / 1000} s`)));
    await Promise.all(guests.map((guest) => guest.ready));
    running = true;
    let firstFailure = 0;
    await Promise.all(guests.map(async (guest, index) => {
      const code = await guest.run();
      if (code === 0 || firstFailure !== 0) return;
      firstFailure = code;
      after(PEER_GRACE, () => {
        console.error(`rdma-ffi lab: host ${index + 1} exited with ${code}, so the other host was stopped`);
        finish(code);
      });
    }));
    return firstFailure;
  }

  try {
    for (let host = 1; host <= plan.hosts; host++) guests.push(await startGuest({ ...plan, host }, kernel, folder));
    runCommand().then(finish!, onOutputError);
    return await outcome;
  } catch (error) {
    if (running || !plan.kvm || !KVM_FAILED.test((error as Error).message)) throw error;
  } finally {
    await Promise.all(guests.map((guest) => guest.stop()));
    timers.forEach(clearTimeout);
    for (const remove of handlers) remove();
    if (running) process.stdin.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
  console.error("rdma-ffi lab: this machine's KVM cannot run the kernel, so it is emulated");
  return await runLab({ ...plan, kernel, kvm: false });
}
