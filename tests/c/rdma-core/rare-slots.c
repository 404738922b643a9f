/* Builders and readers that the engine has no model of. A test adds them to a queue; they only record or answer. */
#include "../engine/engine.h"

static void wr_send_tso(struct ibv_qp_ex *qp, void *hdr, uint16_t hdr_sz, uint16_t mss) {
  CALL("ibv_wr_send_tso");
  NOTE(qp), NOTE(hdr), NOTE(hdr_sz), NOTE(mss);
}

static void wr_atomic_write(struct ibv_qp_ex *qp, uint32_t rkey, uint64_t remote_addr, const void *atomic_wr) {
  CALL("ibv_wr_atomic_write");
  NOTE(qp), NOTE(rkey), NOTE(remote_addr), note("value", *(const uint64_t *)atomic_wr, true);
}

static uint16_t read_cvlan(struct ibv_cq_ex *cq) { return 0xe123; }
static uint32_t read_flow_tag(struct ibv_cq_ex *cq) { return 0xf0000456; }
static void read_tm_info(struct ibv_cq_ex *cq, struct ibv_wc_tm_info *info) { *info = (typeof(*info)){UINT64_MAX, 789}; }

void provider_add_rare_slots(struct ibv_qp_ex *qp, struct ibv_cq_ex *cq) {
  qp->wr_send_tso = wr_send_tso;
  qp->wr_atomic_write = wr_atomic_write;
  cq->read_cvlan = read_cvlan;
  cq->read_flow_tag = read_flow_tag;
  cq->read_tm_info = read_tm_info;
}
