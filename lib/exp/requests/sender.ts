import { RdmaError } from "../../../ffi/error.ts";
import { expOp } from "../../../ffi/exp/dispatch.ts";
import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { Errno } from "../../../ffi/libc.ts";
import { ibv_exp_send_wr } from "../../../structs/exp.ts";
import { closedError } from "../../support/mod.ts";
import {
  bindPost,
  checkRequest,
  CountingPoster,
  flushAll,
  peekOperation,
  SendSlots,
  subject,
  WorkRequest,
} from "../../verbs/internal.ts";
import type { Extras, Limits, Operation, Post, QueuePairCore, Rules, WorkQueue } from "../../verbs/internal.ts";
import { Mlx5Builders } from "./builders.ts";
import { Extension, LOCAL, MASKED } from "./extension.ts";
import { checkExtension, type ExpRules, type Features } from "./features.ts";
import type { ExpSendListCore } from "./send-list-core.ts";

/** Fills in the experimental part of an awaited request, and the rest if that is not done. It runs no user code. */
export type Fill = (request: WorkRequest, extension: Extension, id: number) => void;

/** The whole request of an awaited operation, whose own has room only for the standard part. */
class Spare {
  readonly request: WorkRequest = WorkRequest.array(1, undefined, ibv_exp_send_wr.size)[0];
  readonly extensions: Extension[] = [new Extension(this.request)];
}

const spares: Spare[] = [];

function enablesTooMany(call: string, index: number): RdmaError {
  const detail = `${subject(index)} enables more than is waiting; post the managed requests first`;
  return new RdmaError(detail, { code: "EINVAL", call, index: index < 0 ? undefined : index });
}

/** Posts experimental requests to a send queue, through whichever calls this system's library has. */
export class Sender {
  readonly call: string;
  readonly queue: WorkQueue;
  /** The queue's rules with its features, and the queue's own from which they were made. */
  rules!: ExpRules;
  #base: Rules | undefined;
  readonly #features: Features & Partial<Limits>;
  readonly #post: Post | undefined;
  readonly #builder: Mlx5Builders | undefined;

  /** Limits among the `features` replace those of the queue. */
  constructor({ sends: queue, context, lifetime, number }: QueuePairCore, features: Features & Partial<Limits>) {
    this.queue = queue;
    this.#features = features;
    this.#currentRules();
    this.call = isMlnxOfed() ? "ibv_exp_post_send" : "ibv_wr_complete";
    if (isMlnxOfed()) this.#post = bindPost(expOp(context.handle, "ibv_exp_post_send"));
    else {
      const slots = new SendSlots(number, queue.depth);
      this.#builder = new Mlx5Builders(lifetime.handle, slots);
      queue.useBuilders(this.#builder, new CountingPoster(queue.post, queue.pointer, slots));
    }
  }

  #currentRules(): ExpRules {
    const { rules, owner } = this.queue;
    if (rules === this.#base || !owner.lifetime.open) return this.rules;
    const limits = { ...rules.limits, ...this.#features };
    this.#base = rules;
    const opcodes = limits.opcodes | 1 << MASKED | 1 << LOCAL;
    return this.rules = rules.domain!.rulesFor({ ...limits, opcodes }) as ExpRules;
  }

  /** Readies a list. Returns false if it is empty. */
  prepare(chain: ExpSendListCore): boolean {
    const { queue, rules } = this;
    // An enable counts what has been posted, on any queue, so awaited work must not be left waiting for its turn.
    if (rules.limits.crossChannel) flushAll();
    if (queue.startedUnder === this.#base && chain.stamp === rules.stamp && chain.linked === chain.count) {
      if (queue.head === null) return true;
    }
    this.#currentRules();
    chain.sender = this;
    try {
      return queue.check(chain);
    } finally {
      chain.sender = null;
    }
  }

  post(chain: ExpSendListCore): void {
    if (!this.prepare(chain)) return;
    const { queue } = this;
    const result = this.#post !== undefined
      ? this.#post(queue.pointer, chain.pointer, queue.bad)
      : this.#builder!.postExtended(chain.requests, chain.extensions, chain.count);
    if (result !== 0) throw this.#refusal(result, chain);
  }

  #refusal(result: number, chain: ExpSendListCore): RdmaError {
    const error = this.queue.refusal(result, chain, this.#builder ? 0 : undefined, this.call);
    const { code, call, index } = error;
    if (code !== "EINVAL" || !chain.extensions[index!]?.enables) return error;
    return enablesTooMany(call, index!);
  }

  /** Starts an awaited operation, which `fill` makes signaled and with the id that it is given. Throws if refused. */
  submit<T>(
    signal: AbortSignal | undefined,
    fill: Fill,
    extras?: Omit<Extras, "post">,
    operation: Operation = peekOperation(),
  ): Promise<T> {
    const { queue, call } = this;
    const { request } = operation;
    if (!queue.ready) queue.owner.checkReady(queue);
    const rules = this.#currentRules();
    const spare = spares.pop() ?? new Spare();
    const [extension] = spare.extensions;
    fill(request, extension, operation.index);
    checkExtension(call, request, extension, rules, -1);
    checkRequest(call, request, rules, -1);
    extension.seal(request, rules.limits.maxInlineEntries);
    const layout = extension.sealed === "bind" ? extension.layout! : undefined;
    if (layout) extension.key!.adopt(layout);

    let refusal: RdmaError | undefined;
    const post = (): number => {
      // If the key has had another layout meanwhile, it did not close with this one's regions.
      if (layout && !layout.open) {
        refusal = closedError(call, "a region of the key's layout");
        return Errno.EINVAL;
      }
      extension.share(request);
      const result = this.#post?.(queue.pointer, spare.request.pointer, queue.bad) ??
        this.#builder!.postExtended([request], spare.extensions, 1);
      if (result === Errno.EINVAL && extension.enables) refusal = enablesTooMany(call, -1);
      return result;
    };
    const cleanup = (): void => {
      extension.forget();
      spares.push(spare);
      extras?.cleanup?.();
    };
    // It has passed stricter rules than the queue's own, which do not know its stand-in opcode.
    request.verdict.stamp = queue.rules.stamp;
    return queue.submit<T>(operation, signal, { post, finish: extras?.finish, cleanup }).catch((error) => {
      throw refusal ?? error;
    });
  }

  /** The queue as the standard `transfer` needs it, but with `fill` adding to each request before it is submitted. */
  extending(fill: Fill, autoInline: number = this.rules.limits.autoInline): WorkQueue {
    const submit = (operation: Operation, signal?: AbortSignal) => this.submit(signal, fill, undefined, operation);
    return { call: this.call, rules: { limits: { autoInline } }, submit } as unknown as WorkQueue;
  }
}
