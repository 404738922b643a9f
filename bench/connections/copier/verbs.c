#include "copier.h"

#undef ibv_query_port
#undef ibv_reg_mr

struct channel { struct ibv_comp_channel channel; struct mailbox box; };

/* Completions lie from `first` to `end`, and move back to the start whenever the queue is empty or the end is reached. */
struct queue { struct ibv_cq cq; struct ibv_wc *entries; int first, end, armed; };

static struct ibv_wc *append(struct ibv_cq *cq) {
  struct queue *queue = (struct queue *)cq;
  if (queue->end == cq->cqe) {
    if (queue->first == 0) abort(); /* It has overrun. */
    queue->end -= queue->first;
    memmove(queue->entries, queue->entries + queue->first, queue->end * sizeof(struct ibv_wc));
    queue->first = 0;
  }
  if (queue->armed) mailbox_put(((struct channel *)cq->channel)->box, cq);
  queue->armed = 0;
  return &queue->entries[queue->end++];
}

static int poll_cq(struct ibv_cq *cq, int most, struct ibv_wc *entries) {
  struct queue *queue = (struct queue *)cq;
  int count = queue->end - queue->first < most ? queue->end - queue->first : most;
  memcpy(entries, queue->entries + queue->first, count * sizeof *entries);
  if ((queue->first += count) == queue->end) queue->first = queue->end = 0;
  return count;
}

static int req_notify_cq(struct ibv_cq *cq, int solicited_only) {
  ((struct queue *)cq)->armed = 1;
  return 0;
}

static int post_recv(struct ibv_qp *qp, struct ibv_recv_wr *request, struct ibv_recv_wr **refused) {
  struct pair *pair = (struct pair *)qp;
  for (; request; request = request->next) {
    if (pair->posted - pair->filled == RECEIVES || request->num_sge != 1) abort();
    struct ibv_sge *to = request->sg_list;
    pair->receives[pair->posted++ % RECEIVES] = (struct receive){request->wr_id, (char *)to->addr, to->length};
  }
  return 0;
}

static void deliver(struct pair *to, struct ibv_send_wr *request) {
  uint32_t length = request->num_sge ? request->sg_list->length : 0;
  if (to->filled == to->posted) abort();
  struct receive *receive = &to->receives[to->filled++ % RECEIVES];
  if (length > receive->room) abort();
  if (length > 0) memcpy(receive->to, (char *)request->sg_list->addr, length);
  *append(to->qp.recv_cq) =
      (struct ibv_wc){.wr_id = receive->id, .opcode = IBV_WC_RECV, .byte_len = length, .qp_num = to->qp.qp_num};
}

/* It carries SENDs of one segment, and the empty writes that ask for a sign of life. */
static int post_send(struct ibv_qp *qp, struct ibv_send_wr *request, struct ibv_send_wr **refused) {
  struct pair *peer = ((struct pair *)qp)->peer;
  for (; request; request = request->next) {
    if (request->num_sge > (request->opcode == IBV_WR_SEND)) abort();
    if (peer && request->opcode == IBV_WR_SEND) deliver(peer, request);
    if (peer && !(request->send_flags & IBV_SEND_SIGNALED)) continue;
    enum ibv_wc_status status = peer ? IBV_WC_SUCCESS : IBV_WC_RETRY_EXC_ERR;
    *append(qp->send_cq) = (struct ibv_wc){.wr_id = request->wr_id, .status = status, .qp_num = qp->qp_num};
  }
  return 0;
}

struct ibv_context *copier_context(void) {
  static struct ibv_device device = {.name = "copier0", .node_type = IBV_NODE_CA};
  static struct ibv_context context = {.device = &device, .num_comp_vectors = 1};
  if (context.async_fd == 0) context.async_fd = mailbox_open().out;
  context.ops = (struct ibv_context_ops){
      .poll_cq = poll_cq, .req_notify_cq = req_notify_cq, .post_send = post_send, .post_recv = post_recv};
  return &context;
}

int ibv_get_async_event(struct ibv_context *context, struct ibv_async_event *event) {
  errno = EAGAIN;
  return -1;
}

