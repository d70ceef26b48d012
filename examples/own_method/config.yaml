# The paper's Lorenz experiment, cut to 200 steps and 500 series. This config stands alone.
format_version: 2
run: contest
experiments:
  lorenz:
    system: {kind: lorenz, steps: 200, initial_spread: 0.05}
    covariance: {kind: full, shared_variance: true, variance: [0, 100]}
    samples: {train: 512, validation: 256, test: 500, assimilate: 500, sweep: 50, timing: 3}
    assimilation:
      Q: {matrix: [[1, 0.2, 0], [0.2, 1, 0.2], [0, 0.2, 1]]}
      B0: {matrix: [[0.05, 0, 0], [0, 0.05, 0], [0, 0, 0.05]]}
    estimators:
      differences: {kind: python, file: differences.py}
      gru: {kind: network, architecture: gru.py}
      d05: {kind: d05}
      detrend: {kind: detrend}
      prior_mean: {kind: prior_mean}
