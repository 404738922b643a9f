import { expOp } from "../../../ffi/exp/dispatch.ts";
import { addressOf } from "../../../ffi/memory.ts";
import { backend, bindFast, type Bound, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_exp_task_type } from "../../../structs/enums/exp-requests.ts";
import { ibv_exp_task } from "../../../structs/exp.ts";
import { check, failure, inspectAs, sameOwner } from "../../support/mod.ts";
import { coreArgument, coreOf, type DeviceCore, type ListCore, MAX_CAPACITY } from "../../verbs/internal.ts";
import { type Device, QueuePair, ReceiveList } from "../../verbs/mod.ts";
import { needed } from "../devices/capabilities.ts";
import { ExpQueuePair, sender } from "../queue-pairs/queue-pair.ts";
import { ExpSendList } from "../requests/send-list.ts";

const CALL = "ibv_exp_post_task";
const POST = { parameters: ["native", "native", "native"], result: "i32" } as const;

/**
 * Lists for several queue pairs of one device, posted in order by one call: a chain of `ibv_exp_task`. It holds the
 * lists themselves, so each is posted as it then stands. Posting does not empty it.
 */
export class TaskList {
  readonly #context: DeviceCore;
  readonly #post: Bound<typeof POST>;
  readonly #tasks: ibv_exp_task[];
  readonly #addresses: bigint[];
  readonly #refused = new BigUint64Array(new ArrayBuffer(8));
  /** The context, the place for the address of a refused task, and then each task. */
  readonly #pointers: NativePointer[];
  /** For each task: readies its list, and says whether that has anything to post. */
  readonly #prepare: (() => boolean)[] = [];

  /**
   * Makes a list with room for `capacity` tasks, at most 65,536.
   * @throws {RdmaError} `EOPNOTSUPP` if the library or the device has no task lists.
   */
  constructor(device: Device, capacity: number) {
    const context = this.#context = coreArgument(CALL, "device", device, "device");
    this.#tasks = ibv_exp_task.array(check.integer("capacity", capacity, 1, MAX_CAPACITY));
    needed(CALL, context, "taskLists");
    this.#post = bindFast(expOp(context.handle, CALL), POST);
    this.#addresses = this.#tasks.map(addressOf);
    this.#pointers = [context.handle, addressOf(this.#refused), ...this.#addresses].map((at) => backend().pointer(at));
  }

  /** How many tasks it has room for. */
  get capacity(): number {
    return this.#tasks.length;
  }

  /** How many tasks it holds. */
  get count(): number {
    return this.#prepare.length;
  }

  /** Empties it. */
  clear(): this {
    this.#prepare.length = 0;
    return this;
  }

  /** Adds the posting of `list` to the send queue of `qp`. */
  send(qp: ExpQueuePair, list: ExpSendList): this {
    if (!(qp instanceof ExpQueuePair)) throw check.wrongType("qp", "an ExpQueuePair", qp);
    if (!(list instanceof ExpSendList)) throw check.wrongType("list", "an ExpSendList", list);
    return this.#add(ibv_exp_task_type.IBV_EXP_TASK_SEND, qp, coreOf(list), () => qp[sender].prepare(coreOf(list)));
  }

  /** Adds the posting of `list` to the receive queue of `qp`. */
  receive(qp: QueuePair, list: ReceiveList): this {
    if (!(qp instanceof QueuePair)) throw check.wrongType("qp", "a QueuePair", qp);
    if (!(list instanceof ReceiveList)) throw check.wrongType("list", "a ReceiveList", list);
    const { receives } = coreOf(qp);
    return this.#add(ibv_exp_task_type.IBV_EXP_TASK_RECV, qp, coreOf(list), () => receives.prepare(coreOf(list)));
  }

  #add(type: number, qp: QueuePair, chain: ListCore, prepare: () => boolean): this {
    const task = this.#tasks[this.count];
    if (!task) throw new RangeError(`the list is full at its capacity of ${this.count}; post it and call clear()`);
    sameOwner("qp", coreOf(qp).context, this.#context, "device");
    task.item.qp = coreOf(qp).lifetime.use(CALL);
    task.item.send_wr = chain.requests[0].address;
    task.task_type = type;
    this.#prepare.push(prepare);
    return this;
  }

  /**
   * Checks every list, and then posts them with one call of `ibv_exp_post_task`. An empty list is passed over.
   * @throws {TypeError | RangeError} naming a request that its queue pair cannot carry. Nothing is then posted.
   * @throws {RdmaError} with the `index` of the task that the provider refused. Those before it were posted, and part
   * of that one may have been.
   */
  post(): void {
    this.#context.lifetime.use(CALL);
    const tasks = this.#tasks;
    let [first, last] = [-1, -1];
    for (let i = 0; i < this.count; i++) {
      if (!this.#prepare[i]()) continue;
      if (last < 0) first = i;
      else tasks[last].next = this.#addresses[i];
      last = i;
    }
    if (last < 0) return;
    tasks[last].next = 0n;
    const pointers = this.#pointers;
    const result = this.#post(pointers[0], pointers[2 + first], pointers[1]);
    if (result === 0) return;
    const errno = result === -1 ? backend().errno() : result;
    const index = Math.max(first, this.#addresses.indexOf(this.#refused[0]));
    throw failure(CALL, errno, {
      ENOMEM: `the queue of task ${index} is full. Poll for completions before posting more, or make the queue deeper`,
      EINVAL: `the provider refused task ${index}. An enable must come after the managed requests that it counts`,
    }, index);
  }
}

inspectAs(TaskList, "count", "capacity");
