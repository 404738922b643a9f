/** Finds the missing link between the kernel and a device. It looks afresh each time, and only after a failure. */

import { systemDetail } from "../../../ffi/descriptors.ts";
import { accessError, errnoName, libc, O_CLOEXEC, readText } from "../../../ffi/libc.ts";
import { errno } from "../../../ffi/memory.ts";

/** Something that is wrong with this machine: an errno name, and the cause with its fix. */
export interface Trouble {
  readonly code: string;
  readonly detail: string;
}

const NODES_TO_TRY = 256;
const O_RDWR = 2;

const WITHOUT_HARDWARE =
  "Without RDMA hardware, make a Soft-RoCE device with `sudo modprobe rdma_rxe && sudo rdma link " +
  "add rxe0 type rxe netdev INTERFACE`, or run the program in a virtual machine with `npx rdma-ffi lab -- COMMAND`";

/** A path in the sysfs that libibverbs reads. */
const sysfs = (path: string): string => `${libc.getenv("SYSFS_PATH") || "/sys"}/${path}`;

/** Whether the kernel has a class of devices, such as `"misc/rdma_cm"`, which shows that its module is loaded. */
export const hasClass = (name: string): boolean => accessError(sysfs(`class/${name}`)) === 0;

/** Whether this process has a network namespace other than the host's. Only the host's has the machine-wide settings. */
export function inOwnNetwork(): boolean {
  return accessError("/proc/sys/net/ipv4") === 0 && accessError("/proc/sys/net/core/netdev_max_backlog") !== 0;
}

/** The devices that the kernel offers to programs, each with the name of its node. */
export function kernelDevices(): { name: string; node: string }[] {
  return Array.from({ length: NODES_TO_TRY }, (_, index) => `uverbs${index}`).flatMap((node) => {
    const name = readText(sysfs(`class/infiniband_verbs/${node}/ibdev`));
    return name === undefined ? [] : { name, node };
  });
}

/** Why a node such as "uverbs0" does not open, if it does not. Only opening it shows a container's refusal. */
export function nodeTrouble(node: string): Trouble | undefined {
  const path = `/dev/infiniband/${node}`;
  const fd = libc.open(path, O_RDWR | O_CLOEXEC, 0);
  if (fd >= 0) return void libc.close(fd);
  const reason = errno();
  const code = errnoName(reason);
  const passIn = `pass it in, as with Docker's --device ${path}`;
  switch (code) {
    case "ENOENT":
      return {
        code: "ENODEV",
        detail: `${path} is missing. In a container, ${passIn}; otherwise run \`sudo udevadm trigger\``,
      };
    case "EACCES":
      return {
        code,
        detail: `this user may not open ${path}. Install the rdma-core package, whose udev rules allow it, ` +
          `or run \`sudo chmod a+rw ${path}\``,
      };
    case "EPERM":
      return { code, detail: `the container's rules forbid ${path}. Mounting it is not enough: ${passIn}` };
    case "ENXIO":
    case "ENODEV":
      return {
        code: "ENODEV",
        detail: `${path} is left from a device that has gone. Start the container again, or run ` +
          "`sudo udevadm trigger`",
      };
    default:
      return { code, detail: `${path} does not open: ${systemDetail(reason)}` };
  }
}

/** Why each of the kernel's devices that is out of reach is so. `listed` has the names of those in libibverbs' list. */
export function unusableDevices(listed: readonly string[]): (Trouble & { name: string })[] {
  return kernelDevices().flatMap(({ name, node }) => {
    const plugin = {
      code: "ENODEV",
      detail: "libibverbs has no provider plugin for it. Install one with `apt install ibverbs-providers` or " +
        "`dnf install libibverbs`, and start the program again",
    };
    const trouble = nodeTrouble(node) ?? (listed.includes(name) ? undefined : plugin);
    const detail = `the kernel has the RDMA device ${name}, but ${trouble?.detail}`;
    return trouble ? { name, code: trouble.code, detail } : [];
  });
}

/** Why libibverbs lists no device, and what mends that. */
export function whyNoDevice(): string {
  if (!hasClass("infiniband_verbs")) {
    if (accessError(sysfs("class")) !== 0) return "no RDMA device was found, because /sys is not mounted. Mount it";
    return hasClass("infiniband")
      ? "no RDMA device was found, because the kernel module ib_uverbs is not loaded. Run `sudo modprobe ib_uverbs`"
      : "no RDMA device was found, because the kernel has no RDMA modules loaded. Load your adapter's driver, " +
        `as with \`sudo modprobe mlx5_ib\`. ${WITHOUT_HARDWARE}`;
  }
  if (inOwnNetwork() && readText(sysfs("module/ib_core/parameters/netns_mode")) === "N") {
    const own = unusableDevices([]).find(({ code }) => code !== "EPERM");
    return own?.detail ?? "this network namespace has no RDMA device, and the host keeps each device to one " +
        "namespace. Use Docker's --network host, or move a device here with `rdma dev set DEVICE netns NAME`";
  }
  return unusableDevices([])[0]?.detail ??
    `the kernel has no RDMA device. Load your adapter's driver, as with \`sudo modprobe mlx5_ib\`. ${WITHOUT_HARDWARE}`;
}
