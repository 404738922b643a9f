// Lets a test hold this process's requests, make a call fail, and count calls and objects. tests/support/provider.js
// is the other end.
#include "card.h"

enum { MOST_CALLS = 64 };

bool controlled, holding;
uint8_t next_syndrome;

static struct call {
  char name[32];
  int count, error, skip;
} calls[MOST_CALLS];

static struct call *call_named(const char *name) {
  struct call *call = calls;
  while (call < calls + MOST_CALLS - 1 && call->name[0] && strcmp(call->name, name)) call++;
  if (!call->name[0]) snprintf(call->name, sizeof call->name, "%s", name);
  return call;
}

int count_call(const char *name) {
  struct call *call = call_named(name);
  call->count++;
  if (!call->error || call->skip-- > 0) return 0;
  int error = call->error;
  call->error = 0;
  return error;
}

static void set_holding(bool on) {
  holding = on;
  EACH(o) if (o->kind == QP && o->process == self) run_sends(o);
}

static int list_objects(char *reply) {
  int kinds[XRC_HANDLE + 1] = {0}, keys[INDIRECT + 1] = {0};
  EACH(o) if (o->process == self) kinds[o->kind]++, keys[o->kind == KEY ? o->key.type : 0] += o->kind == KEY;
  return sprintf(reply, "context=%d\npd=%d\nmr=%d\nmw=%d\nmkey=%d\nchannel=%d\ncq=%d\nsrq=%d\nqp=%d\nah=%d\nxrcd=%d\n",
                 kinds[CONTEXT], kinds[PD], keys[REGION], keys[WINDOW_1] + keys[WINDOW_2], keys[INDIRECT],
                 kinds[CHANNEL], kinds[CQ], kinds[SRQ], kinds[QP], kinds[AH], kinds[XRC_DOMAIN]);
}

static int obey(const char *command, char *reply) {
  static const uint8_t syndromes[] = {
    [IBV_WC_LOC_QP_OP_ERR] = MLX5_CQE_SYNDROME_LOCAL_QP_OP_ERR,
    [IBV_WC_REM_ACCESS_ERR] = MLX5_CQE_SYNDROME_REMOTE_ACCESS_ERR,
    [IBV_WC_RETRY_EXC_ERR] = MLX5_CQE_SYNDROME_TRANSPORT_RETRY_EXC_ERR,
  };
  char name[32];
  unsigned number, skip;
  if (sscanf(command, "fail %31s %u %u", name, &number, &skip) == 3) {
    call_named(name)->error = number;
    call_named(name)->skip = skip;
  } else if (sscanf(command, "status %u", &number) == 1) {
    if (number >= sizeof syndromes || !(next_syndrome = syndromes[number])) return -1;
  } else if (sscanf(command, "hold %u", &number) == 1) {
    set_holding(number);
  } else if (sscanf(command, "count %31s", name) == 1) {
    return sprintf(reply, "%d", call_named(name)->count);
  } else if (!strcmp(command, "arguments ibv_modify_cq")) {
    return sprintf(reply, "cq_count=%d\ncq_period=%d\n", last_moderation.cq_count, last_moderation.cq_period);
  } else if (!strcmp(command, "live")) {
    return list_objects(reply);
  } else if (!strcmp(command, "reset")) {
    memset(calls, 0, sizeof calls);
    next_syndrome = 0;
    set_holding(false);
  } else {
    return -1;
  }
  return 0;
}

// Returns the length of the reply, or -1 for a command that the stand-in does not have.
EXPORT int provider_control(const char *command, char *reply) {
  if (join_fabric()) return -1;
  lock();
  controlled = true;
  int length = obey(command, reply);
  unlock();
  return length;
}
