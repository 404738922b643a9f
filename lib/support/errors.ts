/** Turns what C reports into errors that say what to do. */

import { RdmaError } from "../../ffi/error.ts";
import { Errno, errnoName, libc } from "../../ffi/libc.ts";
import { backend } from "../../ffi/runtime/mod.ts";
import { rlimit } from "../../structs/libc.ts";

/** Advice for the errno values that a call can be expected to give. Lazy, because some of it takes a query. */
export type Advice = Record<string, string | (() => string | undefined) | undefined>;

const UNSUPPORTED = "the device or its driver does not support this";
const GENERAL: Advice = {
  EOPNOTSUPP: UNSUPPORTED,
  ENOSYS: UNSUPPORTED,
  EIO: "the device has been removed or reset; close it and open it again",
  EMFILE: "the process is out of file descriptors; raise `ulimit -n`",
  EBUSY: "an object made through rdma-ffi/c still uses this one; destroy that first",
};

/** The error for a call that failed with `errno`. Some providers negate it, and some leave it at 0. */
export function failure(call: string, errno: number, advice: Advice = {}, index?: number): RdmaError {
  const value = Math.abs(errno) || Errno.EINVAL;
  const code = errnoName(value);
  const known = advice[code];
  const detail = (typeof known === "function" ? known() : known) ?? GENERAL[code] as string ?? libc.strerror(value);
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

/** Advice for a call that pins memory. `wanted` says how much was asked for, and `otherCause` what else to suspect. */
export function memlockAdvice(wanted: string, otherCause = ""): Advice {
  const explain = (): string => {
    const limit = rlimit.create();
    libc.getrlimit(RLIMIT_MEMLOCK, limit);
    if (BigInt.asIntN(64, limit.rlim_cur) === -1n) {
      return `no room for ${wanted}. The memlock limit is unlimited, so ${
        otherCause || "the device or the system has run out"
      }`;
    }
    return `cannot pin ${wanted}. The memlock limit is ${limit.rlim_cur} bytes, for all that the process pins. ` +
      "Raise it with `ulimit -l unlimited`, in /etc/security/limits.conf, with systemd's LimitMEMLOCK=infinity, " +
      "or with Docker's --ulimit memlock=-1";
  };
  // A limit of 0 gives EPERM.
  return { ENOMEM: explain, EPERM: explain };
}
