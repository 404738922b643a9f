/** The C library. Files are read through it too, because on Deno that needs no permission beyond `--allow-ffi`. */

import { dirent } from "../structs/libc.ts";
import { library } from "./library.ts";
import { backend, LIBC } from "./runtime/mod.ts";

/** The errno values that this package tests for or sets. They are the same on x86-64 and arm64. */
export const Errno = {
  EPERM: 1,
  ENOENT: 2,
  EINTR: 4,
  EIO: 5,
  EAGAIN: 11,
  ENOMEM: 12,
  EACCES: 13,
  ENODEV: 19,
  EINVAL: 22,
  ENOSYS: 38,
  EOPNOTSUPP: 95,
} as const;

export const O_CLOEXEC = 0o2000000;
export const O_NONBLOCK = 0o4000;
const [F_GETFL, F_SETFL] = [3, 4];

/** The functions of the C library that this package calls. */
export const libc = library(LIBC, "rdma-ffi needs Linux with glibc.", {
  access: { parameters: [/* path */ "string", /* mode */ "i32"], result: "i32" },
  basename: { parameters: [/* path */ "pointer"], result: "string" },
  close: { parameters: [/* fd */ "i32"], result: "i32" },
  closedir: { parameters: [/* dirp */ "pointer"], result: "i32" },
  epoll_create1: { parameters: [/* flags */ "i32"], result: "i32" },
  epoll_ctl: { parameters: [/* epfd */ "i32", /* op */ "i32", /* fd */ "i32", /* event */ "pointer"], result: "i32" },
  eventfd: { parameters: [/* initval */ "u32", /* flags */ "i32"], result: "i32" },
  fcntl: { parameters: [/* fd */ "i32", /* cmd */ "i32", /* arg */ "i32"], result: "i32" },
  getenv: { parameters: [/* name */ "string"], result: "string" },
  getpagesize: { parameters: [], result: "i32" },
  getrlimit: { parameters: [/* resource */ "i32", /* rlim */ "pointer"], result: "i32" },
  if_indextoname: { parameters: [/* ifindex */ "u32", /* ifname */ "pointer"], result: "string" },
  open: { parameters: [/* path */ "string", /* flags */ "i32", /* mode */ "u32"], result: "i32" },
  opendir: { parameters: [/* name */ "string"], result: "pointer" },
  readdir: { parameters: [/* dirp */ "pointer"], result: "pointer" },
  read: { parameters: [/* fd */ "i32", /* buf */ "pointer", /* count */ "u64"], result: "i64" },
  sched_yield: { parameters: [], result: "i32" },
  strerror: { parameters: [/* errnum */ "i32"], result: "string" },
  write: { parameters: [/* fd */ "i32", /* buf */ "pointer", /* count */ "u64"], result: "i64" },
  epoll_wait: {
    parameters: [/* epfd */ "i32", /* events */ "pointer", /* maxevents */ "i32", /* timeout */ "i32"],
    result: "i32",
    fast: true,
  },
}).symbols;

/** The name of an errno value, such as `"ENOMEM"`. */
export function errnoName(value: number): string {
  const named = ([, number]: [string, number]): boolean => number === value;
  const all = Object.entries(process.getBuiltinModule("node:os").constants.errno);
  return (Object.entries(Errno).find(named) ?? all.find(named))?.[0] ?? `E${value}`;
}

/** Makes reads of `fd` fail with `EAGAIN` instead of waiting. */
export function setNonBlocking(fd: number): void {
  libc.fcntl(fd, F_SETFL, libc.fcntl(fd, F_GETFL, 0) | O_NONBLOCK);
}

/** The first 4 KiB of a file, trimmed, or undefined if it cannot be read. */
export function readText(path: string): string | undefined {
  const fd = libc.open(path, O_CLOEXEC, 0);
  if (fd < 0) return undefined;
  const bytes = new Uint8Array(4096);
  const length = Number(libc.read(fd, bytes, bytes.length));
  libc.close(fd);
  return length < 0 ? undefined : new TextDecoder().decode(bytes.subarray(0, length)).trim();
}

/** The names in a folder, sorted, without those that begin with a dot. None if it cannot be read. */
export function listFolder(path: string): string[] {
  const folder = libc.opendir(path);
  if (folder === 0n) return [];
  const names: string[] = [];
  // An entry is only as long as its name, so it is read as a C string and not as the whole struct.
  for (let entry = libc.readdir(folder); entry !== 0n; entry = libc.readdir(folder)) {
    names.push(libc.basename(entry + BigInt(dirent.offsetOf("d_name")))!);
  }
  libc.closedir(folder);
  return names.filter((name) => !name.startsWith(".")).sort();
}

/** 0 if `path` exists (and, with `write`, may be read and written), and otherwise the errno that says why not. */
export function accessError(path: string, write = false): number {
  return libc.access(path, write ? 6 : 0) === 0 ? 0 : backend().errno();
}
