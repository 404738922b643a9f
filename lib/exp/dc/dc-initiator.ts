import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { ibv_exp_modify_qp } from "../../../ffi/exp/queues.ts";
import { ibv_modify_qp } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_exp_qp_attr_mask, ibv_exp_qp_type } from "../../../structs/enums/exp-queues.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_exp_qp_attr } from "../../../structs/exp.ts";
import { bytesOf } from "../../../structs/view.ts";
import { check, inner, inspectAs, type Mtu, Resource, succeeded } from "../../support/mod.ts";
import {
  coreArgument,
  coreOf,
  createQueuePair,
  DEFAULT_ACK_TIMEOUT_CODE,
  encodeChange,
  modifyQueuePair,
  PATH_KEYS,
  transfer,
} from "../../verbs/internal.ts";
import type { Change, QueuePairCore } from "../../verbs/internal.ts";
import { AddressHandle } from "../../verbs/mod.ts";
import type {
  LocalMemory,
  NetworkPath,
  ProtectionDomain,
  QueuePairAttributes,
  QueuePairCapacity,
  QueuePairOptions,
  QueuePairState,
  ReadOptions,
  RemoteRegion,
  SendOptions,
  WriteOptions,
} from "../../verbs/mod.ts";
import { needed } from "../devices/capabilities.ts";
import { createExp, createMlx5Initiator, type Queues, TRANSFERS } from "../queue-pairs/create.ts";
import { DESTINATION_KEYS } from "../requests/extension.ts";
import { NO_FEATURES } from "../requests/features.ts";
import { ExpSendList } from "../requests/send-list.ts";
import { Sender } from "../requests/sender.ts";
import { type DcDestination, type DcEndpoint, ownAddress } from "./dc-endpoint.ts";

/**
 * How to make a {@link DcInitiator}. The defaults are those of a queue pair and of `qp.connect`. Its `mtu`, by default
 * the port's, must be no more than that of any target that it sends to.
 */
export interface DcInitiatorOptions
  extends
    Pick<QueuePairOptions, "sendCq" | "sendDepth" | "maxSendSegments" | "maxInline" | "port" | "gidIndex">,
    Pick<
      QueuePairAttributes,
      "mtu" | "partitionKeyIndex" | "ackTimeoutCode" | "retryCount" | "rnrRetryCount" | "initiatorDepth"
    > {}

/** The options of a DC initiator's awaited operation: those of a queue pair's, and where it goes. */
export type DcOptions<Options> = Omit<Options, "to" | "srqNumber" | "invalidate"> & {
  /** The target. */
  to: DcDestination;
};

const QUEUE_KEYS = ["sendCq", "sendDepth", "maxSendSegments", "maxInline", "port", "gidIndex"] as const;
const KEYS = [
  ...QUEUE_KEYS,
  "mtu",
  "partitionKeyIndex",
  "ackTimeoutCode",
  "retryCount",
  "rnrRetryCount",
  "initiatorDepth",
] as const;

const { IBV_WR_SEND, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ } = ibv_wr_opcode;
const COMMON_KEYS = ["to", "offset", "length", "fence", "signal"] as const;
const OPERATION_KEYS = {
  [IBV_WR_SEND]: [...COMMON_KEYS, "immediate", "solicited"],
  [IBV_WR_RDMA_WRITE]: [...COMMON_KEYS, "remoteOffset", "immediate", "solicited"],
  [IBV_WR_RDMA_READ]: [...COMMON_KEYS, "remoteOffset"],
} as const;

/** The three changes that take an initiator from the reset state to ready to send. */
function steps(call: string, qp: QueuePairCore, given: Partial<DcInitiatorOptions>): Change[] {
  const { context, placement: { port, gidIndex, psn } } = qp;
  const most = needed(call, context, "dc").maxInitiatorDepth;
  const { path } = ownAddress(call, context, port, gidIndex);
  const { ackTimeoutCode = DEFAULT_ACK_TIMEOUT_CODE, retryCount = 7, rnrRetryCount = 7 } = given;
  const depth = Math.min(most, context.limits.maxInitiatorDepth);
  const initiatorDepth = check.integer("initiatorDepth", given.initiatorDepth ?? depth, 0, most);
  // rdma-core needs a first sequence number, and MLNX_OFED takes none.
  const sendPsn = isMlnxOfed() ? undefined : psn;
  return [
    encodeChange(qp, { state: "init", port: port.port, partitionKeyIndex: given.partitionKeyIndex ?? 0 }),
    encodeChange(qp, { state: "rtr", mtu: given.mtu ?? port.mtu, path }),
    encodeChange(qp, { state: "rts", ackTimeoutCode, retryCount, rnrRetryCount, initiatorDepth, sendPsn }),
  ];
}

