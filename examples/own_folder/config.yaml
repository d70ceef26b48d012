# This config stands alone: nothing of the paper's study is read. The sizes are small, for a first run.
format_version: 2
run: oscillator
experiments:
  oscillator:
    system: {kind: python, file: model.py, steps: 100, initial_spread: 0.2}
    covariance: {kind: full, variance: [0.1, 1]}
    samples: {train: 512, validation: 128, test: 128, assimilate: 32, sweep: 32}
    assimilation: {members: 30, interval: 2, Q: {std: 0.02}, B0: {std: 0.2}}
    estimators:
      lstm: {kind: lstm, window: 100, training: {units: 24, epochs: 8}}
      d05: {kind: d05, mu: 0}
