/* What the rdma-core and MLNX_OFED providers share: objects, and a fabric that joins the queue pairs of one process. */
#pragma once
#define _GNU_SOURCE
#include <endian.h>
#include <infiniband/verbs.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

#undef ibv_query_port
#undef ibv_reg_mr
#undef ibv_reg_mr_iova

enum { MAX_SGE = 16, MAX_WR = 16384, MAX_CQE = 65535, MAX_GIDS = 16, MAX_ENTRIES = 256, MAX_OPERAND = 32 };

/* ---- Calls (calls.c) ---- */

/* Starts a call: holds the one lock until the function returns, and opens the record of its arguments. */
#define CALL(name) __attribute__((cleanup(leave))) int injected = enter(name)
#define NOTE(value) note(#value, (uint64_t)(value), sizeof(value) == 8)
#define FIELD(from, field) note(#field, (uint64_t)(from)->field, sizeof((from)->field) == 8)
/* Returns the errno value that a test asked this call to fail with, or 0. */
int enter(const char *name);
void leave(int *);
void note(const char *name, uint64_t value, bool wide);
void note_address(const char *prefix, const struct ibv_ah_attr *attr);
void fail_next(const char *name, int error, int skip);
const char *last_call(const char *name, unsigned *count);
void forget_calls(void);
_Noreturn void die(const char *problem);
static inline void *refuse(int error) { return errno = error, NULL; }

/* ---- Objects (objects.c) ---- */

enum kind { CONTEXT, PD, MR, MW, MKEY, KEY_LIST, CHANNEL, CQ, SRQ, QP, DCT, AH, XRCD, KINDS };

/* Precedes each object. Objects are never freed, so that a later use is caught instead of being undefined. */
struct header {
  _Alignas(16) enum kind kind;
  bool alive;
  int users, unacknowledged;
  struct context *context;
  void *parents[6];
};

extern int live[KINDS];
static inline struct header *header_of(const void *object) { return (struct header *)object - 1; }
void *create(enum kind kind, struct ibv_context *context, size_t size);
/* Returns `object`, and aborts unless it is a live one of that kind. */
void *checked(const void *object, enum kind kind);
void depend(void *object, void *parent);
/* Returns EBUSY while anything depends on the object. */
int destroy(void *object, enum kind kind);

/* ---- Devices (devices.c, and each stack's own table) ---- */

struct gid {
  const char *address;
  enum ibv_gid_type type;
};

struct port {
  bool down, ethernet;
  uint16_t lid;
  enum ibv_mtu mtu;
  struct gid gids[MAX_GIDS];
};

struct device {
  struct ibv_device ibv;
  int port_count;
  struct port ports[2];
  uint32_t max_inline;
  bool mlx5, basic;
  int variant;
};

struct events {
  int fd;
  struct event *first;
};

struct context {
  struct ibv_context ibv;
  struct device *device;
  struct events events;
  bool closed;
};

/* Each stack defines these. */
extern struct device devices[];
extern const int device_count;
extern const size_t port_attr_size, qp_attr_size, qp_init_attr_size;
struct context *lay_out_context(struct device *device);

/* Zeroed memory for a context with `before` bytes in front of it. Reading any further back faults. */
struct context *context_after_guard(size_t before);
struct context *context_of(struct ibv_context *context);
struct port *port_of(struct device *device, unsigned number);
bool gid_at(const struct port *port, unsigned index, union ibv_gid *gid);
void describe_device(struct device *device, struct ibv_device_attr *attr);
int describe_port(struct ibv_context *context, uint8_t number, void *out, size_t size);
bool valid_address(struct device *device, const struct ibv_ah_attr *attr);

struct ah {
  struct ibv_ah ibv;
  struct ibv_ah_attr attr;
};

/* ---- Events (events.c) ---- */

int open_events(struct events *events);
void push_event(struct events *events, int type, void *object, int port);
void raise_event(int type, void *object);
void notify_channel(struct ibv_cq *cq);

/* ---- Memory (memory.c) ---- */

struct entry {
  uint64_t address, length, stride;
  uint32_t key;
};

/* The entries, one after another, `repeat` times over. */
struct layout {
  uint32_t count;
  uint64_t repeat;
  struct entry entries[MAX_ENTRIES];
};

struct key {
  union {
    struct ibv_mr mr;
    struct ibv_mw mw;
    uint32_t dv[2];
  };
  uint32_t value, capacity;
  struct ibv_pd *pd;
  bool valid, mapped;
  unsigned access;
  uint64_t start, length;
  uint8_t *memory;
  struct layout *layout;
};

