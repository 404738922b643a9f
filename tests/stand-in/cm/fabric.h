// The IP addresses of the fabric's devices, which agree with the GIDs and LIDs of the card.
#pragma once
#include <arpa/inet.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { DEVICES = 2, NO_DEVICE = -1, LOOPBACK_INDEX = 1 };

/** A device has one address of each kind. On RoCE, its version 2 GID for kind k is at index 2k + 1. */
enum kind { LINK_LOCAL, IPV4, IPV6, KINDS };

union address {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
};

static inline uint64_t guid_of(int device) { return htobe64(0x0002c90300000010 + 0x10 * device); }

static inline size_t size_of(const union address *address) {
  int family = address->any.sa_family;
  return family == AF_INET ? sizeof address->v4 : family == AF_INET6 ? sizeof address->v6 : 0;
}

/** The address as a GID: IPv4 is mapped into IPv6. */
static inline struct in6_addr ip_of(const union address *address) {
  if (address->any.sa_family != AF_INET) return address->v6.sin6_addr;
  return (struct in6_addr){.s6_addr32 = {0, 0, htonl(0xffff), address->v4.sin_addr.s_addr}};
}

static inline bool same_ip(const union address *a, const union address *b) {
  struct in6_addr first = ip_of(a), second = ip_of(b);
  return a->any.sa_family == b->any.sa_family && IN6_ARE_ADDR_EQUAL(&first, &second);
}

static inline enum kind kind_of(const union address *address) {
  return address->any.sa_family == AF_INET ? IPV4 : IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr) ? LINK_LOCAL : IPV6;
}

/** 198.18.0.1, 2001:db8::1 and fe80::GUID for the first device. */
static inline union address address_of(int device, enum kind kind) {
  union address address = {.v6.sin6_family = AF_INET6};
  if (kind == IPV4) {
    address.v4 = (struct sockaddr_in){AF_INET, 0, {htonl(0xc6120001 + device)}};
  } else if (kind == IPV6) {
    address.v6.sin6_addr = (struct in6_addr){.s6_addr32 = {htonl(0x20010db8), 0, 0, htonl(1 + device)}};
  } else {
    uint64_t halves[] = {htobe64(0xfe80ull << 48), guid_of(device)};
    memcpy(&address.v6.sin6_addr, halves, sizeof halves);
    address.v6.sin6_scope_id = LOOPBACK_INDEX;
  }
  return address;
}

static inline int owner_of(const union address *address) {
  for (int device = 0; device < DEVICES && size_of(address); device++) {
    union address own = address_of(device, kind_of(address));
    if (same_ip(&own, address)) return device;
  }
  return NO_DEVICE;
}
