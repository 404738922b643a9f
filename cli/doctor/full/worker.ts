/** The process that runs self-tests, one for each message from its parent. */
import process from "node:process";
import { RdmaError } from "rdma-ffi";
import { experimentalTests } from "./experimental.ts";
import { memoryTests } from "./memory.ts";
import { requestTests } from "./requests.ts";
import { Rig, type Target, Unclaimed } from "./rig.ts";
import { transportTests } from "./transports.ts";

const TESTS = { ...requestTests, ...memoryTests, ...transportTests, ...experimentalTests };

/** The name of every self-test, in the order in which they run. */
export const FEATURES: string[] = Object.keys(TESTS);

/** Set in the environment of a `doctor --full` that is to be a worker. */
export const WORKER_VARIABLE = "RDMA_FFI_SELF_TEST_WORKER";

export interface Job {
  target: Target;
  name: string;
}

export interface Outcome {
  status: "ok" | "failed" | "skipped";
  detail: string;
}

function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const code = error instanceof RdmaError && !error.message.includes(error.code) ? `${error.code}: ` : "";
  return code + error.message + (error.cause instanceof Error ? `\ncaused by ${describe(error.cause)}` : "");
}

async function perform({ target, name }: Job): Promise<Outcome> {
  try {
    const rig = await Rig.open(target);
    const detail = await TESTS[name](rig).catch((error) => {
      // After a failure the process is ended, and closing could hang or fail and so hide the reason.
      if (error instanceof Unclaimed) rig.close();
      throw error;
    });
    rig.close();
    return { status: "ok", detail: detail ?? "" };
  } catch (error) {
    return { status: error instanceof Unclaimed ? "skipped" : "failed", detail: describe(error) };
  }
}

/** Says that it is ready, and then answers each job with its outcome until the parent has gone. */
export function work(): Promise<never> {
  process.on("message", async (job) => process.send!(await perform(job as Job)));
  // A test that ends early leaves requests pending, and closing rejects them.
  process.on("unhandledRejection", (error) => console.error(describe(error)));
  process.on("disconnect", () => process.exit(0));
  process.send!({ status: "ok", detail: "" } satisfies Outcome);
  return new Promise(() => {});
}
