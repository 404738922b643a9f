/** The states of a connection, and all the ways from one to another. */

export type State =
  /** The handshake is under way, and the peer's terms are not known. */
  | "connecting"
  /** A listener has answered, and waits for a sign that the client has the connection. */
  | "accepting"
  | "open"
  /** The program has called `end()`. Messages can still come. */
  | "ended"
  /** The program has called `close()`. What was sent is being delivered, and then the peer is told. */
  | "closing"
  /** The same in the middle of a stream. The peer is not told, so that it takes what it has for incomplete. */
  | "cutting"
  /** The peer has closed, or both sides have ended. Nothing is left to deliver but the last word. */
  | "parting"
  /** The queue pair has stopped for no known reason. RDMA CM has a moment to give one. */
  | "stalled"
  /** Nothing more is sent or received. */
  | "over"
  /** The queue pair and the buffers have been freed. */
  | "freed";

export type Event =
  | "accept"
  | "establish"
  | "end"
  | "close"
  | "cut"
  /** The peer's close has come, or its end has and this side's has been delivered. */
  | "part"
  | "stall"
  | "finish"
  | "free";

const TRANSITIONS: Record<State, Partial<Record<Event, State>>> = {
  connecting: { accept: "accepting", establish: "open", finish: "over" },
  accepting: { establish: "open", stall: "stalled", finish: "over" },
  open: { end: "ended", close: "closing", cut: "cutting", part: "parting", stall: "stalled", finish: "over" },
  ended: { close: "closing", cut: "closing", part: "parting", stall: "stalled", finish: "over" },
  closing: { part: "parting", stall: "stalled", finish: "over" },
  cutting: { part: "parting", stall: "stalled", finish: "over" },
  parting: { finish: "over" },
  stalled: { finish: "over" },
  over: { free: "freed" },
  freed: {},
};

/** The state that `event` leads to, or undefined if it means nothing in this state. */
export function nextState(state: State, event: Event): State | undefined {
  return TRANSITIONS[state][event];
}

/** Whether the program may begin new work. In a stalled connection that work waits to be told why it failed. */
export function takesWork(state: State): boolean {
  return state === "open" || state === "ended" || state === "stalled";
}

/** Whether requests may be posted. */
export function isRunning(state: State): boolean {
  return state !== "connecting" && state !== "stalled" && !isOver(state);
}

export function isOver(state: State): boolean {
  return state === "over" || state === "freed";
}
