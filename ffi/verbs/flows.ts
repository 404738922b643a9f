/** Flow steering: rules that lead packets to a queue pair, and their actions and counters. */

import { ibv_flow } from "../../structs/flows.ts";
import type { Pointer } from "../library.ts";
import { readMember } from "../memory.ts";
import { contextOf, CREATE, DESTROY, USE } from "./dispatch.ts";
import { optionalFunction, requireSlot } from "./optional.ts";

const ATTACH = { parameters: ["pointer", "pointer", "pointer"], result: "i32" } as const;
const READ = { parameters: ["pointer", "pointer", "u32", "u32"], result: "i32" } as const;

/** MLNX_OFED 4.9's table, which ends before this slot, keeps its flow functions in other places. */
function requireFlowSlots(context: bigint, call: string): void {
  requireSlot(context, "create_cq_ex", call);
}

/**
 * Leads the packets that match a rule to a raw packet or UD queue pair, and returns the `ibv_flow *`. `flow` is an
 * `ibv_flow_attr` with its specs behind it. Returns 0n and sets errno on failure.
 */
export function ibv_create_flow(qp: Pointer, flow: Pointer): bigint {
  requireFlowSlots(contextOf(qp), "ibv_create_flow");
  return optionalFunction(contextOf(qp), "ibv_create_flow", CREATE)(qp, flow);
}

/** Ends a rule. Do so before destroying its queue pair. Returns 0, or an errno value. */
export function ibv_destroy_flow(flow_id: Pointer): number {
  const context = readMember(ibv_flow, flow_id, "context");
  requireFlowSlots(context, "ibv_destroy_flow");
  return optionalFunction(context, "ibv_destroy_flow", DESTROY, "ibv_destroy_flow")(flow_id);
}

/**
 * Makes an IPsec action from an `ibv_flow_action_esp_attr`, and returns its `ibv_flow_action *`. Returns 0n and sets
 * errno on failure.
 */
export function ibv_create_flow_action_esp(context: Pointer, esp: Pointer): bigint {
  return optionalFunction(context, "create_flow_action_esp", CREATE)(context, esp);
}

/** Changes an IPsec action by an `ibv_flow_action_esp_attr`. Returns 0, or an errno value. */
export function ibv_modify_flow_action_esp(action: Pointer, esp: Pointer): number {
  return optionalFunction(contextOf(action), "modify_flow_action_esp", USE)(action, esp);
}

/** Destroys an action that no rule uses. Returns 0, or an errno value. */
export function ibv_destroy_flow_action(action: Pointer): number {
  return optionalFunction(contextOf(action), "destroy_flow_action", DESTROY)(action);
}

/** Makes an empty set of counters, and returns its `ibv_counters *`. Returns 0n and sets errno on failure. */
export function ibv_create_counters(context: Pointer, init_attr: Pointer): bigint {
  return optionalFunction(context, "create_counters", CREATE)(context, init_attr);
}

/**
 * Adds a counter to a set, by an `ibv_counter_attach_attr`. With a null `flow` it counts for the rules that later name
 * the set in an `ibv_flow_spec_counter_action`, which is all that mlx5 allows. Returns 0, or an errno value.
 */
export function ibv_attach_counters_point_flow(counters: Pointer, attr: Pointer, flow: Pointer): number {
  return optionalFunction(contextOf(counters), "attach_counters_point_flow", ATTACH)(counters, attr, flow);
}

/** Reads a set's counters into an array of 64-bit numbers. Returns 0, or an errno value. */
export function ibv_read_counters(
  counters: Pointer,
  counters_value: Pointer,
  ncounters: number,
  flags: number,
): number {
  return optionalFunction(contextOf(counters), "read_counters", READ)(counters, counters_value, ncounters, flags);
}

/** Destroys a set of counters that no rule uses. Returns 0, or an errno value. */
export function ibv_destroy_counters(counters: Pointer): number {
  return optionalFunction(contextOf(counters), "destroy_counters", DESTROY)(counters);
}
