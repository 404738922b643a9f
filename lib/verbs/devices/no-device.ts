/** Finds out which link is missing in the chain from the kernel to a device that libibverbs lists. */

import { accessError, Errno, readText } from "../../../ffi/libc.ts";

const VERBS = "/sys/class/infiniband_verbs";
const NODES_TO_TRY = 64;

const WITHOUT_HARDWARE =
  "Without RDMA hardware, make a Soft-RoCE device with `sudo modprobe rdma_rxe && sudo rdma link " +
  "add rxe0 type rxe netdev INTERFACE`, or run the program in a virtual machine with `npx rdma-ffi lab -- COMMAND`";

/** What to do about a device node, such as "uverbs0", that cannot be opened. */
export function deviceNodeAdvice(node: string): string {
  const path = `/dev/infiniband/${node}`;
  return accessError(path) === Errno.ENOENT
    ? `${path} is missing. In a container, pass it in, as with Docker's --device /dev/infiniband; ` +
      "otherwise run `sudo udevadm trigger`"
    : `this user may not open ${path}. Install the rdma-core package, whose udev rules allow it, ` +
      `or run \`sudo chmod a+rw ${path}\`. A container needs Docker's --device /dev/infiniband`;
}

/** Why libibverbs lists no device, and what mends that. */
export function whyNoDevice(): string {
  if (accessError(VERBS) !== 0) {
    return accessError("/sys/class/infiniband") === 0
      ? "no RDMA device was found, because the kernel module ib_uverbs is not loaded. Run `sudo modprobe ib_uverbs`"
      : "no RDMA device was found, because the kernel has no RDMA modules loaded. Load your adapter's driver, " +
        `as with \`sudo modprobe mlx5_ib\`. ${WITHOUT_HARDWARE}`;
  }
  for (let i = 0; i < NODES_TO_TRY; i++) {
    const name = readText(`${VERBS}/uverbs${i}/ibdev`);
    if (name === undefined) continue;
    if (accessError(`/dev/infiniband/uverbs${i}`) !== 0) {
      return `the kernel has the RDMA device ${name}, but ${deviceNodeAdvice(`uverbs${i}`)}`;
    }
    return `the kernel has the RDMA device ${name}, but libibverbs has no provider plugin for it. ` +
      "Install one with `apt install ibverbs-providers` or `dnf install libibverbs`";
  }
  return "the kernel has no RDMA device. Load your adapter's driver, as with `sudo modprobe mlx5_ib`. " +
    WITHOUT_HARDWARE;
}
