# The networks on which two of the paper's claims turn, trained five times as long. Each takes one core.
run: long
side_run: true
experiments:
  lorenz:
    samples: {assimilate: 2000, floor: 2000}
    estimators:
      lstm1000: &longer {training: {epochs: 80, patience: 80}}
      lstm200: {enabled: false}
      denoiser200: &off {enabled: false}
      em: *off
      model_likelihood: *off
      likelihood: *off
  lorenz_consistent: {enabled: false}
  shallow_water:
    estimators:
      lstm1000: *longer
      lstm200: *longer
      denoiser200: *off
      likelihood: *off
validation: null
