/** The functions of libefa. */

import { library } from "../library.ts";

const QUERY = { parameters: [/* object */ "pointer", /* attr */ "pointer", /* inlen */ "u32"], result: "i32" } as const;

export const efaSymbols = {
  efadv_query_device: QUERY,
  efadv_query_ah: QUERY,
  efadv_query_mr: QUERY,
  efadv_create_driver_qp: {
    parameters: [/* pd */ "pointer", /* attr */ "pointer", /* type */ "u32"],
    result: "pointer",
  },
  efadv_create_qp_ex: {
    parameters: [/* context */ "pointer", /* attr_ex */ "pointer", /* efa_attr */ "pointer", /* inlen */ "u32"],
    result: "pointer",
  },
} as const;

export const libefa = library(
  "libefa.so.1",
  "Install it with `apt install ibverbs-providers` or `dnf install libibverbs`.",
  efaSymbols,
);
