/** Looks for the cause of a failure that the connection manager reports vaguely, or as another. */

import { interfaceAddresses } from "../../ffi/cm/resolver.ts";
import { descriptorShortage } from "../../ffi/descriptors.ts";
import { RdmaError } from "../../ffi/error.ts";
import { errnoName } from "../../ffi/libc.ts";
import { failure } from "../support/mod.ts";
import { hasClass, inOwnNetwork, nodeTrouble, type Trouble, unusableDevices, whyNoDevice } from "../verbs/internal.ts";
import { listDevices, openDevice } from "../verbs/mod.ts";
import { decodeAddress, formatIp } from "./addresses/address.ts";

/** The error for a channel that could not be made. librdmacm's errno is often that of a later attempt at a way round. */
export function channelError(call: string, errno: number): RdmaError {
  const shortage = descriptorShortage(call, 1);
  if (shortage) return shortage;
  if (listDevices().length === 0) return new RdmaError(whyNoDevice(), { code: "ENODEV", call });
  const trouble = nodeTrouble("rdma_cm");
  if (!trouble) return failure(call, errno, { EPERM: "this librdmacm is too old or too new for the kernel" });
  const unloaded = "the kernel module rdma_ucm is not loaded. Run `sudo modprobe rdma_ucm`, on the host if this is a " +
    "container, and pass /dev/infiniband/rdma_cm in";
  const code = trouble.code === "ENODEV" ? "ENOENT" : trouble.code;
  return new RdmaError(hasClass("misc/rdma_cm") ? trouble.detail : unloaded, { code, call });
}

const unusable = (): Trouble[] => unusableDevices(listDevices().map(({ name }) => name));

/** Why librdmacm could not open the device that the kernel chose for an address. It does not say which that was. */
export function whyUnopened(errno?: number): Trouble {
  const subject = "the RDMA device for this address cannot be opened";
  try {
    const troubles = unusable();
    if (troubles.length > 0) {
      return { code: troubles[0].code, detail: `${subject}: ${troubles.map(({ detail }) => detail).join(". And ")}` };
    }
    // librdmacm makes a protection domain too. The same steps fail here with their own errors.
    for (const { name } of listDevices()) {
      const device = openDevice(name);
      try {
        device.createProtectionDomain();
      } finally {
        device.close();
      }
    }
  } catch (error) {
    if (!(error instanceof RdmaError)) throw error;
    return { code: error.code, detail: `${subject}, since ${error.message}` };
  }
  const code = errno === undefined ? "ENODEV" : errnoName(errno);
  return { code, detail: `${subject}, and yet every device opens now. Try again, or run \`rdma-ffi doctor\`` };
}

/** The addresses in the devices' GID tables that no interface of this network namespace has. */
function foreignAddresses(): string[] {
  const own = new Set(interfaceAddresses().map((address) => formatIp({ ...decodeAddress(address).ip, zone: 0 })));
  const found = listDevices().flatMap(({ name }) => {
    const device = openDevice(name);
    try {
      return Array.from({ length: device.query().portCount }, (_, index) => device.queryGids(index + 1)).flat()
        .flatMap(({ address }) => address && !own.has(address) && !address.startsWith("fe80:") ? address : [])
        .map((address) => `${address} (${name})`);
    } finally {
      device.close();
    }
  });
  return [...new Set(found)];
}

/** Why no address of this machine is of use to RDMA CM. */
export function whyNoAddress(): string {
  const [trouble] = unusable();
  if (trouble) return `No RDMA device that can be opened has an IP address: ${trouble.detail}`;
  const giveOne = "Give its network interface one, and bring it up; " +
    "on InfiniBand that is the IPoIB interface, which needs `modprobe ib_ipoib`";
  if (!inOwnNetwork()) return `No RDMA device here has an IP address. ${giveOne}`;
  const foreign = foreignAddresses();
  const share = "Run the container with Docker's --network host or Kubernetes' hostNetwork";
  return foreign.length > 0
    ? `This process has its own network namespace, and the RDMA addresses are outside it: ${
      foreign.join(", ")
    }. ${share}`
    : `This process has its own network namespace, in which no RDMA device has an IP address. ${share}. ` +
      `If the device is this namespace's own, it needs an address. ${giveOne}`;
}
