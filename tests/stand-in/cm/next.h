#pragma once
#include <dlfcn.h>

/** The function that this library's `name` stands in front of. */
#define NEXT(name) \
  ({ \
    static __typeof__(name) *next; \
    if (!next) next = dlsym(RTLD_NEXT, #name); \
    next; \
  })
