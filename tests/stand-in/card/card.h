// What the parts of the stand-in share. All objects of all processes are in one mapped file, under one lock. A request
// is carried out by the process that posted it, which reaches into its peer's memory as a card would.
#pragma once
#define _GNU_SOURCE
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <infiniband/mlx5dv.h>
#include <infiniband/verbs.h>
#include <linux/futex.h>
#include <pthread.h>
#include <rdma/ib_user_verbs.h>
#include <rdma/mlx5-abi.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

enum {
  DEVICES = 2,
  GID_SLOTS = 8,
  PORT_MTU = 4096,
  MAX_PROCESSES = 256,
  MAX_OBJECTS = 1 << 16,
  MAX_MEMBERS = 1024,
  MAX_QUEUE = 1 << 15,
  MAX_CQE = (1 << 22) - 1,
  MAX_READS = 16,
  MAX_SEND_ENTRY = 1024,
  MAX_RECEIVE_ENTRY = 512,
  MAX_SEGMENTS = MAX_SEND_ENTRY / 16,
  BLOCK = 64,
  SCATTER_BYTES = 32, // As much data as fits inside a completion.
  NO_QP = 0xffffff,
  MASK24 = 0xffffff,
  NULL_KEY = 0x700, // Discards what is written, and reads as zeroes.
  DEVICE_MEMORY_BYTES = 1 << 17,
  MAX_COUNTERS = 8,
  LOG_TABLE_SIZE = 2,
  HASH_KEY_BYTES = 40,
  MAX_RATE = 100000000,
};

// An object's place in the table. It serves as its handle, its QP or SRQ number and the index of its key. 0 is none.
typedef uint32_t id;

enum kind { FREE, CONTEXT, PD, KEY, AH, CHANNEL, CQ, SRQ, QP, FLOW, COUNTERS, ACTION, TABLE, DEVICE_MEMORY, XRC_DOMAIN, XRC_HANDLE };
enum key_type { REGION, WINDOW_1, WINDOW_2, INDIRECT };
enum { QPT_DCI = 0x100, QPT_DCT, QPT_WORK_QUEUE };

struct key {
  enum key_type type;
  id pd;
  uint32_t qp_number, access;
  uint8_t tag;
  bool unbound, remote_invalidate;
  uint64_t start, length, address;
  uint32_t capacity, entries;
};

// A piece of a window or an indirect key. A key whose pieces are shorter than itself repeats them, `stride` further on.
struct piece {
  uint32_t key, length, stride;
  uint64_t address;
};

struct cq {
  uint64_t buffer, record;
  uint32_t entries, entry_size, produced, consumed, after_solicited, notified;
  id channel;
  enum { UNARMED, ARMED_SOLICITED, ARMED } armed;
  bool overrun, ignore_overrun;
  uint32_t in_ring[2]; // On EFA, how many each of its two rings has been given.
};

// A queue pair's receive ring, or a shared queue's list.
struct receives {
  uint64_t buffer, record;
  uint32_t entries, shift, user_index;
  uint16_t posted, taken, next;
  id pd, cq;
};

struct srq {
  struct receives list;
  uint32_t limit, max_sge;
  uint64_t xrc_domain;
};

struct qp {
  uint32_t type, flags;
  bool signal_all, established;
  id pd, send_cq, srq;
  struct receives ring;
  uint64_t send_buffer, dc_key, xrc_domain;
  uint32_t send_blocks;
  uint16_t next_block;
  uint8_t timeouts, rnr_naks;
  uint64_t blocked_since, retry_at;
  struct ib_uverbs_modify_qp attr;
  id table; // Of the work queues among which it spreads packets.
  uint32_t hashed;
  uint8_t hash_key[HASH_KEY_BYTES];
  struct ibv_qp_cap granted;
};

// A rule is bits that the start of a frame must have: Ethernet, then IPv4 without options, then two ports.
struct flow {
  uint8_t value[38], mask[38];
  uint16_t priority;
  bool drops;
  id counters;
};

struct counters {
  uint64_t packets, bytes;
  uint8_t shown[MAX_COUNTERS];
};

struct dm {
  uint64_t start, length;
  void *mapped;
};

