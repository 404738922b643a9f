import { ibv_exp_send_wr } from "../../../structs/exp.ts";
import { ListCore, UNCHECKED } from "../../verbs/internal.ts";
import { Extension } from "./extension.ts";
import { checkExtension, type ExpRules } from "./features.ts";

/** The hidden half of an `ExpSendList`: a chain of `ibv_exp_send_wr`. */
export class ExpSendListCore extends ListCore {
  readonly extensions: Extension[];
  /** Set while a queue that takes such requests readies it. */
  sender: { readonly call: string; readonly rules: ExpRules } | null = null;

  constructor(capacity: number) {
    super(capacity, ibv_exp_send_wr.size);
    this.extensions = this.requests.map((request) => new Extension(request));
  }

  /** Checks the requests, and makes them ready for `ibv_exp_post_send`. */
  override prepare(): void {
    if (this.sender === null) throw new TypeError("an ExpSendList goes only to an ExpQueuePair or a DcInitiator");
    const { count, requests, extensions, sender: { call, rules } } = this;
    for (let i = 0; i < count; i++) checkExtension(call, requests[i], extensions[i], rules, i);
    super.prepare(call, rules);
    const { stamp } = this;
    this.stamp = UNCHECKED;
    let binds = false;
    for (let i = 0; i < count; i++) {
      const extension = extensions[i];
      extension.seal(requests[i], rules.limits.maxInlineEntries);
      if (extension.sealed !== "bind") continue;
      extension.key!.adopt(extension.layout!);
      binds = true;
    }
    // A key may have had another layout by the next post, so a list that binds comes through here every time.
    if (!binds) this.stamp = stamp;
  }
}
