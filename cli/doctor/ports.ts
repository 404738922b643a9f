/** The checks of each port's state and addresses. */
import { isIPv4 } from "node:net";
import type { GidEntry } from "rdma-ffi";
import { type DeviceReport, networkOf, type PortReport } from "../inventory.ts";
import { failed, type Finding, judge, ok, skipped, warning } from "./finding.ts";
import { inOwnNetwork } from "./kernel.ts";

/** A port, with the device that it belongs to. */
export interface Place {
  device: DeviceReport;
  port: PortReport;
  label: string;
}

export function placesOf(devices: DeviceReport[]): Place[] {
  return devices.flatMap((device) =>
    device.ports.map((port) => ({ device, port, label: `${device.name} port ${port.port}` }))
  );
}

function interfaceOf({ gids }: PortReport): string {
  return gids.find(({ networkInterface }) => networkInterface)?.networkInterface ?? "INTERFACE";
}

function stateOf({ device, port, label }: Place): Finding {
  const network = networkOf(device, port);
  if (port.state === "active") return ok(`${label} is active (${network}, MTU ${port.mtu})`);
  const fix = network !== "InfiniBand"
    ? `Check the cable, and bring the interface up: sudo ip link set ${interfaceOf(port)} up`
    : port.state === "down"
    ? "Check the cable, and that the switch's port is enabled"
    : "Start a subnet manager on the fabric, such as: sudo systemctl start opensm";
  return failed(`${label} is ${port.state}`, fix);
}

export function checkPorts(places: Place[]): Finding {
  return places.length === 0 ? skipped("needs a device that opens") : judge(places.map(stateOf));
}

const isLinkLocal = ({ gid }: GidEntry) => /^fe[89ab].:|^::ffff:169\.254\./.test(gid);

function addressOf({ device, port, label }: Place): Finding {
  const network = networkOf(device, port);
  if (network === "iWARP") return ok(`${label} needs none: iWARP connects by IP address`);
  if (network === "InfiniBand") return ok(`${label} is reached by LID ${port.lid}`);
  if (network === "EFA" && port.gids.length > 0) {
    return ok(
      `${label} is reached by GID ${port.gids[0].gid}. Its security group must allow all traffic within itself`,
    );
  }
  const global = port.gids.filter((entry) => !isLinkLocal(entry));
  const routable = global.find(({ type }) => type === "roce-v2");
  if (routable) {
    const sameKind = global.filter(({ type, address }) =>
      type === "roce-v2" && isIPv4(address!) === isIPv4(routable.address!)
    );
    const rows = sameKind.map(({ address, index }) => `${address} at index ${index}`).join(", ");
    const choice = sameKind.length > 1 ? ". A queue pair's gidIndex chooses among them" : "";
    return ok(`${label} has ${rows} (RoCE v2)${choice}`);
  }
  if (global.length > 0) {
    return warning(
      `${label} has only RoCE v1, which no router forwards`,
      "Keep its peers on the same Ethernet segment, or use an adapter and driver that have RoCE v2",
    );
  }
  return failed(
    `${label} has ${port.gids.length === 0 ? "no GID" : "only a link-local GID"}`,
    `Give its interface an IP address: sudo ip address add ADDRESS/PREFIX dev ${interfaceOf(port)}\n` +
      "A container must share that interface's network, as with: docker run --network host",
  );
}

export function checkGids(active: Place[]): Finding {
  return active.length === 0 ? skipped("needs an active port") : judge(active.map(addressOf));
}

/** Why RDMA CM finds no IP address on a port. */
export function noAddress({ device, port, label }: Place): Finding {
  const add = (name: string) => `sudo ip address add ADDRESS/PREFIX dev ${name}`;
  if (inOwnNetwork()) {
    const outside = new Set(port.gids.flatMap((entry) => entry.address && !isLinkLocal(entry) ? entry.address : []));
    const known = networkOf(device, port) === "RoCE" && outside.size > 0;
    return failed(
      `this process has its own network namespace, and ${label} has no IP address in it` +
        (known ? `: ${[...outside].join(" and ")} ${outside.size > 1 ? "are" : "is"} outside` : ""),
      "Share the host's network: docker run --network host, or hostNetwork: true in Kubernetes" +
        (known ? "" : `\nIf the device is this namespace's own: ${add(interfaceOf(port))}`),
    );
  }
  // Many InfiniBand fabrics are run without IP on purpose.
  return networkOf(device, port) === "InfiniBand"
    ? warning(
      `${label} has no IP address, so queue pairs work on it, but listen and connect do not`,
      `Give it one through IPoIB: sudo modprobe ib_ipoib && ${add("ib0")} && sudo ip link set ib0 up`,
    )
    : failed(`${label} has no IP address`, `Add one: ${add(interfaceOf(port))}`);
}
