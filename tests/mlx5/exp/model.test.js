import { testModel } from "../../support/exp/model.js";

testModel({ ofed: false });
