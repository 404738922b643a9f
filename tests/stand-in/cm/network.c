// Gives the machine the IP addresses of the fabric's devices. Sockets that use one stay on loopback.
#define _GNU_SOURCE
#include <ifaddrs.h>
#include <net/if.h>
#include <stdlib.h>

#include "fabric.h"
#include "next.h"

enum { ADDED = DEVICES * KINDS };

/** The added entries come first, and the last of them leads to the machine's own. */
struct list {
  struct ifaddrs entries[ADDED];
  union address addresses[ADDED], masks[ADDED];
};

int getifaddrs(struct ifaddrs **result) {
  struct ifaddrs *rest;
  if (NEXT(getifaddrs)(&rest)) return -1;
  struct list *list = calloc(1, sizeof *list);
  for (int index = ADDED - 1; index >= 0; index--) {
    union address *address = &list->addresses[index], *mask = &list->masks[index];
    *address = address_of(index / KINDS, index % KINDS);
    mask->any.sa_family = address->any.sa_family;
    if (kind_of(address) == IPV4) mask->v4.sin_addr.s_addr = htonl(IN_CLASSC_NET);
    else memset(&mask->v6.sin6_addr, 0xff, 8);
    list->entries[index] = (struct ifaddrs){rest, "lo", IFF_UP | IFF_RUNNING, &address->any, &mask->any};
    rest = &list->entries[index];
  }
  *result = rest;
  return 0;
}

void freeifaddrs(struct ifaddrs *entries) {
  if (entries) NEXT(freeifaddrs)(entries[ADDED - 1].ifa_next);
  free(entries);
}

/** FFI looks functions up in the C library itself. This library's handle finds ours first, and then all of those. */
void *dlopen(const char *name, int flags) {
  static Dl_info self;
  if (name && (!strcmp(name, "libc.so.6") || !strcmp(name, "libdl.so.2")) && dladdr(freeifaddrs, &self)) name = self.dli_fname;
  return NEXT(dlopen)(name, flags);
}

/** 198.18.0.1 is 127.18.0.1 to the real kernel, and back again to the program. */
static const struct sockaddr *on_loopback(const struct sockaddr *given, socklen_t length, union address *copy) {
  if (!given || length > sizeof *copy) return given;
  memcpy(copy, given, length);
  if (owner_of(copy) == NO_DEVICE) return given;
  if (kind_of(copy) == IPV4) *(uint8_t *)&copy->v4.sin_addr = IN_LOOPBACKNET;
  else copy->v6.sin6_addr = in6addr_loopback;
  return &copy->any;
}

static int off_loopback(int result, struct sockaddr *given, const socklen_t *length) {
  union address *address = (union address *)given;
  if (result || !size_of(address) || *length != size_of(address)) return result;
  bool v4 = given->sa_family == AF_INET;
  if (!v4 && !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr)) return 0;
  uint8_t *ip = v4 ? (uint8_t *)&address->v4.sin_addr : &address->v6.sin6_addr.s6_addr[12];
  if (ip[0] == IN_LOOPBACKNET && ip[1] == 18) ip[0] = 198;
  return 0;
}

int getsockname(int fd, __SOCKADDR_ARG address, socklen_t *length) {
  return off_loopback(NEXT(getsockname)(fd, address, length), address.__sockaddr__, length);
}

int getpeername(int fd, __SOCKADDR_ARG address, socklen_t *length) {
  return off_loopback(NEXT(getpeername)(fd, address, length), address.__sockaddr__, length);
}

int connect(int fd, __CONST_SOCKADDR_ARG address, socklen_t length) {
  return NEXT(connect)(fd, on_loopback(address.__sockaddr__, length, &(union address){0}), length);
}

int bind(int fd, __CONST_SOCKADDR_ARG address, socklen_t length) {
  return NEXT(bind)(fd, on_loopback(address.__sockaddr__, length, &(union address){0}), length);
}
