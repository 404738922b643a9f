/** The check of RDMA CM, which `listen` and `connect` go through. Queue pairs can work where it does not. */
import { listCmAddresses } from "rdma-ffi";
import { networkOf } from "../inventory.ts";
import { failed, type Finding, judge, ok, skipped } from "./finding.ts";
import type { Place } from "./ports.ts";
import { refusalOf } from "./system.ts";
import { attempt, connectThroughCm } from "./transfer.ts";

function remake({ device: { name }, port: { gids } }: Place): string {
  const add = `sudo rdma link add ${name} type rxe netdev ${gids[0]?.networkInterface ?? "INTERFACE"}`;
  return `Its interface has been down, which can stop RDMA CM on Soft-RoCE. Make the device anew:\n` +
    `sudo rdma link delete ${name}; ${add}`;
}

async function connectOn(place: Place): Promise<Finding> {
  const finding = await attempt(connectThroughCm, place);
  // Only Soft-RoCE has this counter.
  if (/no answer/.test(finding.detail) && place.port.counters.link_downed) return failed(finding.detail, remake(place));
  if (finding.status !== "ok") return finding;
  const routable = networkOf(place.device, place.port) === "RoCE" &&
    place.port.gids.some(({ type }) => type === "roce-v2");
  return ok(finding.detail + (routable ? ". A firewall between machines must pass UDP port 4791" : ""));
}

/** `working` has the ports that have carried a transfer. `explained` says that a library, module or node has failed. */
export async function checkConnection(working: Place[], explained: boolean): Promise<Finding> {
  if (working.length === 0) return skipped("needs a transfer that works");
  const places = working.filter(({ device }) => device.transport !== "efa");
  if (places.length === 0) return skipped("EFA has no RDMA CM");
  if (explained && refusalOf(listCmAddresses)) return skipped("needs librdmacm, rdma_ucm and its node");
  const findings = [];
  for (const place of places) findings.push(await connectOn(place));
  return judge(findings);
}