struct object {
  enum kind kind;
  uint16_t process, device;
  id context, uses[4];
  uint32_t users, events;
  uint64_t user_handle;
  int descriptor; // The one with which a context was opened. Copies of it are known by `inode`.
  uint64_t inode;
  union {
    struct flow flow;
    struct counters counters;
    struct dm dm;
    uint32_t table_size; // Its work queues are what it uses.
    int pipe; // A context's asynchronous events, or a channel's notifications.
    uint64_t xrc_domain;
    uint32_t handles[DEVICES + 2]; // On EFA, how many address handles of each number a domain has.
    uint16_t handle_number;
    struct key key;
    struct cq cq;
    struct srq srq;
    struct qp qp;
  };
};

struct process {
  pid_t pid;
  pthread_mutex_t life;
};

struct member {
  id qp;
  union ibv_gid group;
};

struct fabric {
  pthread_mutex_t lock;
  bool ready;
  id last, top;
  uint8_t tag;
  struct process processes[MAX_PROCESSES];
  struct member members[MAX_MEMBERS];
  struct object objects[MAX_OBJECTS];
  struct piece pieces[MAX_OBJECTS][MAX_SEGMENTS];
};

struct device {
  __be64 guid;
  uint16_t lid;
  union ibv_gid gids[GID_SLOTS];
  bool version2[GID_SLOTS];
};

// fabric.c
extern struct fabric *fabric;
extern uint16_t self;
extern enum card { PROMPT, LATE, HOLLOW } card;
int join_fabric(void);
void lock(void);
void unlock(void);
bool alive(uint16_t process);
struct object *create(enum kind, const struct object *context);
struct object *find(enum kind, id);
struct object *owned(enum kind, id, const struct object *context);
void use(struct object *user, struct object *used);
void release(struct object *);
void release_context(struct object *);
static inline struct object *at(id i) { return &fabric->objects[i]; }
static inline id id_of(const struct object *o) { return o - fabric->objects; }
static inline pid_t holder(pthread_mutex_t *m) { return __atomic_load_n(&m->__data.__lock, __ATOMIC_RELAXED) & FUTEX_TID_MASK; }
#define EACH(o) for (struct object *o = at(1); o <= at(fabric->top); o++)

// A command from libibverbs. `in` and `out` are the core structs, in their original form even if the command is extended.
struct command {
  struct object *context;
  int descriptor;
  bool extended;
  const void *in, *driver_in;
  void *out, *driver_out;
  size_t out_size;
};
typedef int handler(struct command *);

// commands.c, system-calls.c
int run_command(int descriptor, struct object *context, const void *bytes, size_t length);
int run_ioctl(struct object *context, void *header);
int destroy(enum kind, struct command *);
void watch_pipe(int descriptor, struct object *);
void watch_descriptor(int descriptor, struct object *);
struct object *watched_object(int descriptor);
void forget_descriptors(void);

// device.c
extern struct device devices[DEVICES];
extern bool roce, efa;
extern const struct mlx5_ib_alloc_ucontext_resp context_description;
void read_devices(void);
int check_path(const struct object *, const struct ib_uverbs_qp_dest *);
int route(const struct ib_uverbs_qp_dest *);
int query_gid(const struct object *context, uint32_t port, uint32_t index, struct ib_uverbs_gid_entry *);
uint64_t cycles(void);
void show_clock(int descriptor);
handler get_context, query_device, query_port, alloc_pd, dealloc_pd, create_ah, destroy_ah;

// keys.c
handler reg_mr, rereg_mr, dereg_mr, alloc_mw, dealloc_mw;
struct object *create_key(struct object *context, struct object *pd, enum key_type);
void place_region(struct key *, uint64_t start, uint64_t length, uint64_t iova, uint32_t access);
static inline uint32_t key_of(const struct object *o) { return id_of(o) << 8 | o->key.tag; }
int create_indirect_key(struct object *context, const __be32 *in, id *made);
bool configure_key(struct object *qp, const uint8_t *entry, size_t size);
bool invalidate_remotely(struct object *qp, id pd, uint32_t key);

// memory.c. A buffer is what a request or a receive names: segments under keys, or bytes that the card holds.
struct buffer {
  uint16_t process;
  id pd, qp;
  uint32_t access, count;
  const void *held;
  uint64_t length;
  struct ibv_sge segments[MAX_SEGMENTS];
};
bool peek(uint16_t process, uint64_t address, void *to, size_t length);
void poke_in_order(uint16_t process, uint64_t address, const void *from, size_t length);
void hold(struct buffer *, const void *bytes, size_t length);
void name_memory(struct buffer *, const struct object *owner, id pd, uint32_t access);
void add_segment(struct buffer *, uint32_t key, uint64_t address, uint32_t length);
bool accessible(const struct buffer *, uint64_t length);
void copy(const struct buffer *to, uint64_t offset, const struct buffer *from, uint64_t length);

