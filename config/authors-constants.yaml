# Shallow water with the constants of the authors' public code, where they differ from the paper's text.
run: authors-constants
side_run: true
experiments:
  lorenz: {enabled: false}
  shallow_water:
    published: shallow_water_uncalibrated
    system: {drag: 2, observe: sum}
    covariance: {variance: [10, 100], length: [1, 8]}
    samples: {test: 1000}
validation: null
