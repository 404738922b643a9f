// What a process and the connection manager's kernel say to each other, one packet each way.
#pragma once
#include <netinet/in.h>
#include <rdma/rdma_user_cm.h>
#include <stdint.h>

/** Both lie in the fabric's folder. Whoever starts, joins or ends the kernel holds the lock meanwhile. */
#define SOCKET_NAME "cm.socket"
#define LOCK_NAME "cm.lock"

/** OPEN brings an eventfd, which the kernel keeps readable while the channel has events. */
enum operation { OPEN, CLOSE, COMMAND };

struct request {
  enum operation operation;
  /** The channel's descriptor in the process. */
  int channel;
  /** What `optval` points to. */
  union {
    uint8_t byte;
    int number;
  } option;
  struct rdma_ucm_cmd_hdr header;
  union {
    struct rdma_ucm_create_id create;
    struct rdma_ucm_destroy_id destroy;
    struct rdma_ucm_bind bind;
    struct rdma_ucm_listen listen;
    struct rdma_ucm_resolve_addr resolve;
    struct rdma_ucm_resolve_route route;
    struct rdma_ucm_query query;
    struct rdma_ucm_connect connect;
    struct rdma_ucm_accept accept;
    struct rdma_ucm_reject reject;
    struct rdma_ucm_disconnect disconnect;
    struct rdma_ucm_init_qp_attr attributes;
    struct rdma_ucm_set_option set;
    struct rdma_ucm_notify notify;
    struct rdma_ucm_join_mcast join;
    struct rdma_ucm_migrate_id migrate;
    struct rdma_ucm_get_event event;
  } command;
};

struct reply {
  int error;
  union {
    /** A new handle, or a count of events. */
    uint32_t number;
    struct rdma_ucm_event_resp event;
    struct rdma_ucm_query_addr_resp addresses;
    struct ib_uverbs_qp_attr attributes;
    struct {
      uint32_t count, reserved;
      struct ib_path_rec_data first;
    } paths;
  } response;
};
