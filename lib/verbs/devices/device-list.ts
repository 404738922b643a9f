import { be64toh } from "../../../ffi/byte-order.ts";
import { requireDescriptors } from "../../../ffi/descriptors.ts";
import { RdmaError } from "../../../ffi/error.ts";
import { Errno } from "../../../ffi/libc.ts";
import { errno, structAt } from "../../../ffi/memory.ts";
import { backend } from "../../../ffi/runtime/mod.ts";
import { ibv_free_device_list, ibv_get_device_guid } from "../../../ffi/verbs/device.ts";
import { ibv_get_device_list, ibv_open_device } from "../../../ffi/verbs/device.ts";
import { ibv_transport_type } from "../../../structs/enums/device.ts";
import { ibv_device } from "../../../structs/verbs.ts";
import { check, failure, inner, unsupported } from "../../support/mod.ts";
import { Device } from "./device.ts";
import { nodeTrouble, unusableDevices, whyNoDevice } from "./machine.ts";
import { NO_CONNECTIONS, traitsOf } from "./providers.ts";

/** A device that can be opened. */
export interface DeviceInfo {
  /** Its kernel name, such as `"mlx5_0"`. */
  readonly name: string;
  /** Its node GUID, in host order. */
  readonly guid: bigint;
  /** Its verbs transport. RoCE is `"infiniband"` too: a port's `linkLayer` tells the two apart. */
  readonly transport: "infiniband" | "iwarp" | "efa" | "other";
}

function withDevices<T>(use: (devices: bigint[]) => T): T {
  requireDescriptors("ibv_get_device_list");
  const count = new Int32Array(1);
  const list = ibv_get_device_list(count);
  if (list === 0n) {
    const code = errno();
    if (code === Errno.ENOSYS || code === Errno.ENOENT) return use([]);
    throw failure("ibv_get_device_list", code);
  }
  try {
    return use(Array.from({ length: count[0] }, (_, i) => backend().readU64(list + BigInt(8 * i))));
  } finally {
    ibv_free_device_list(list);
  }
}

/**
 * The RDMA devices of this machine, from `ibv_get_device_list`. It is empty if there are none; `openDevice` says why.
 * @throws {RdmaError} `ELIBACC` if libibverbs is not installed; `EMFILE` if the process is out of descriptors.
 */
export function listDevices(): DeviceInfo[] {
  const transports: Record<number, DeviceInfo["transport"]> = {
    [ibv_transport_type.IBV_TRANSPORT_IB]: "infiniband",
    [ibv_transport_type.IBV_TRANSPORT_IWARP]: "iwarp",
    [ibv_transport_type.IBV_TRANSPORT_UNSPECIFIED]: "efa",
  };
  return withDevices((devices) =>
    devices.map((device) => {
      const { name, transport_type: type } = structAt(ibv_device, device);
      const transport = transports[type] ?? "other";
      return { name, guid: be64toh(ibv_get_device_guid(device)), transport };
    })
  );
}

let cmIsPossible = false;

/** Throws for `call` if this machine has devices, and RDMA CM can use none of them. A listener would wait for ever. */
export function requireCmDevice(call: string): void {
  if (cmIsPossible) return;
  let lacking: boolean[];
  try {
    lacking = withDevices((devices) =>
      devices.map((device) => traitsOf(structAt(ibv_device, device).transport_type, 0).datagramsOnly)
    );
  } catch {
    // librdmacm meets the same failure, and its caller explains it.
    return;
  }
  cmIsPossible = lacking.includes(false);
  if (lacking.length > 0 && !cmIsPossible) throw unsupported(call, NO_CONNECTIONS);
}

const CALL = "ibv_open_device";

function open(device: bigint): Device {
  const handle = ibv_open_device(device);
  if (handle !== 0n) return new Device(inner, handle);
  // When the node does not open, libibverbs tries a way round, and errno is that attempt's.
  const code = errno();
  const { name, dev_name: node } = structAt(ibv_device, device);
  const trouble = code === Errno.EIO ? undefined : nodeTrouble(node);
  if (trouble) throw new RdmaError(trouble.detail, { code: trouble.code, call: CALL });
  const mismatch = `the driver of ${name} refused its provider plugin. Install an rdma-core that suits the kernel, ` +
    "and look in `sudo dmesg`";
  const otherNode = `/dev/infiniband/${node} is not the node of ${name}. In a container, pass it in under its own name`;
  throw failure(CALL, code, { EINVAL: mismatch, EOPNOTSUPP: mismatch, EPROTONOSUPPORT: mismatch, ENOENT: otherNode });
}

function openFirstActive(devices: bigint[], names: string[]): Device {
  const idle: string[] = [];
  let refusal: unknown;
  for (const address of devices) {
    let device: Device | undefined;
    try {
      device = open(address);
      const { port, state } = device.queryPort();
      if (state === "active") return device;
      idle.push(`port ${port} of ${device.name} is "${state}"`);
    } catch (error) {
      refusal ??= error;
    }
    device?.close();
  }
  if (refusal) throw refusal;
  const others = unusableDevices(names).map(({ detail }) => `. Also, ${detail}`).join("");
  throw new RdmaError(
    `no device has an active port: ${idle.join(", ")}. Check the cable, and bring the network interface up; ` +
      'on InfiniBand, "init" means that no subnet manager is running. openDevice(name) opens a device all the same' +
      others,
    { code: "ENETDOWN", call: CALL },
  );
}

/**
 * Opens the device called `name`, or else the first that has an active port, through `ibv_open_device`.
 * @throws {RdmaError} `ENODEV` if there is none, saying what is missing; `ENETDOWN` if no port is active; `EACCES` if
 * this user may not open it; `ELIBACC` if libibverbs is not installed.
 */
export function openDevice(name?: string): Device {
  if (name !== undefined && typeof name !== "string") throw check.wrongType("name", "a string", name);
  return withDevices((devices) => {
    if (devices.length === 0) throw new RdmaError(whyNoDevice(), { code: "ENODEV", call: "ibv_get_device_list" });
    const names = devices.map((device) => structAt(ibv_device, device).name);
    if (name === undefined) return openFirstActive(devices, names);
    if (names.includes(name)) return open(devices[names.indexOf(name)]);
    const detail = unusableDevices(names).find((device) => device.name === name)?.detail ??
      `there is no device called ${check.describe(name)}; this machine has ${names.join(", ")}`;
    throw new RdmaError(detail, { code: "ENODEV", call: CALL });
  });
}
