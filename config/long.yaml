# The networks on which three of the paper's claims turn, trained five times as long. Each takes one core.
run: long
side_run: true
experiments:
  lorenz:
    samples: {assimilate: 500, floor: 2000, controls: 100, sweep: 100}
    estimators:
      lstm1000: &longer {training: {epochs: 80, patience: 80}}
      lstm200: &off {enabled: false}
      denoiser200: *off
      em: *off
      model_likelihood: *off
      likelihood: *off
      pretrained: *off
  lorenz_consistent: *off
  shallow_water:
    samples: {test: 2000, assimilate: 16, controls: 4, sweep: 50}
    estimators:
      lstm1000: *longer
      lstm200: *longer
      denoiser200: *off
      likelihood: *off
      pretrained: *off
      d05_tuned: *off
  shallow_water_consistent:
    enabled: true
    estimators:
      lstm200: *off
      di01: *off
validation: null
# This training is the last word: a network that loses has lost, even if it is still learning.
verdicts: {still_falling: 1}
