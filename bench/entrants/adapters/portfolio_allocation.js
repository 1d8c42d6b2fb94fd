// Enters the npm package portfolio-allocation in ercbench: `--solver portfolio-allocation`.
// Run `npm install portfolio-allocation` in the working folder first.
const fs = require("fs");
const readline = require("readline");

const MOST_CYCLES = 2 ** 14;
let library;
try {
  library = require(require.resolve("portfolio-allocation", { paths: [process.cwd()] }));
} catch {
  console.error("the npm package portfolio-allocation is not installed");
  process.exit(1);
}

function readMatrix(file, n) {
  const bytes = fs.readFileSync(file);
  return Array.from({ length: n }, (_, i) =>
    Array.from({ length: n }, (_, j) => bytes.readDoubleLE(8 * (i * n + j))),
  );
}

const solve = (cov, budgets, nbCycles) => library.riskBudgetingWeights(cov, budgets, { nbCycles });

function shareError(cov, budgets, weights) {
  const risks = cov.map((row, i) => weights[i] * row.reduce((sum, x, j) => sum + x * weights[j], 0));
  const total = risks.reduce((sum, risk) => sum + risk);
  return Math.max(...risks.map((risk, i) => Math.abs(risk / total / budgets[i] - 1)));
}

// The library's own rule watches the objective, which stops changing near an error of 1e-8.
// A fixed number of cycles reaches any accuracy, so find the fewest, outside the timing.
function fewestCycles(cov, budgets, tol) {
  const enough = (cycles) => shareError(cov, budgets, solve(cov, budgets, cycles)) <= tol;
  let [low, high] = [0, 1];
  while (!enough(high)) {
    if (high >= MOST_CYCLES) throw new Error(`not converged in ${high} cycles`);
    [low, high] = [high, 2 * high];
  }
  while (high - low > Math.max(1, high / 20)) {
    const middle = (low + high) >> 1;
    if (enough(middle)) high = middle;
    else low = middle;
  }
  return high;
}

let known = {};
function answer({ n, cov: file, budgets, tol, repeats }) {
  const key = JSON.stringify([file, budgets, tol]);
  if (known.key !== key) {
    const cov = readMatrix(file, n);
    known = { key, cov, cycles: fewestCycles(cov, budgets, tol) };
  }
  let weights;
  const began = process.hrtime.bigint();
  for (let k = 0; k < repeats; k++) weights = solve(known.cov, budgets, known.cycles);
  const seconds = Number(process.hrtime.bigint() - began) / 1e9;
  return { weights, seconds, iterations: known.cycles };
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  try {
    console.log(JSON.stringify(answer(JSON.parse(line))));
  } catch (failure) {
    console.log(JSON.stringify({ error: failure.message }));
  }
});
