/** Turns what C reports into errors that say what to do. */

import { systemDetail } from "../../ffi/descriptors.ts";
import { RdmaError } from "../../ffi/error.ts";
import { Errno, errnoName, libc, readText } from "../../ffi/libc.ts";
import { backend } from "../../ffi/runtime/mod.ts";
import { rlimit } from "../../structs/libc.ts";

/** Advice for the errno values that a call can be expected to give. Lazy, because some of it takes a query. */
export type Advice = Record<string, string | (() => string | undefined) | undefined>;

const UNSUPPORTED = "the device or its driver does not support this";

/** The kernel says `EAGAIN` when an object or a context would pass the limit of the process's control group. */
function cgroupAdvice(): string | undefined {
  const group = /^0::(.*)$/m.exec(readText("/proc/self/cgroup") ?? "")?.[1].split("/") ?? [];
  for (; group.length > 0; group.pop()) {
    const file = `/sys/fs/cgroup${group.join("/")}/rdma.max`;
    const limits = readText(file)?.split("\n").filter((line) => /=\d/.test(line)).join("; ");
    if (limits) return `this process's control group limits RDMA objects (${limits}). Close some, or raise ${file}`;
  }
}

const GENERAL: Advice = {
  EOPNOTSUPP: UNSUPPORTED,
  ENOSYS: UNSUPPORTED,
  EIO: "the device has been removed or reset; close it and open it again",
  ENODEV: "the device has been removed; close it, and open it again once it is back",
  ENOMEM: "the device or the kernel has no room for another of these. Close some; `rdma resource` counts them, and " +
    "device.query() has the limits",
  EAGAIN: cgroupAdvice,
  EACCES: "the kernel refused the command. A device works only in the process that opened it, with the same user " +
    "and privileges; an SELinux or seccomp policy can also forbid it",
  EPERM: "the kernel does not permit this process to do that. It may need a capability such as CAP_NET_RAW",
  EBUSY: "an object made through rdma-ffi/c still uses this one; destroy that first",
};

/** The error for a call that failed with `errno`. Some providers negate it, and some leave it at 0. */
export function failure(call: string, errno: number, advice: Advice = {}, index?: number): RdmaError {
  const value = Math.abs(errno) || Errno.EINVAL;
  const code = errnoName(value);
  const say = (known: Advice[string]): string | undefined => typeof known === "function" ? known() : known;
  const detail = say(advice[code]) ?? say(GENERAL[code]) ??
    (/^E[MN]FILE$/.test(code)
      ? systemDetail(value)
      : `${systemDetail(value)}. The driver may say more in \`sudo dmesg\`, and \`rdma-ffi doctor\` checks the set-up`);
  return new RdmaError(detail, { code, call, index });
}

/** Checks the result of a call that returns 0, or else an errno value or -1 with errno set. */
export function succeeded(call: string, result: number, advice?: Advice): void {
  if (result !== 0) throw failure(call, result === -1 ? backend().errno() : result, advice);
}

/** Checks the result of a call that returns a pointer, or NULL with errno set. */
export function created(call: string, handle: bigint, advice?: Advice): bigint {
  if (handle === 0n) throw failure(call, backend().errno(), advice);
  return handle;
}

/** Checks the result of a destroy call. Objects of a removed device are gone already, which is no failure. */
export function destroyed(call: string, result: number): void {
  if (Math.abs(result === -1 ? backend().errno() : result) !== Errno.EIO) succeeded(call, result);
}

/** The error for a feature that is not there, found out without calling C. */
export function unsupported(call: string, detail: string): RdmaError {
  return new RdmaError(detail, { code: "EOPNOTSUPP", call });
}

/** The error for use of a closed object, and for work that its closing ended. */
export function closedError(call: string, what: string): RdmaError {
  return new RdmaError(`${what} is closed`, { code: "ERR_CLOSED", call });
}

const RLIMIT_MEMLOCK = 8;
const CAP_IPC_LOCK = 14n;

/** The process's limit on pinned memory and how much it has pinned, in bytes, unless it is free of any limit. */
function memlock(): { limit: number; pinned: number } | undefined {
  const limit = rlimit.create();
  libc.getrlimit(RLIMIT_MEMLOCK, limit);
  if (BigInt.asIntN(64, limit.rlim_cur) === -1n) return undefined;
  const status = readText("/proc/self/status") ?? "";
  const privileged = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`) >> CAP_IPC_LOCK & 1n;
  // The capability lifts the limit only in the first user namespace, the one that maps every user.
  if (privileged && readText("/proc/self/uid_map")?.endsWith("4294967295")) return undefined;
  return { limit: Number(limit.rlim_cur), pinned: 1024 * Number(/^VmPin:\s*(\d+)/m.exec(status)?.[1] ?? 0) };
}

/** More than any queue pins. */
const LARGEST_QUEUE = 2 ** 28;

/**
 * Advice for a call that pins up to `bytes` of memory. `wanted` says what was asked for, and `otherCause` what else to
 * suspect.
 */
export function memlockAdvice(wanted: string, otherCause = "", bytes = LARGEST_QUEUE): Advice {
  const pinning = (): string | undefined => {
    const found = memlock();
    // Whole pages are pinned, at both ends.
    if (!found || found.pinned + bytes + 2 * libc.getpagesize() <= found.limit) return undefined;
    return `cannot pin ${wanted}. The memlock limit is ${found.limit} bytes, for all that the process pins` +
      `${found.pinned > 0 ? `, and ${found.pinned} are in use` : ""}. Raise it with \`ulimit -l unlimited\`, in ` +
      "/etc/security/limits.conf, with systemd's LimitMEMLOCK=infinity, or with Docker's --ulimit memlock=-1" +
      (otherCause && `. Besides, ${otherCause}`);
  };
  const other = otherCause || "the device or the system has run out";
  // A limit of 0 gives EPERM.
  return {
    ENOMEM: () => pinning() ?? `no room for ${wanted}. The memlock limit is not the cause, so ${other}`,
    EPERM: pinning,
  };
}
