// The thread that tries blocked requests again. It sleeps while there are none.
#include "card.h"
#include <semaphore.h>
#include <signal.h>
#include <sys/prctl.h>
#include <time.h>

static sem_t wake, started;
static uint64_t wakes_at;
static id blocked[MAX_OBJECTS];
static bool listed[MAX_OBJECTS];
static uint32_t count;

uint64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000000ull + time.tv_nsec;
}

void retry_after(struct object *o, uint64_t nanoseconds) {
  o->qp.retry_at = now() + nanoseconds;
  if (!listed[id_of(o)]) blocked[count++] = id_of(o);
  listed[id_of(o)] = true;
  if (o->qp.retry_at >= wakes_at) return;
  wakes_at = o->qp.retry_at;
  sem_post(&wake);
}

static bool waiting(const struct object *o) { return o->kind == QP && o->process == self && o->qp.retry_at; }

// Runs what is due, and returns when the next request is.
static uint64_t run_due(void) {
  uint64_t next = UINT64_MAX;
  wakes_at = 0;
  for (uint32_t i = 0; i < count;) {
    struct object *o = at(blocked[i]);
    if (waiting(o) && o->qp.retry_at <= now()) {
      o->qp.retry_at = 0;
      run_sends(o);
    }
    if (waiting(o)) {
      next = MIN(next, o->qp.retry_at);
      i++;
    } else {
      listed[blocked[i]] = false;
      blocked[i] = blocked[--count];
    }
  }
  return wakes_at = next;
}

static void *run(void *unused) {
  prctl(PR_SET_NAME, "stand-in card");
  prctl(PR_SET_TIMERSLACK, 1000);
  pthread_mutex_lock(&fabric->processes[self].life);
  sem_post(&started);
  for (;;) {
    lock();
    uint64_t next = run_due();
    unlock();
    if (next == UINT64_MAX) sem_wait(&wake);
    else sem_clockwait(&wake, CLOCK_MONOTONIC, &(struct timespec){next / 1000000000, next % 1000000000});
  }
  return NULL;
}

int start_timers(void) {
  sem_init(&wake, 0, 0);
  sem_init(&started, 0, 0);
  // The program's signals are not for this thread.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  int error = pthread_create(&thread, NULL, run, NULL);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  while (!error && sem_wait(&started)) {}
  return error;
}