int ibv_query_device(struct ibv_context *context, struct ibv_device_attr *limits) {
  memset(limits, 0, sizeof *limits);
  limits->max_mr_size = 1ul << 40;
  limits->max_cqe = 1 << 20;
  limits->max_qp_wr = limits->max_qp_rd_atom = limits->max_qp_init_rd_atom = RECEIVES;
  limits->max_sge = limits->phys_port_cnt = 1;
  return 0;
}

int ibv_query_port(struct ibv_context *context, uint8_t number, struct _compat_ibv_port_attr *result) {
  struct ibv_port_attr *port = (struct ibv_port_attr *)result;
  port->state = IBV_PORT_ACTIVE;
  port->link_layer = IBV_LINK_LAYER_INFINIBAND;
  port->active_mtu = port->max_mtu = IBV_MTU_4096;
  return 0;
}

struct ibv_pd *ibv_alloc_pd(struct ibv_context *context) { return CREATE(ibv_pd); }

int ibv_dealloc_pd(struct ibv_pd *pd) {
  free(pd);
  return 0;
}

/* With COPIER_MEMLOCK set to a number of bytes, it counts pages against that as the kernel does. */
static size_t pinned;

static size_t pages_of(void *address, size_t length) {
  size_t page = getpagesize();
  return ((size_t)address % page + length + page - 1) / page * page;
}

struct ibv_mr *ibv_reg_mr(struct ibv_pd *pd, void *address, size_t length, int access) {
  const char *limit = getenv("COPIER_MEMLOCK");
  if (limit && pinned + pages_of(address, length) > strtoul(limit, NULL, 10)) {
    errno = ENOMEM;
    return NULL;
  }
  pinned += pages_of(address, length);
  struct ibv_mr *mr = CREATE(ibv_mr);
  mr->addr = address;
  mr->length = length;
  return mr;
}

int ibv_dereg_mr(struct ibv_mr *mr) {
  pinned -= pages_of(mr->addr, mr->length);
  free(mr);
  return 0;
}

struct ibv_comp_channel *ibv_create_comp_channel(struct ibv_context *context) {
  struct channel *channel = CREATE(channel);
  channel->box = mailbox_open();
  channel->channel.fd = channel->box.out;
  return &channel->channel;
}

int ibv_destroy_comp_channel(struct ibv_comp_channel *channel) {
  mailbox_close(((struct channel *)channel)->box);
  free(channel);
  return 0;
}

int ibv_get_cq_event(struct ibv_comp_channel *channel, struct ibv_cq **cq, void **context) {
  return (*cq = mailbox_take(((struct channel *)channel)->box)) ? 0 : -1;
}

void ibv_ack_cq_events(struct ibv_cq *cq, unsigned count) {}

int ibv_resize_cq(struct ibv_cq *cq, int depth) {
  struct queue *queue = (struct queue *)cq;
  if (depth < queue->end) return EINVAL;
  queue->entries = realloc(queue->entries, depth * sizeof(struct ibv_wc));
  cq->cqe = depth;
  return 0;
}

struct ibv_cq *ibv_create_cq(struct ibv_context *context, int depth, void *tag, struct ibv_comp_channel *channel, int vector) {
  struct ibv_cq *cq = &CREATE(queue)->cq;
  cq->channel = channel;
  ibv_resize_cq(cq, depth);
  return cq;
}

/* The struct stays, so that no later queue has the address that an unread event names. */
int ibv_destroy_cq(struct ibv_cq *cq) {
  free(((struct queue *)cq)->entries);
  return 0;
}

int ibv_modify_qp(struct ibv_qp *qp, struct ibv_qp_attr *attributes, int mask) { return 0; }

int ibv_query_qp(struct ibv_qp *qp, struct ibv_qp_attr *attributes, int mask, struct ibv_qp_init_attr *initial) {
  attributes->qp_state = ((struct pair *)qp)->peer ? IBV_QPS_RTS : IBV_QPS_ERR;
  return 0;
}
