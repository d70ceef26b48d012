format_version: 1
run: old
experiments:
  lorenz:
    system: {kind: lorenz, steps: 1000}
    covariance: {kind: full, shared_variance: true, variance: [0, 100]}
    assimilation: {Q: {matrix: [[1, 0.2, 0], [0.2, 1, 0.2], [0, 0.2, 1]]}}
    estimators:
      lstm200: {kind: lstm, window: 200, training: {gain: 0.5, epochs: 3, batches: 16, learning_rate: 2.0e-6}}
      wired: {like: lstm200, training: &wired {filter: auto, initialisation: accumulators, ridge: true, epochs: 0}}
      constructed200: {enabled: false, like: lstm200, training: *wired}
      d05: {kind: d05}
ablation:
  experiments: [lorenz]
  method: lstm200
  budget: 6144
  steps: {paper: {filter: none}}
regimes:
  experiment: lorenz
  intervals: [1, 20]
  initial_spread: 5
  spin_up: 100
  candidates:
    lstm200:
      - {kind: lstm, window: 200}
      - {kind: lstm, window: 200, training: {units: 64, free_units: 40, targets: parameters, epochs: 10}}
