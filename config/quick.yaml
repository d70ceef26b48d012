# Every table and figure, from few series, fewer rivals and seconds of training. The networks are far from
# their best.
run: quick
experiments:
  lorenz:
    samples:
      {train: 512, validation: 64, tuning: 32, test: 256, assimilate: 256, floor: 256, sweep: 128, controls: 128, timing: 2}
    estimators:
      lstm1000: {training: {epochs: 4, batches: 12, curriculum: {stages: [{window: 25, batch: 4, share: 2}, {rate: 0.2}]}}}
      lstm200: {training: {epochs: 4, batches: 24}}
      denoiser200: &brief {training: {epochs: 2, batches: 75}}
      d05_tuned: {series: 50}
      em: {enabled: false}
      model_likelihood: {series: 10}
      likelihood: {series: 128}
      pretrained: {series: 128}
      untuned: {enabled: false}
  lorenz_consistent:
    samples: {assimilate: 256}
    estimators:
      lstm200: {training: {batches: 24}}
      denoiser200: {enabled: false}
      d05_tuned: {enabled: false}
      model_likelihood: {enabled: false}
      detrend: {enabled: false}
      likelihood: {enabled: false}
      pretrained: {enabled: false}
      prior_mean: {enabled: false}
    free_run: false
  shallow_water:
    samples: {train: 384, validation: 32, tuning: 8, test: 64, assimilate: 10, floor: 32, sweep: 16, controls: 2, timing: 2}
    estimators:
      lstm1000: {training: {epochs: 4, batches: 8, curriculum: {stages: [{window: 10, batch: 8, share: 3}, {rate: 0.2}]}}}
      lstm200: {training: {epochs: 4, batches: 20, curriculum: {stages: [{window: 10, batch: 4, share: 3}, {rate: 0.2}]}}}
      denoiser200: *brief
      di01: {start: prior_mean}
      d05_tuned: {Q_factor: 0.001, interval: 10}
      likelihood: {enabled: false}
      pretrained: {enabled: false}
      untuned: {enabled: false}
verdicts: {still_falling: 0}
validation: {seeds: 2}