enum direction { LOAD, STORE };
struct key *create_key(enum kind kind, struct ibv_pd *pd);
struct key *find_key(uint32_t value);
struct ibv_mr *register_memory(struct ibv_pd *pd, void *memory, size_t length, uint64_t start, unsigned access);
void point_key(struct key *key, const struct layout *layout, uint64_t start, unsigned access);
/* Copies between `bytes` and what a key names. Returns false if the key, its range or its access forbids it. */
bool transfer(struct ibv_pd *pd, struct ibv_sge at, unsigned access, enum direction direction, uint8_t *bytes);
struct ibv_mw *alloc_mw(struct ibv_pd *pd, enum ibv_mw_type type);
int dealloc_mw(struct ibv_mw *mw);

/* ---- Completion queues (completions.c) ---- */

struct completion {
  struct ibv_wc wc;
  uint64_t timestamp;
  struct qp *qp;
  /* How many requests of the send queue are retired once this is polled; 0 for a receive. */
  uint64_t retires;
};

struct cq {
  union {
    struct ibv_cq ibv;
    struct ibv_cq_ex ex;
  };
  struct completion *ring;
  uint64_t produced, consumed, wait_base, wait_most;
  enum { UNARMED, ARMED, ARMED_SOLICITED } armed;
  bool overrun, ignore_overrun, cross_channel;
};

/* Leaves the public fields that libibverbs itself fills in, for `adopt_cq` or MLNX_OFED's inline. */
struct cq *create_cq(struct ibv_context *context, int depth, int vector);
struct ibv_cq *adopt_cq(struct cq *cq, void *cq_context, struct ibv_comp_channel *channel);
void complete(struct cq *cq, struct completion completion, bool solicited);
bool take_completion(struct cq *cq, struct completion *completion);
int poll_cq(struct ibv_cq *cq, int capacity, struct ibv_wc *wc);
int req_notify_cq(struct ibv_cq *cq, int solicited_only);

/* ---- Receive queues (receives.c) ---- */

struct receive {
  struct receive *next;
  uint64_t id;
  int sge_count;
  struct ibv_sge sges[MAX_SGE];
};

/* The part of a managed queue that may run, counted from its first request. */
struct gate {
  bool managed;
  uint64_t enabled, base, most;
};

struct receives {
  struct receive *first, *last;
  uint64_t posted, taken;
  uint32_t depth, max_sge;
  struct gate gate;
};

struct srq {
  union {
    struct ibv_srq ibv;
    uint8_t largest_layout[256];
  };
  struct receives queue;
  uint32_t limit, number;
  struct xrcd *xrcd;
  struct cq *cq;
  struct srq *next;
};

struct srq *create_srq(struct ibv_pd *pd, struct ibv_srq_init_attr *init);
struct srq *find_srq(uint32_t number);
/* The caller frees the result. */
struct receive *take_receive(struct receives *queue);
int post_recv(struct ibv_qp *qp, struct ibv_recv_wr *wr, struct ibv_recv_wr **bad);
int post_srq_recv(struct ibv_srq *srq, struct ibv_recv_wr *wr, struct ibv_recv_wr **bad);

/* ---- Queue pairs (queue-pairs.c, transitions.c) ---- */

enum transport { RC, UC, UD, XRC_SEND, XRC_RECV, DC_INITIATOR, DC_TARGET };

struct qp {
  union {
    struct ibv_qp ibv;
    struct ibv_qp_ex ex;
  };
  enum transport transport;
  struct ibv_qp_init_attr init;
  struct ibv_qp_attr attr;
  struct request *first, *last;
  uint64_t posted, started, retired;
  struct gate gate;
  struct receives receives;
  struct qp *next;
  /* For a handle from ibv_open_qp, the queue pair it opened; otherwise itself. */
  struct qp *shared;
  int handles;
  struct xrcd *xrcd;
  /* What an event about this queue pair names. */
  void *subject;
  uint64_t dc_key;
  uint32_t key_violations;
  bool key_armed, never_scatters;
  /* Bit n is set where atomic replies of 2^n bytes are big-endian. */
  unsigned big_endian_replies;
  void *extension;
};

