/** Changes and reads a queue pair's state and attributes, through `ibv_modify_qp` and `ibv_query_qp`. */

import { RdmaError } from "../../../ffi/error.ts";
import * as c from "../../../ffi/verbs/queue-pair.ts";
import { ibv_qp_attr, ibv_qp_init_attr } from "../../../structs/verbs.ts";
import { check, succeeded } from "../../support/mod.ts";
import { pathAdvice } from "../addressing/path.ts";
import { queryPort } from "../devices/port.ts";
import { decodeAttributes, encodeAttributes, QUERY_MASK } from "./attributes.ts";
import type { Change, QueriedQueuePairAttributes, QueuePairAttributes } from "./attributes.ts";
import type { QueuePairCore } from "./queue-pair-core.ts";
import { explainRefusal } from "./transitions.ts";

const MODIFY = "ibv_modify_qp";

/** What moves it from the reset state to the next, with everything allowed that its transport has. */
export function initialAttributes(qp: QueuePairCore): QueuePairAttributes {
  const { qkey, type } = qp;
  const reliable = type !== "uc";
  const access = { remoteWrite: true, remoteRead: reliable, remoteAtomic: reliable && qp.context.atomics };
  return { state: "init", port: qp.port, partitionKeyIndex: 0, ...qp.datagrams ? { qkey } : { access } };
}

export function encodeChange(qp: QueuePairCore, attributes: QueuePairAttributes): Change {
  qp.lifetime.use(MODIFY);
  return encodeAttributes(qp.context, qp.port, attributes);
}

export function modifyQueuePair(qp: QueuePairCore, attributes: QueuePairAttributes): void {
  if (attributes === undefined) throw check.wrongType("attributes", "an object", attributes);
  applyChange(qp, encodeChange(qp, attributes));
}

export function applyChange(qp: QueuePairCore, { attributes, mask, names, state }: Change): void {
  const { context } = qp;
  const handle = qp.lifetime.use(MODIFY);
  // An event from before a reset must not be taken for one of the next connection.
  if (state === "reset") {
    qp.drainIfNeeded();
    context.events.drain();
  }
  for (const queue of qp.queues) {
    if (state === "reset") queue.collect();
    else queue.flush();
  }
  succeeded(MODIFY, c.ibv_modify_qp(handle, attributes, mask), {
    ...pathAdvice(context, attributes.ah_attr),
    EINVAL: () => {
      if (names.includes("alternatePath") && queryPort(context, qp.port).linkLayer === "ethernet") {
        return `Linux allows alternatePath only on InfiniBand, and port ${qp.port} of ${context.name} is Ethernet`;
      }
      const from = qp.queryState();
      const remedy = context.provider.needsCm ? ". An iWARP queue pair is connected through RDMA CM, not by hand" : "";
      return explainRefusal(qp.type, from, state ?? from, names) + remedy;
    },
  });
  if (state !== undefined) qp.track(state);
  if (names.includes("initiatorDepth")) qp.setInitiatorDepth(attributes.max_rd_atomic);
  const asked = (what: string): RdmaError =>
    new RdmaError(`the program moved the queue pair to the ${what} state`, { code: "ECANCELED", call: MODIFY });
  if (state === "error") qp.stop(asked("error"));
  else if (state === "reset") qp.reset(asked("reset"));
  else if (state !== undefined) qp.recovered();
  if (names.includes("capacity")) {
    qp.asked = { sendDepth: attributes.cap.max_send_wr, receiveDepth: attributes.cap.max_recv_wr };
    qp.capacity = Object.freeze(queryQueuePair(qp).capacity);
  }
  if (names.includes("qkey")) qp.qkey = attributes.qkey;
  if (names.includes("port")) qp.port = attributes.port_num;
  if (names.includes("capacity") || names.includes("port")) qp.setLimits(queryPort(context, qp.port));
}

export function queryQueuePair(qp: QueuePairCore): QueriedQueuePairAttributes {
  const call = "ibv_query_qp";
  const attributes = ibv_qp_attr.create();
  const mask = QUERY_MASK & qp.context.provider.queryMask;
  succeeded(call, c.ibv_query_qp(qp.lifetime.use(call), attributes, mask, ibv_qp_init_attr.create()));
  return decodeAttributes(qp.context, attributes);
}
