# A config that stands alone, with one of everything at the smallest size.
format_version: 2
run: small
experiments:
  lorenz:
    system: {kind: lorenz, steps: 40, initial_spread: 0.05}
    covariance: {kind: full, shared_variance: true, variance: [1, 100]}
    samples: {train: 64, validation: 16, test: 12, assimilate: 6, floor: 8, sweep: 4, timing: 2}
    assimilation: {members: 12, interval: 5, Q: {std: 1}, B0: {std: 0.2}}
    estimators:
      net:
        kind: lstm
        window: 20
        # Each further stage would take seconds to compile.
        training: {recipe: default, units: 16, epochs: 1, batches: 1, curriculum: {stages: [{}]}}
      d05: {kind: d05, iterations: 1}
      detrend: {kind: detrend}
verdicts: {resamples: 100}
regimes:
  experiment: lorenz
  intervals: [1, 100]
  steps: 40
  initial_spread: 5
  spin_up: 100
  samples: {train: 64, validation: 16, test: 16}
  tuning: 8
  shifts:
    outside: {variance: [200, 500]}
  candidates:
    net:
      - kind: lstm
        window: 40
        training: {recipe: default, units: 16, epochs: 1, batches: 1, curriculum: {stages: [{}]}}
    detrend: [{kind: detrend, window: 8}, {kind: detrend}]
    d05: [{kind: d05, iterations: 1}]
disturbances:
  experiment: lorenz
  steps: 100
  samples: {train: 64, validation: 16, test: 8}
  methods:
    detrend: {kind: detrend}
    d05: {kind: d05, iterations: 1}