const REFUSED = { EINVAL: "the device refused the initiator's attributes; check its port, gidIndex and mtu" };

function apply(handle: bigint, { attributes, mask, state }: Change): void {
  if (!isMlnxOfed()) return succeeded("ibv_modify_qp", ibv_modify_qp(handle, attributes, mask), REFUSED);
  const extended = ibv_exp_qp_attr.create();
  bytesOf(extended).set(bytesOf(attributes).subarray(0, ibv_exp_qp_attr.offsetOf("alt_timeout") + 1));
  // The first step must name an access key, although each request carries its own.
  const key = state === "init" ? ibv_exp_qp_attr_mask.IBV_EXP_QP_DC_KEY : 0n;
  succeeded("ibv_exp_modify_qp", ibv_exp_modify_qp(handle, extended, BigInt(mask) | key), REFUSED);
}

/**
 * The sending end of the dynamically connected transport: one send queue that reaches any number of targets, reliably,
 * with each request naming its own. Its awaited operations follow the rules of a queue pair's. A request that fails
 * stops it for every target, until {@link reset}.
 */
export class DcInitiator extends Resource {
  /** The payload of one packet, in bytes. */
  readonly mtu: Mtu;
  readonly #qp: QueuePairCore;
  readonly #sender: Sender;
  readonly #steps: Change[];

