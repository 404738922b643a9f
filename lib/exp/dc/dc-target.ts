import { ibv_exp_arm_dct, ibv_exp_create_dct, ibv_exp_destroy_dct, ibv_exp_query_dct } from "../../../ffi/exp/dc.ts";
import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { structAt } from "../../../ffi/memory.ts";
import { ibv_destroy_qp, ibv_modify_qp, ibv_query_qp } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_exp_event_type } from "../../../structs/enums/exp-device.ts";
import { mlx5dv_dc_type, mlx5dv_qp_init_attr_mask } from "../../../structs/enums/mlx5dv.ts";
import { ibv_qp_attr_mask, ibv_qp_state, ibv_qp_type } from "../../../structs/enums/queues.ts";
import { ibv_exp_arm_attr, ibv_exp_dct, ibv_exp_dct_attr, ibv_exp_dct_init_attr } from "../../../structs/exp.ts";
import { ibv_qp, ibv_qp_attr, ibv_qp_init_attr } from "../../../structs/verbs.ts";
import {
  check,
  created,
  destroyed,
  inspectAs,
  life,
  Lifetime,
  memlockAdvice,
  MTUS,
  Resource,
  resourceArgument,
  sameOwner,
  succeeded,
} from "../../support/mod.ts";
import type { Mtu } from "../../support/mod.ts";
import { coreArgument, coreOf, encodeAttributes, place, remoteAccessOf } from "../../verbs/internal.ts";
import type { DeviceCore } from "../../verbs/internal.ts";
import type { CompletionQueue, NetworkPath, ProtectionDomain } from "../../verbs/mod.ts";
import type { QueuePairAttributes, RemoteAccess, SharedReceiveQueue } from "../../verbs/mod.ts";
import { needed } from "../devices/capabilities.ts";
import { createMlx5 } from "../queue-pairs/create.ts";
import { type DcEndpoint, ownAddress } from "./dc-endpoint.ts";

/**
 * How to make a {@link DcTarget}. The defaults are those of `qp.connect`, with the first active port, its MTU and its
 * best GID.
 */
export interface DcTargetOptions
  extends
    Pick<QueuePairAttributes, "port" | "mtu" | "access" | "partitionKeyIndex" | "rnrTimerCode">,
    Pick<NetworkPath, "gidIndex" | "trafficClass" | "flowLabel" | "hopLimit"> {
  /** Where it takes its receives from. */
  srq: SharedReceiveQueue;
  /** Where those receives complete. */
  recvCq: CompletionQueue;
  /** The 64 bits that every request must carry. Random by default. */
  accessKey?: bigint | number;
}

/** A DC target as it is now. */
export interface DcTargetAttributes {
  /** Whether it takes requests, is disconnecting its initiators, or has done so. */
  readonly state: "active" | "draining" | "drained";
  /** Its port. */
  readonly port: number;
  /** The payload of one packet, in bytes. */
  readonly mtu: Mtu;
  /** What initiators may do through it, where a region allows it too. */
  readonly access: Required<RemoteAccess>;
  /** How many requests it has refused for a wrong access key. rdma-core does not tell. */
  readonly keyViolations: number | undefined;
}

const KEYS = [
  "srq",
  "recvCq",
  "accessKey",
  "port",
  "mtu",
  "access",
  "partitionKeyIndex",
  "rnrTimerCode",
  "gidIndex",
  "trafficClass",
  "flowLabel",
  "hopLimit",
] as const;

const ADVICE = {
  ...memlockAdvice("a DC target"),
  EINVAL: "the device refused the target; check its port, gidIndex and partitionKeyIndex",
};

/** What a C target is made from. */
interface Parts {
  readonly context: DeviceCore;
  readonly pd: bigint;
  readonly cq: bigint;
  readonly srq: bigint;
  readonly key: bigint;
  readonly attributes: ibv_qp_attr;
}

