// The file that a fabric's processes share, and the table of objects in it.
#include "card.h"
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>

// Numbers below this are special to InfiniBand or to libmlx5, for which key 0x100 ends a receive's list.
enum { FIRST_ID = 0x20, SPINS = 300 };

struct fabric *fabric;
uint16_t self;
enum card card;

static void init_mutex(pthread_mutex_t *mutex) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(mutex, &attributes);
}

void lock(void) {
  // A request holds the lock for less time than it takes to sleep and wake.
  for (int spin = 0; spin < SPINS && holder(&fabric->lock); spin++) {
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
  }
  if (pthread_mutex_lock(&fabric->lock) == EOWNERDEAD) pthread_mutex_consistent(&fabric->lock);
}

void unlock(void) { pthread_mutex_unlock(&fabric->lock); }

// A process's timer thread holds `life` for good, and the kernel lets go of it however the process ends. So a process
// id that has been given to somebody else is never written to.
bool alive(uint16_t process) { return process == self || holder(&fabric->processes[process].life); }

static void bury_the_dead(void) {
  EACH(o) if (o->kind == CONTEXT && !alive(o->process)) release_context(o);
}

static void leave_in_child(void) {
  self = 0;
  forget_descriptors();
}

static int map_fabric(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/card", getenv("STAND_IN_FABRIC"));
  int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  if (file < 0) return errno;
  flock(file, LOCK_EX);
  struct fabric *mapped =
    ftruncate(file, sizeof *fabric) ? MAP_FAILED : mmap(NULL, sizeof *fabric, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  int error = mapped == MAP_FAILED ? errno : 0;
  if (!error) {
    madvise(mapped, sizeof *fabric, MADV_RANDOM);
    if (!mapped->ready) init_mutex(&mapped->lock);
    mapped->ready = true;
    fabric = mapped;
    const char *mode = getenv("STAND_IN_CARD") ?: "";
    card = !strcmp(mode, "hollow") ? HOLLOW : !strcmp(mode, "late") ? LATE : PROMPT;
    pthread_atfork(NULL, NULL, leave_in_child);
  }
  flock(file, LOCK_UN);
  close(file);
  // Only now, since that may have been the process's last descriptor.
  if (!error) read_devices();
  return error;
}

static int take_place(void) {
  // Where Yama is on, only a parent could otherwise reach this process's memory.
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
  lock();
  bury_the_dead();
  uint16_t place = 1;
  while (place < MAX_PROCESSES && alive(place)) place++;
  int error = EMFILE;
  if (place < MAX_PROCESSES) {
    fabric->processes[place].pid = getpid();
    init_mutex(&fabric->processes[place].life);
    self = place;
    if ((error = start_timers())) self = 0;
  }
  unlock();
  return error;
}

int join_fabric(void) {
  static pthread_mutex_t joining = PTHREAD_MUTEX_INITIALIZER;
  pthread_mutex_lock(&joining);
  int error = fabric ? 0 : map_fabric();
  if (!error && !self) error = take_place();
  pthread_mutex_unlock(&joining);
  return error;
}

// Places are taken in turn, so that a stale number or key names nothing for as long as possible.
struct object *create(enum kind kind, const struct object *context) {
  for (int tries = 0; tries < MAX_OBJECTS; tries++) {
    fabric->last = fabric->last < FIRST_ID || fabric->last == MAX_OBJECTS - 1 ? FIRST_ID : fabric->last + 1;
    struct object *o = at(fabric->last);
    if (o->kind != FREE) continue;
    fabric->top = MAX(fabric->top, fabric->last);
    memset(o, 0, sizeof *o);
    o->process = self;
    o->context = id_of(context ?: o);
    o->device = context ? context->device : 0;
    o->kind = kind;
    return o;
  }
  return NULL;
}

struct object *find(enum kind kind, id i) { return i <= fabric->top && at(i)->kind == kind ? at(i) : NULL; }

struct object *owned(enum kind kind, id i, const struct object *context) {
  struct object *o = find(kind, i);
  return o && o->context == id_of(context) ? o : NULL;
}

void use(struct object *user, struct object *used) {
  if (!used) return;
  id *slot = user->uses;
  while (*slot) slot++;
  *slot = id_of(used);
  used->users++;
}

void release(struct object *o) {
  if (efa) efa_release(o);
  if ((o->kind == CONTEXT || o->kind == CHANNEL) && o->process == self && o->pipe) close(o->pipe);
  if (o->kind == QP && o->qp.type == IBV_QPT_UD) {
    for (int i = 0; i < MAX_MEMBERS; i++) {
      if (fabric->members[i].qp == id_of(o)) fabric->members[i].qp = 0;
    }
  }
  if (o->kind == DEVICE_MEMORY && o->process == self) munmap(o->dm.mapped, o->dm.length);
  o->kind = FREE;
  for (int i = 0; i < 4 && o->uses[i]; i++) {
    struct object *used = at(o->uses[i]);
    // An XRC target belongs to no context, and lasts as long as any handle to it.
    if (--used->users == 0 && used->kind == QP && !used->context) release(used);
  }
}

void release_context(struct object *context) {
  EACH(o) if (o->kind != FREE && o != context && o->context == id_of(context)) release(o);
  release(context);
}
