# The run that results/reference is published from, by `make extended`. It trains each network from three seeds, and adds
# a consistent filter on shallow water, sensors that drift, the regimes, errors that change or persist, D05 at every
# step, and a sweep.
run: extended
experiments:
  lorenz:
    estimators:
      lstm1000: &thrice {repeats: 3}
      lstm200: *thrice
      denoiser200: *thrice
      d05_dense: {enabled: true}
  shallow_water:
    estimators:
      lstm1000: *thrice
      lstm200: *thrice
      denoiser200: *thrice
  shallow_water_consistent: {enabled: true}
  shallow_water_drifting:
    enabled: true
    estimators:
      lstm200: {repeats: 1}
      denoiser200: {repeats: 1}
regimes: {in_summary: true}
disturbances: {in_summary: true}
sweeps:
  members:
    experiment: lorenz_consistent
    key: assimilation.members
    values: [5, 10, 30, 100]
    methods: [lstm200, di01, d05, detrend]