function createExpTarget({ context, pd, cq, srq, key, attributes }: Parts): [handle: bigint, number: number] {
  const { grh } = attributes.ah_attr;
  const init = ibv_exp_dct_init_attr.create({
    pd,
    cq,
    srq,
    dc_key: key,
    port: attributes.port_num,
    access_flags: attributes.qp_access_flags,
    min_rnr_timer: attributes.min_rnr_timer,
    mtu: attributes.path_mtu,
    pkey_index: check.integer("partitionKeyIndex", attributes.pkey_index, 0, check.MAX_U8),
    tclass: grh.traffic_class,
    flow_label: grh.flow_label,
    gid_index: grh.sgid_index,
    hop_limit: grh.hop_limit,
  });
  const handle = created("ibv_exp_create_dct", ibv_exp_create_dct(context.handle, init), ADVICE);
  return [handle, structAt(ibv_exp_dct, handle).dct_num];
}

/** On rdma-core a target is a queue pair, which has its number once it is ready to receive. */
function createMlx5Target({ pd, cq, srq, key, attributes }: Parts): [handle: bigint, number: number] {
  const queues = ibv_qp_init_attr.create({ send_cq: cq, recv_cq: cq, srq, qp_type: ibv_qp_type.IBV_QPT_DRIVER });
  const direct = {
    comp_mask: mlx5dv_qp_init_attr_mask.MLX5DV_QP_INIT_ATTR_MASK_DC,
    dc_init_attr: { dc_type: mlx5dv_dc_type.MLX5DV_DCTYPE_DCT, dct_access_key: key },
  };
  const handle = created("mlx5dv_create_qp", createMlx5(pd, queues, {}, direct), ADVICE);
  const move = (state: number, mask: number): void => {
    attributes.qp_state = state;
    succeeded("ibv_modify_qp", ibv_modify_qp(handle, attributes, ibv_qp_attr_mask.IBV_QP_STATE | mask), ADVICE);
  };
  try {
    const mask = ibv_qp_attr_mask;
    move(ibv_qp_state.IBV_QPS_INIT, mask.IBV_QP_PKEY_INDEX | mask.IBV_QP_PORT | mask.IBV_QP_ACCESS_FLAGS);
    move(ibv_qp_state.IBV_QPS_RTR, mask.IBV_QP_AV | mask.IBV_QP_PATH_MTU | mask.IBV_QP_MIN_RNR_TIMER);
  } catch (error) {
    ibv_destroy_qp(handle);
    throw error;
  }
  return [handle, structAt(ibv_qp, handle).qp_num];
}

/**
 * The receiving end of the dynamically connected transport. Any initiator that has its endpoint can send to it, and
 * read and write the regions of its protection domain, with no connection to set up. Messages arrive on its `srq`.
 */
export class DcTarget extends Resource {
  /** Its number, by which initiators and completions name it. */
  readonly number: number;
  /** What an initiator passes to `destination`. It holds the access key, and survives JSON. */
  readonly endpoint: DcEndpoint;
  readonly #context: DeviceCore;

