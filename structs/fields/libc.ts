/**
 * Field lists of the C library's structs that RDMA programs meet.
 * @ignore
 */

export const sockaddr = { sa_family: "u16", sa_data: "u8[14]" } as const;

export const sockaddr_in = {
  sin_family: "u16",
  sin_port: "u16",
  sin_addr: { s_addr: "u32" },
  sin_zero: "u8[8]",
} as const;

export const sockaddr_in6 = {
  sin6_family: "u16",
  sin6_port: "u16",
  sin6_flowinfo: "u32",
  sin6_addr: { s6_addr: "u8[16]" },
  sin6_scope_id: "u32",
} as const;

export const sockaddr_storage = { ss_family: "u16", __ss_padding: "u8[118]", __ss_align: "u64" } as const;

export const epoll_event = {
  events: "u32",
  data: { union: { ptr: "ptr", fd: "i32", u32: "u32", u64: "u64" } },
} as const;

export const dirent = { d_ino: "u64", d_off: "i64", d_reclen: "u16", d_type: "u8", d_name: "char[256]" } as const;

export const pollfd = { fd: "i32", events: "i16", revents: "i16" } as const;

export const rlimit = { rlim_cur: "u64", rlim_max: "u64" } as const;