  /**
   * Makes an initiator that is ready to send, through `mlx5dv_create_qp`, or on MLNX_OFED `ibv_exp_create_qp`.
   * @throws {RdmaError} `EOPNOTSUPP` if the library or the device has no DC.
   */
  constructor(pd: ProtectionDomain, options: DcInitiatorOptions) {
    const given = check.options("options", options, KEYS);
    const domain = coreArgument("DcInitiator", "pd", pd, "protection domain");
    const { context, lifetime: { handle } } = domain;
    const call = isMlnxOfed() ? "ibv_exp_create_qp" : "mlx5dv_create_qp";
    needed(call, context, "dc");
    const create = (queues: Queues): bigint =>
      isMlnxOfed()
        ? createExp(handle, queues, { qp_type: ibv_exp_qp_type.IBV_EXP_QPT_DC_INI })
        : createMlx5Initiator(domain.forQueuePairs, queues);
    const queue = Object.fromEntries(QUEUE_KEYS.map((key) => [key, given[key]])) as unknown as QueuePairOptions;
    const { core: qp } = createQueuePair(domain, { ...queue, receiveDepth: 0, maxReceiveSegments: 0 }, {
      call,
      create,
    });
    super(qp.lifetime);
    this.#qp = qp;
    this.mtu = given.mtu ?? qp.placement.port.mtu;
    try {
      this.#steps = steps(call, qp, given);
      this.#start();
    } catch (error) {
      this.close();
      throw error;
    }
    this.#sender = new Sender(qp, {
      ...NO_FEATURES,
      what: "a DC initiator",
      opcodes: TRANSFERS,
      addressing: "datagram",
      // A library copies a read's data out of the completion only where every request is signaled.
      writesThroughKeys: true,
    });
    context.events.targets.set(qp.lifetime.handle, { resource: this, fail: (error) => qp.stop(error) });
    qp.announce("create");
  }

  /** Its number, by which completions name it. */
  get number(): number {
    return this.#qp.number;
  }

  /** What the device granted, which may be more than was asked for. */
  get capacity(): Readonly<QueuePairCapacity> {
    return this.#qp.capacity;
  }

  /** Its state now, from `ibv_query_qp`: `"rts"`, or `"error"` once a request has failed. */
  get state(): QueuePairState {
    return this.#qp.queryState();
  }

  /**
   * Makes the destination for a target's endpoint, with a new address handle, through `ibv_create_ah`. Members of
   * `path` replace those chosen. Any initiator of this protection domain and port can use it.
   * @throws {RangeError} if the target's MTU is less than this initiator's.
   * @throws {RdmaError} if the port has no GID of the target's family, or cannot reach it.
   */
  destination(endpoint: DcEndpoint, path?: NetworkPath): DcDestination {
    if (typeof endpoint !== "object" || endpoint === null) throw check.wrongType("endpoint", "an object", endpoint);
    const { version, lid, gid, gidType, mtu, targetNumber, accessKey: key } = endpoint;
    const overrides = check.options("path", path, PATH_KEYS);
    const qpNumber = check.integer("endpoint.targetNumber", targetNumber, 0, check.MAX_U24);
    const isText = typeof key === "string" && /^(0x[\da-f]{1,32}|\d{1,40})$/i.test(key.trim());
    const accessKey = check.uint64("endpoint.accessKey", isText ? BigInt(key) : key);
    if (typeof mtu === "number" && mtu < this.mtu) {
      throw new RangeError(`endpoint.mtu is ${mtu}, and this initiator's is ${this.mtu}; make one with mtu: ${mtu}`);
    }
    const { lifetime, domain, placement: { port, gidIndex } } = this.#qp;
    lifetime.use("ibv_create_ah");
    const peer = { version, lid, gid, gidType, mtu, qpNumber, psn: 0 };
    const addressHandle = new AddressHandle(inner, domain!, peer, { port: port.port, gidIndex, ...overrides });
    return Object.freeze({ addressHandle, targetNumber, accessKey });
  }

  /**
   * Makes it ready to send again, as it must be after a failed request. Work that it still has is discarded, and
   * awaited operations reject.
   */
  reset(): void {
    modifyQueuePair(this.#qp, { state: "reset" });
    this.#start();
  }

  #start(): void {
    for (const step of this.#steps) apply(this.#qp.lifetime.use("ibv_modify_qp"), step);
    this.#qp.moved("rts", this.#steps[2].attributes.max_rd_atomic);
  }

  /**
   * Posts a list of sends, writes and reads, each addressed with `to`. On MLNX_OFED that is one call of the provider's
   * `ibv_exp_post_send`. On rdma-core it goes through the `ibv_wr_*` builders, all of it or none.
   * @throws {TypeError | RangeError} naming a request that it cannot carry. Nothing is then posted.
   * @throws {RdmaError} `ENOMEM` if the queue is full, with the `index` of the first request that was not posted.
   */
  postSend(list: ExpSendList): void {
    if (!(list instanceof ExpSendList)) throw check.wrongType("list", "an ExpSendList", list);
    this.#sender.post(coreOf(list));
  }

  async #transfer(
    opcode: keyof typeof OPERATION_KEYS,
    local: LocalMemory,
    remote: RemoteRegion | null,
    options: DcOptions<WriteOptions>,
  ): Promise<void> {
    const { to, ...rest } = check.options("options", options, OPERATION_KEYS[opcode]);
    if (to === undefined) throw check.wrongType("to", "a destination", to);
    const destination = check.options("to", to, DESTINATION_KEYS) as DcDestination;
    const queue = this.#sender.extending((request, extension) => extension.address(request, destination));
    await transfer(queue, opcode, local, remote, rest);
  }

  /** Sends `source` as one message, which takes a receive from the target's shared receive queue. */
  send(source: LocalMemory, options: DcOptions<SendOptions>): Promise<void> {
    return this.#transfer(IBV_WR_SEND, source, null, options);
  }

  /** Writes `source` into memory of the target's protection domain. */
  write(source: LocalMemory, remote: RemoteRegion, options: DcOptions<WriteOptions>): Promise<void> {
    return this.#transfer(IBV_WR_RDMA_WRITE, source, remote, options);
  }

  /** Fills `target` from memory of the DC target's protection domain. */
  read(target: LocalMemory, remote: RemoteRegion, options: DcOptions<ReadOptions>): Promise<void> {
    return this.#transfer(IBV_WR_RDMA_READ, target, remote, options);
  }
}

inspectAs(DcInitiator, "number", "state", "mtu", "capacity");
