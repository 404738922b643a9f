// Prints how many objects of each kind the living processes of a fabric hold, as `rdma resource show` would.
#include "card/card.h"
#include <sys/mman.h>

struct fabric *fabric;

int main(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/card", getenv("STAND_IN_FABRIC"));
  int counts[XRC_HANDLE + 1] = {0}, file = open(path, O_RDONLY);
  if (file >= 0) {
    if ((fabric = mmap(NULL, sizeof *fabric, PROT_READ, MAP_SHARED, file, 0)) == MAP_FAILED) return perror(path), 1;
    EACH(o) counts[o->kind] += holder(&fabric->processes[o->process].life) != 0;
  }
  printf("{\"ctx\":%d,\"pd\":%d,\"mr\":%d,\"cq\":%d,\"qp\":%d,\"srq\":%d,\"ah\":%d,\"xrcd\":%d}\n", counts[CONTEXT],
         counts[PD], counts[KEY], counts[CQ], counts[QP], counts[SRQ], counts[AH], counts[XRC_DOMAIN]);
}
