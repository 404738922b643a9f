/** Structs of the C library that only this package's own code uses. The entry does not export them. */

import * as libc from "./fields/libc.ts";
import { struct } from "./struct.ts";
import type { Struct } from "./types.ts";

export const dirent: Struct<typeof libc.dirent> = struct("dirent", libc.dirent);
export const epoll_event: Struct<typeof libc.epoll_event> = struct("epoll_event", libc.epoll_event, "x64");
export const pollfd: Struct<typeof libc.pollfd> = struct("pollfd", libc.pollfd);
export const rlimit: Struct<typeof libc.rlimit> = struct("rlimit", libc.rlimit);
