# The tutorial's model, through the same interface as yours: see docs/your-model.md.
run: lorenz96
validation: null
experiments:
  lorenz: {enabled: false}
  shallow_water: {enabled: false}
  lorenz96:
    system: {kind: python, file: examples/lorenz96.py, steps: 200, initial_spread: 1, spin_up: 300}
    covariance: {kind: isotropic, correlation: exponential, variance: [0.5, 2], length: [1, 4]}
    samples: {train: 1024, validation: 256, test: 256, assimilate: 32}
    assimilation: {members: 60, interval: 5, Q: {std: 0.1}, B0: {std: 1}, perturbed_observations: true}
    estimators:
      denoiser200: {kind: network, architecture: denoiser, window: 200}
      detrend: {kind: detrend}
      d05: {kind: d05}
      di01: {kind: di01}
    shown: {matrices: [denoiser200, detrend, d05]}
