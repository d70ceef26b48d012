# The default study, and what the paper does not need: the constructed networks, D05 at every step, and a sweep of
# the ensemble's size. `make extended` runs it with the regimes, and results/reference is published from it.
run: extended
experiments:
  lorenz:
    estimators:
      constructed1000: {enabled: true}
      constructed200: {enabled: true}
      d05_dense: {enabled: true}
  shallow_water:
    estimators:
      constructed1000: {enabled: true}
      constructed200: {enabled: true}
sweeps:
  members:
    experiment: lorenz_consistent
    key: assimilation.members
    values: [5, 10, 30, 100]
    methods: [lstm200, di01, d05, detrend]
