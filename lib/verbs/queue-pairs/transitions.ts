/** Which attributes each change of state needs and allows. The kernel answers any mistake with a bare `EINVAL`. */

import type { AttributeName, QueuePairState } from "./attributes.ts";
import { isDatagram, type QueuePairType } from "./types.ts";

/** What one transition takes, beside the state. */
export interface Transition {
  readonly required: readonly AttributeName[];
  readonly optional: readonly AttributeName[];
}

/** The transition of a `type` queue pair between two states, or undefined if there is none. */
export function transition(type: QueuePairType, from: QueuePairState, to: QueuePairState): Transition | undefined {
  const only = (condition: boolean, ...names: AttributeName[]): AttributeName[] => condition ? names : [];
  const connected = !isDatagram(type);
  const requests = type === "rc" || type === "xrc-send";
  const responds = type === "rc" || type === "xrc-receive";
  const key: AttributeName = connected ? "access" : "qkey";
  const retries = [
    ...only(requests || responds, "ackTimeoutCode"),
    ...only(requests, "retryCount", "rnrRetryCount", "initiatorDepth"),
  ];
  const responder = only(responds, "responderResources", "rnrTimerCode");
  const migration = only(connected, "alternatePath", "migrationState");
  const running: AttributeName[] = ["currentState", key, ...migration, ...only(responds, "rnrTimerCode")];
  const takes = (required: AttributeName[], optional: AttributeName[] = []): Transition => ({ required, optional });

  if (to === "reset" || (to === "error" && from !== "reset")) return takes([]);
  switch (`${from} ${to}`) {
    case "reset init":
      return takes(["partitionKeyIndex", "port", key]);
    case "init init":
      return takes([], ["partitionKeyIndex", "port", key]);
    case "init rtr":
      return takes(
        [...only(connected, "path", "mtu", "remoteQpNumber", "receivePsn"), ...responder],
        ["partitionKeyIndex", key, ...only(connected, "alternatePath")],
      );
    case "rtr rts":
      return takes(["sendPsn", ...retries], [...running, ...only(type === "srd", "rnrRetryCount")]);
    case "rts rts":
    case "sqd rts":
      return takes([], running);
    case "rts sqd":
      return takes([], ["notifyDrained"]);
    case "sqd sqd":
      return takes([], [
        "partitionKeyIndex",
        key,
        ...only(connected, "path"),
        ...only(requests || responds, "port"),
        ...retries,
        ...responder,
        ...migration,
      ]);
    case "sqe rts":
      return takes([], only(!requests && !responds, "currentState", key));
  }
}

/** Why `ibv_modify_qp` said `EINVAL`. */
export function explainRefusal(
  type: QueuePairType,
  from: QueuePairState,
  to: QueuePairState,
  names: readonly AttributeName[],
): string {
  const move = `moving ${type === "uc" || type === "ud" ? "a" : "an"} ${type} queue pair from "${from}" to "${to}"`;
  const rule = transition(type, from, to);
  if (!rule) {
    const next = (["reset", "init", "rtr", "rts", "sqd", "error"] as const).filter((to) => transition(type, from, to));
    return `there is no way of ${move}; from "${from}" it can go to ${next.map((state) => `"${state}"`).join(", ")}`;
  }
  const given: AttributeName[] = names.filter((name) => name !== "state");
  const missing = rule.required.filter((name) => !given.includes(name));
  const extra = given.filter((name) => !rule.required.includes(name) && !rule.optional.includes(name));
  const faults = [
    ...missing.length > 0 ? [`also needs ${missing.join(", ")}`] : [],
    ...extra.length > 0 ? [`does not allow ${extra.join(", ")}`] : [],
  ];
  if (faults.length > 0) return `${move} ${faults.join(", and ")}`;
  if (given.length === 0) return `the device does not support ${move}`;
  return `in ${move}, the device refused the value of one of ${given.join(", ")}. ` +
    "Compare them with device.query(), queryPort() and queryGids()";
}