// events.c
int open_pipe(struct object *);
void notify(struct object *cq);
void raise_event(struct object *, enum ibv_event_type);
ssize_t read_event(int descriptor, const struct object *from, void *event);
uint32_t settle_events(struct object *);
uint32_t settle_notifications(struct object *cq);
handler create_channel;

// completions.c
handler create_cq, resize_cq, destroy_cq;
void complete(struct object *qp, id cq, struct mlx5_cqe64 *, bool solicited);
void complete_with_error(struct object *qp, id cq, uint8_t kind, uint32_t user_index, uint16_t index, uint8_t syndrome);
void arm(struct object *cq);

// receives.c
handler create_srq, create_xrc_srq, modify_srq, query_srq, destroy_srq;
void change_tags(struct object *qp, const struct mlx5_wqe_tm_seg *);
bool has_receive(struct object *owner);
uint16_t take_receive(struct object *owner, struct buffer *);
void flush_receives(struct object *qp);
static inline struct receives *receives_of(struct object *o) { return o->kind == SRQ ? &o->srq.list : &o->qp.ring; }

// queue-pairs.c, transitions.c, xrc.c
handler create_qp, query_qp, modify_qp, destroy_qp, open_xrcd, close_xrcd, open_qp;
struct object *queue_pair(id handle, const struct object *context);
int create_xrc_target(struct command *);
void stop(struct object *qp);

// A request on its way to a responder.
struct message {
  struct object *from;
  uint8_t opcode;
  bool solicited;
  __be32 immediate;
  struct ib_uverbs_qp_dest path;
  uint32_t qp_number, qkey, srq_number, remote_key;
  uint64_t dc_key, remote_address, swap_or_add, compare;
  struct buffer data;
  uint8_t rnr_timer;
};

static inline bool is_send(uint8_t op) { return op == MLX5_OPCODE_SEND || op == MLX5_OPCODE_SEND_IMM || op == MLX5_OPCODE_SEND_INVAL; }
static inline bool is_write(uint8_t op) { return op == MLX5_OPCODE_RDMA_WRITE || op == MLX5_OPCODE_RDMA_WRITE_IMM; }
static inline bool is_atomic(uint8_t op) { return op == MLX5_OPCODE_ATOMIC_CS || op == MLX5_OPCODE_ATOMIC_FA; }
static inline uint32_t packets_of(const struct message *m) {
  return m->data.length ? ((m->data.length - 1) >> (7 + m->from->qp.attr.path_mtu)) + 1 : 1;
}

// What comes back: success, one of these, or a completion's syndrome.
enum { DONE = 0, NO_ANSWER = -1, NOT_READY = -2 };

// requester.c, responder.c, datagrams.c
void run_sends(struct object *qp);
void run_sends_hollow(struct object *qp);
int respond(struct message *);
int receive(struct object *qp, struct object *queue, struct message *, const struct ibv_grh *);
bool listening(const struct object *qp);
void send_datagram(struct message *);
handler attach_multicast, detach_multicast;

// ../efa/, which takes the place of the mlx5 card where `efa` is set.
handler *efa_handler(uint32_t command);
void efa_release(struct object *);
void efa_arm(struct object *cq);
void efa_run_sends(struct object *qp);
void efa_run_sends_hollow(struct object *qp);
void efa_run_receives_hollow(struct object *qp);
void efa_flush_receives(struct object *qp);

// ethernet.c, methods.c
handler create_flow, destroy_flow, create_wq, modify_wq, destroy_wq, create_rwq_ind_table, destroy_rwq_ind_table;
int create_hashing_qp(struct command *, id table);
int send_frame(struct message *, const struct mlx5_wqe_eth_seg *);
int run_method(struct object *context, void *header);

// control.c
extern bool controlled, holding;
extern uint8_t next_syndrome;
int count_call(const char *name);
static inline int injected(const char *call) { return controlled ? count_call(call) : 0; }

// tuning.c
extern struct ib_uverbs_cq_moderation last_moderation;
bool pages_on_demand(void);
void describe_tuning(struct ib_uverbs_ex_query_device_resp *);
int advise(struct object *context, id pd, uint32_t advice, const struct ibv_sge *, size_t count);
handler modify_cq;

// timers.c
uint64_t now(void);
int start_timers(void);
void retry_after(struct object *qp, uint64_t nanoseconds);
