/** What tests/unit/ffi/members.js must print, on every processor and with or without stubs. */
export const PRINTED = [
  "fffffffffffffffe 80000000",
  "d123c12b1a 8000000000000000",
  "c12b1 8000000000000001",
  "b1 8000000000000001",
];
