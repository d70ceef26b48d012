# Goes on top of config/test.yaml. Each job costs seconds of imports, so this leaves one of each kind.
experiments:
  lorenz:
    estimators:
      lstm1000: {enabled: false}
      d05_dense: {enabled: false}
      em: {Q_factor: 0.1}
      model_likelihood: {series: 4}
  lorenz_consistent: {enabled: false}
  shallow_water:
    estimators:
      lstm200: {enabled: false}
      denoiser200: {enabled: false}
      di01: {start: random}
      d05_tuned: {enabled: false}
      prior_mean: {enabled: false}
      likelihood: {enabled: false}
      pretrained: {enabled: false}
    free_run: false
    scaling: []
    shown: {di01: null}
