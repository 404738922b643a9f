// Shows what Soft-RoCE does when it repeats requests, with nothing but libibverbs. docs/soak.md describes it.
#include "faults.h"
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>

void fill(struct end *end, int slot, uint32_t length) {
  for (uint32_t i = 0; i < length; i++) end->slots[slot][i] = 1 + (i + 16 * slot) % 251;
}

// Takes the number of random rounds, and then any word to have the packets printed.
int main(int argc, char **argv) {
  int rounds = argc > 1 ? atoi(argv[1]) : 0;
  tracing = argc > 2;
  setlinebuf(stdout);
  lay_cable();
  struct utsname system;
  uname(&system);
  printf("Linux %s\n", system.release);
  run_scripts();
  tracing = false;
  if (rounds > 0) run_random(rounds);
}
