import { RdmaError } from "./below.ts";

/** A listener's answer that it will not take a connection. Its `code` is `"ERR_REJECTED"`. */
export class RejectedError extends RdmaError {
  /** What the listener gave as its reason, or `""` if it gave none. */
  readonly reason: string;

  /** @internal */
  constructor(reason: string, cause: unknown) {
    // The quoting keeps a peer's control characters out of logs.
    const detail = `the listener rejected the connection${
      reason ? `: ${JSON.stringify(reason)}` : ", and gave no reason"
    }`;
    super(detail, { code: "ERR_REJECTED", call: "connect", cause });
    this.reason = reason;
  }
}
