import { ibv_create_qp_ex } from "../../../ffi/verbs/queue-pair.ts";
import { ibv_close_xrcd, ibv_open_qp, ibv_open_xrcd } from "../../../ffi/verbs/xrc.ts";
import { ibv_qp_init_attr_mask, ibv_qp_open_attr_mask } from "../../../structs/enums/queues.ts";
import { ibv_qp_type, ibv_xrcd_init_attr_mask } from "../../../structs/enums/queues.ts";
import { ibv_qp_init_attr_ex, ibv_qp_open_attr, ibv_xrcd_init_attr } from "../../../structs/verbs.ts";
import { check, created, destroyed, inner } from "../../support/mod.ts";
import { inspectAs, life, Lifetime, madeByLibrary, Resource } from "../../support/mod.ts";
import { ENDPOINT_KEYS, type EndpointOptions, place } from "../addressing/endpoint.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import type { Device } from "../devices/device.ts";
import { QueuePairCore } from "./queue-pair-core.ts";
import { QueuePair } from "./queue-pair.ts";

/** How to open an XRC domain. With no options, it is a new one for this process alone. */
export interface XrcDomainOptions {
  /** An open file. Processes that name the same file share one domain. */
  fd?: number;
  /** Makes the domain if the file has none. On by default. */
  create?: boolean;
  /** Fails if the file has one already. */
  exclusive?: boolean;
}

const [O_CREAT, O_EXCL] = [0o100, 0o200];
const NO_CAPACITY = { sendDepth: 0, receiveDepth: 0, maxSendSegments: 0, maxReceiveSegments: 0, maxInline: 0 };

/** The shared receive queues that one XRC connection can reach, in any process of a host: an `ibv_xrcd`. */
export class XrcDomain extends Resource {
  /** @internal */
  readonly [inner]: DeviceCore;
  /** The device that it belongs to. */
  readonly device: Device;

  /** @internal */
  constructor(key: typeof inner, device: Device, options: XrcDomainOptions | undefined) {
    madeByLibrary(key, "device.openXrcDomain()");
    const call = "ibv_open_xrcd";
    const given = check.options("options", options, ["fd", "create", "exclusive"]);
    const context = device[inner];
    const attributes = ibv_xrcd_init_attr.create({
      comp_mask: ibv_xrcd_init_attr_mask.IBV_XRCD_INIT_ATTR_FD | ibv_xrcd_init_attr_mask.IBV_XRCD_INIT_ATTR_OFLAGS,
      fd: given.fd === undefined ? -1 : check.integer("fd", given.fd, 0, check.MAX_I32),
      oflags: (check.flag("create", given.create, true) ? O_CREAT : 0) |
        (check.flag("exclusive", given.exclusive) ? O_EXCL : 0),
    });
    const lacking = `${context.name} has no XRC; use ${
      context.srd ? "an srd queue pair" : "rc queue pairs with a shared receive queue"
    }`;
    const handle = created(call, ibv_open_xrcd(context.lifetime.use(call), attributes), {
      EOPNOTSUPP: lacking,
      ENOSYS: lacking,
      EAGAIN: "the file has no XRC domain, and create is false",
      EBADF: `fd ${given.fd} is not an open file`,
    });
    super(
      new Lifetime("XRC domain", handle, [context.lifetime], () => destroyed("ibv_close_xrcd", ibv_close_xrcd(handle))),
    );
    this[inner] = context;
    this.device = device;
  }

  /**
   * Makes the receiving end of an XRC connection, through `ibv_create_qp_ex`. It has no queues of its own: each message
   * names a shared receive queue of this domain.
   * @throws {RdmaError} if the device refuses.
   */
  createQueuePair(options?: EndpointOptions): QueuePair {
    const qp_type = ibv_qp_type.IBV_QPT_XRC_RECV;
    const comp_mask = ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_XRCD;
    return this.#adopt(
      "ibv_create_qp_ex",
      options,
      (xrcd) => ibv_create_qp_ex(this[inner].handle, ibv_qp_init_attr_ex.create({ qp_type, comp_mask, xrcd })),
    );
  }

  /**
   * Opens a receiving end that another process made in this domain, through `ibv_open_qp`. It lives until all who have
   * it close it.
   * @throws {RdmaError} if the domain has none with that number.
   */
  openQueuePair(qpNumber: number, options?: EndpointOptions): QueuePair {
    const { IBV_QP_OPEN_ATTR_NUM, IBV_QP_OPEN_ATTR_XRCD, IBV_QP_OPEN_ATTR_TYPE } = ibv_qp_open_attr_mask;
    const attributes = ibv_qp_open_attr.create({
      comp_mask: IBV_QP_OPEN_ATTR_NUM | IBV_QP_OPEN_ATTR_XRCD | IBV_QP_OPEN_ATTR_TYPE,
      qp_num: check.integer("qpNumber", qpNumber, 0, check.MAX_U24),
      qp_type: ibv_qp_type.IBV_QPT_XRC_RECV,
    });
    return this.#adopt(
      "ibv_open_qp",
      options,
      (xrcd) => ibv_open_qp(this[inner].handle, Object.assign(attributes, { xrcd })),
    );
  }

  #adopt(call: string, options: EndpointOptions | undefined, make: (xrcd: bigint) => bigint): QueuePair {
    const given = check.options("options", options, ENDPOINT_KEYS);
    const xrcd = this[life].use(call);
    const placement = place(this[inner], given);
    const advice = call === "ibv_open_qp" ? { EINVAL: "this XRC domain has no queue pair with that number" } : {};
    const handle = created(call, make(xrcd), advice);
    const init = { handle, placement, type: "xrc-receive", capacity: NO_CAPACITY } as const;
    return new QueuePair(inner, this.device, new QueuePairCore({ ...init, context: this[inner], parent: this[life] }));
  }
}

inspectAs(XrcDomain, "device");
