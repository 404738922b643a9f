/** What the kernel knows of RDMA objects, or the stand-in where that plays the kernel. */
import process from "node:process";
import { CENSUS } from "../stand-in/build.js";
import { standInIdentifiers } from "../stand-in/cm/identifiers.js";
import { output } from "./process.js";

export const onStandIn = Boolean(process.env.STAND_IN_FABRIC);

/** How many of each kind of RDMA object there are, for all processes. */
export async function kernelObjects() {
  const { pd, cq, qp, cm_id, mr, ctx } = onStandIn
    ? { ...JSON.parse(await output([CENSUS])), cm_id: standInIdentifiers().length }
    : JSON.parse(await output(["rdma", "--json", "resource", "show"]))[0];
  return { pd, cq, qp, cm_id, mr, ctx };
}

/** How many RDMA CM identifiers and queue pairs this process has. The stand-in counts those of its children too. */
export async function ownObjects() {
  if (onStandIn) return await kernelObjects().then(({ cm_id, qp }) => ({ cm_id, qp }));
  const count = async (kind) =>
    (await output(["rdma", "resource", "show", kind])).split(`pid ${process.pid} `).length - 1;
  const [cm_id, qp] = await Promise.all([count("cm_id"), count("qp")]);
  return { cm_id, qp };
}

/** Whether some process listens on this port of RDMA CM. */
export async function isListening(port) {
  if (onStandIn) return standInIdentifiers().some((identifier) => identifier.port === port);
  return RegExp(`LISTEN.*:${port} `).test(await output(["rdma", "resource", "show", "cm_id"]));
}