extern struct qp *queue_pairs;
void note_qp_init(const struct ibv_qp_init_attr *init);
int transport_of(enum ibv_qp_type type);
struct qp *create_qp(struct ibv_context *context, struct ibv_pd *pd, struct ibv_qp_init_attr *init, int transport);
struct qp *find_qp(uint32_t number);
int modify_qp(struct qp *qp, const struct ibv_qp_attr *attr, int mask);
int query_qp(struct qp *qp, struct ibv_qp_attr *attr, int mask, struct ibv_qp_init_attr *init);
int destroy_qp(struct qp *qp);
void assign_number(struct qp *qp);
void discard_work(struct qp *qp);
/* Moves a queue pair, and its peer, to the alternate path. */
void migrate(struct qp *qp);
void set_state(struct qp *qp, enum ibv_qp_state state);
bool valid_transition(enum transport transport, enum ibv_qp_state from, enum ibv_qp_state to, int mask);

/* ---- XRC (xrc.c) ---- */

struct xrcd {
  struct ibv_xrcd ibv;
  uint64_t handle, identity;
};

struct ibv_xrcd *open_xrcd(struct ibv_context *context, struct ibv_xrcd_init_attr *init);
int close_xrcd(struct ibv_xrcd *xrcd);
struct ibv_srq *create_srq_ex(struct ibv_context *context, struct ibv_srq_init_attr_ex *init);
int get_srq_num(struct ibv_srq *srq, uint32_t *number);
struct ibv_qp *open_qp(struct ibv_context *context, struct ibv_qp_open_attr *attr);
/* Reads only the fields that both stacks have. */
struct qp *create_qp_in_domain(struct ibv_context *context, struct ibv_qp_init_attr_ex *init, int transport);

/* ---- Send requests (requests.c, progress.c, fabric.c, arithmetic.c) ---- */

/* These continue ibv_wr_opcode. */
enum { MASKED_SWAP = 64, MASKED_ADD, FILL_KEY, WAIT, ENABLE, NOTHING };
enum calc_op { CALC_ADD, CALC_MAXLOC, CALC_AND, CALC_XOR, CALC_OR };
enum calc_type { CALC_INT, CALC_UINT, CALC_FLOAT };
enum { CALC_RECORD = 16 };

struct request {
  struct request *next;
  uint64_t id;
  int opcode, completes_as;
  unsigned flags;
  uint32_t immediate;
  int sge_count;
  struct ibv_sge sges[MAX_SGE];
  uint8_t *inline_data;
  uint64_t remote_address;
  uint32_t rkey, remote_number, qkey;
  struct ah *ah;
  uint64_t dc_key;
  /* A plain atomic is a masked one whose masks let everything through. */
  struct {
    unsigned size;
    uint64_t compare[4], compare_mask[4], value[4], mask[4];
  } atomic;
  struct {
    struct key *key;
    struct layout *layout;
    /* Where `layout` lives if the request does not own it. */
    void *list;
    uint64_t start;
    uint32_t value;
    unsigned access;
    bool must_be_free;
  } fill;
  struct {
    void *object;
    struct gate *gate;
    uint64_t index;
  } sync;
  struct {
    bool on;
    enum calc_op op;
    enum calc_type type;
  } calc;
};

void set_atomic(struct request *request, uint64_t compare_add, uint64_t swap);
void set_bind(struct request *request, struct ibv_mw *mw, uint32_t rkey, const struct ibv_mw_bind_info *info);
int set_data(struct qp *qp, struct request *request, const struct ibv_sge *sges, int count);
/* Reads the fields with which ibv_send_wr and ibv_exp_send_wr both begin. */
int read_request(struct qp *qp, const struct ibv_send_wr *wr, unsigned flags, struct request *request);
int admit(struct qp *qp, const struct request *request, unsigned ahead);
void enqueue(struct qp *qp, const struct request *request);
void free_request(struct request *request);
uint32_t total_length(const struct ibv_sge *sges, int count);
int post_send(struct ibv_qp *qp, struct ibv_send_wr *wr, struct ibv_send_wr **bad);
int bind_mw(struct ibv_qp *qp, struct ibv_mw *mw, struct ibv_mw_bind *bind);

enum { BLOCKED = -1 };
extern bool held;
extern int next_status;
/* Runs every request that can run. */
void progress(void);
bool invalidate(struct qp *qp, uint32_t key);
/* Returns an ibv_wc_status, or BLOCKED. */
int deliver(struct qp *qp, struct request *request);
void apply_atomic(const struct request *request, uint8_t *target);
void swap_words(uint8_t *bytes, unsigned size);
void reduce(const struct request *request, uint8_t *records, uint32_t length);
