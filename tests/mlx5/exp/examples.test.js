import { testExamples } from "../../support/exp/examples.js";

testExamples("mlx5_0");