  /**
   * Makes a target that is ready to receive, through `mlx5dv_create_qp`, or on MLNX_OFED `ibv_exp_create_dct`.
   * @throws {RdmaError} `EOPNOTSUPP` if the library or the device has no DC.
   */
  constructor(pd: ProtectionDomain, options: DcTargetOptions) {
    const { srq: givenSrq, recvCq, accessKey, gidIndex, trafficClass, flowLabel, hopLimit, ...rest } = check.options(
      "options",
      options,
      KEYS,
    );
    const domain = coreArgument("DcTarget", "pd", pd, "protection domain");
    const { context } = domain;
    const ofed = isMlnxOfed();
    const call = ofed ? "ibv_exp_create_dct" : "mlx5dv_create_qp";
    needed(call, context, "dc");
    const key = check.uint64("accessKey", accessKey ?? crypto.getRandomValues(new BigUint64Array(1))[0]);
    const { port, gidIndex: row } = place(context, { port: rest.port, gidIndex });
    const { address, path } = ownAddress(call, context, port, row);
    const { attributes } = encodeAttributes(context, port.port, {
      port: port.port,
      mtu: port.mtu,
      access: { remoteRead: true, remoteWrite: true, remoteAtomic: context.atomics },
      rnrTimerCode: 12,
      ...rest,
      path: { ...path, trafficClass, flowLabel, hopLimit },
    });
    const srq = resourceArgument(call, "srq", givenSrq, "shared receive queue");
    const cq = resourceArgument(call, "recvCq", recvCq, "completion queue");
    sameOwner("srq", coreOf(srq).domain, domain, "protection domain");
    sameOwner("recvCq", coreOf(cq).context, context, "device");
    if (srq.number !== undefined) throw new TypeError("srq must not be in an XRC domain");

    const parts = { context, pd: pd.handle, cq: cq.handle, srq: srq.handle, key, attributes };
    const [handle, number] = (ofed ? createExpTarget : createMlx5Target)(parts);
    const lifetime = new Lifetime("DC target", handle, [domain.lifetime, srq[life], cq[life]], () => {
      // Destroying it may take its completions out of their queue.
      coreOf(srq).queue.collect();
      try {
        if (ofed) destroyed("ibv_exp_destroy_dct", ibv_exp_destroy_dct(handle));
        else destroyed("ibv_destroy_qp", ibv_destroy_qp(handle));
      } finally {
        coreOf(srq).detach(coreOf(cq));
        context.events.targets.delete(handle);
      }
    });
    lifetime.closesFirst = true;
    super(lifetime);
    coreOf(srq).attach(coreOf(cq));
    context.events.targets.set(handle, { resource: this });
    if (ofed) context.events.extraTypes = ibv_exp_event_type;
    this.#context = context;
    this.number = number;
    const mtu = MTUS[attributes.path_mtu - 1];
    const hex = `0x${key.toString(16)}`;
    this.endpoint = Object.freeze({ version: 1, targetNumber: number, accessKey: hex, ...address, mtu });
  }

  /** Its state now, from `ibv_query_qp`, or on MLNX_OFED `ibv_exp_query_dct`. */
  query(): DcTargetAttributes {
    if (isMlnxOfed()) {
      const raw = ibv_exp_dct_attr.create();
      succeeded("ibv_exp_query_dct", ibv_exp_query_dct(this[life].use("ibv_exp_query_dct"), raw));
      return {
        state: (["active", "draining", "drained"] as const)[raw.state] ?? "drained",
        port: raw.port,
        mtu: MTUS[raw.mtu - 1],
        access: remoteAccessOf(raw.access_flags),
        keyViolations: raw.key_violations,
      };
    }
    // The kernel refuses a query for more than a target has.
    const { IBV_QP_STATE, IBV_QP_PORT, IBV_QP_PATH_MTU, IBV_QP_ACCESS_FLAGS } = ibv_qp_attr_mask;
    const mask = IBV_QP_STATE | IBV_QP_PORT | IBV_QP_PATH_MTU | IBV_QP_ACCESS_FLAGS;
    const raw = ibv_qp_attr.create();
    succeeded("ibv_query_qp", ibv_query_qp(this[life].use("ibv_query_qp"), raw, mask, ibv_qp_init_attr.create()));
    return {
      state: raw.qp_state === ibv_qp_state.IBV_QPS_RTR ? "active" : "drained",
      port: raw.port_num,
      mtu: MTUS[raw.path_mtu - 1],
      access: remoteAccessOf(raw.qp_access_flags),
      keyViolations: undefined,
    };
  }

  /**
   * Asks for one `IBV_EXP_EVENT_DCT_KEY_VIOLATION` from `device.events()`, at the next request with a wrong access key.
   * Calls `ibv_exp_arm_dct`.
   * @throws {RdmaError} `EOPNOTSUPP` on rdma-core, which has no such event.
   */
  arm(): void {
    const call = "ibv_exp_arm_dct";
    const handle = this[life].use(call);
    needed(call, this.#context, "keyViolationEvents");
    succeeded(call, ibv_exp_arm_dct(handle, ibv_exp_arm_attr.create()));
  }
}

inspectAs(DcTarget, "number", "endpoint");
