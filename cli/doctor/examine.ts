import { inspectDevice } from "../inventory.ts";
import { checkConnection } from "./connection.ts";
import { failed, type Finding, merge } from "./finding.ts";
import { kernelDevices } from "./kernel.ts";
import { checkGids, checkPorts, placesOf } from "./ports.ts";
import * as system from "./system.ts";
import { checkTransfer } from "./transfer.ts";

/** A finding, under the name of its check. */
export interface Check extends Finding {
  name: string;
}

/** Makes every check, from the libraries to a connection, on every device or on the one called `wanted`. */
export async function* examine(wanted?: string): AsyncGenerator<Check> {
  const isWanted = ({ name }: { name: string }) => name === (wanted ?? name);
  const [libraries, modules] = [system.checkLibraries(), system.checkModules()];
  yield { name: "libraries", ...libraries };
  yield { name: "kernel-modules", ...modules };

  const [inKernel, listed] = [kernelDevices(), system.listedDevices()];
  const present = new Map([...inKernel, ...listed ?? []].map((device) => [device.name, device]));
  yield { name: "devices", ...system.checkDevices([...present.values()], wanted) };
  const nodes = system.checkNodes(inKernel.filter(isWanted));
  yield { name: "device-nodes", ...nodes };
  yield { name: "providers", ...system.checkProviders(inKernel.filter(isWanted), listed?.filter(isWanted)) };
  yield { name: "memlock", ...system.checkMemlock() };
  yield { name: "descriptors", ...system.checkDescriptors() };

  const reports = listed?.filter(isWanted).map(inspectDevice) ?? [];
  const places = placesOf(reports.flatMap((report) => "error" in report ? [] : report));
  // Where a node has failed, that is the reason, and it has been given.
  const unopened = reports.flatMap((report) =>
    "error" in report && nodes.status !== "failed"
      ? failed(`${report.name}: ${report.error}`, "Look for the driver's messages in: sudo dmesg")
      : []
  );
  yield { name: "ports", ...merge([...unopened, checkPorts(places)]) };
  const active = places.filter(({ port }) => port.state === "active");
  yield { name: "gids", ...checkGids(active) };
  yield { name: "fast-calls", ...system.checkFastCalls() };
  const transfer = await checkTransfer(active);
  yield { name: "transfer", ...transfer };
  const explained = [libraries, modules, nodes].some(({ status }) => status === "failed");
  yield { name: "connection", ...await checkConnection(transfer.status === "ok" ? active : [], explained) };
}
