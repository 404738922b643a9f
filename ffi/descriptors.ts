/** Running out of file descriptors, which C libraries report as almost anything else. */

import { rlimit } from "../structs/libc.ts";
import { RdmaError } from "./error.ts";
import { errnoName, libc, O_CLOEXEC } from "./libc.ts";
import { backend } from "./runtime/mod.ts";

const RLIMIT_NOFILE = 7;

/** The most that libibverbs holds at once while it lists devices. With fewer it leaves some out, and says nothing. */
const ROOM = 4;

/** What `errno` means and what to do about it, where that is the same for every call. */
export function systemDetail(errno: number): string {
  const code = errnoName(errno);
  if (code === "ENFILE") return "the machine is out of open files. Close some, or raise `sysctl fs.file-max`";
  if (code !== "EMFILE") return libc.strerror(errno);
  const limit = rlimit.create();
  libc.getrlimit(RLIMIT_NOFILE, limit);
  return `the process is out of file descriptors, of which it may have ${limit.rlim_cur}. Close some, or raise the ` +
    "limit with `ulimit -n`, systemd's LimitNOFILE or Docker's --ulimit nofile";
}

/** The error for a system call that has just failed. */
export function systemError(call: string, errno: number = backend().errno()): RdmaError {
  return new RdmaError(systemDetail(errno), { code: errnoName(errno), call });
}

/** The error for `call` if the process cannot open `count` more descriptors now. */
export function descriptorShortage(call: string, count = ROOM): RdmaError | undefined {
  const held: number[] = [];
  let errno = 0;
  while (errno === 0 && held.length < count) {
    const fd = libc.eventfd(0, O_CLOEXEC);
    if (fd < 0) errno = backend().errno();
    else held.push(fd);
  }
  for (const fd of held) libc.close(fd);
  return errno !== 0 && /^E[MN]FILE$/.test(errnoName(errno)) ? systemError(call, errno) : undefined;
}

/** Goes before a call that remembers a failure: libibverbs looks for its plugins once, whether or not it could. */
export function requireDescriptors(call: string, count?: number): void {
  const shortage = descriptorShortage(call, count);
  if (shortage) throw shortage;
}
