# The default recipe, trained ten times as long. Each network takes one core, so five cores train them side by side.
run: long
experiments:
  lorenz:
    estimators:
      lstm1000: &longer {training: {epochs: 160, patience: 40}}
      lstm200: *longer
  shallow_water:
    estimators:
      lstm1000: *longer
      lstm200: *longer
