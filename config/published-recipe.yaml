# The paper's own training of all four networks, to its end, with its numbers of series. It runs for days: see
# docs/cluster.md. The target `published_recipe` runs its first hour.
run: published-recipe
experiments:
  lorenz:
    samples: {train: 93137, validation: 10349, tuning: null}
    estimators:
      lstm1000: &lorenz
        threads: 8
        training: {recipe: published, batch_size: 128, batches: null, epochs: 100, patience: 50}
      lstm200: *lorenz
  lorenz_consistent: {enabled: false}
  shallow_water:
    # As in the authors' code: 3% of the series validate, batches hold 500, and r is divided by 8.
    samples: {train: 167810, validation: 5190, tuning: null}
    estimators:
      lstm1000: &shallow_water
        threads: 8
        training: {recipe: published, divisor: 8, batch_size: 500, batches: null, epochs: 1000, patience: 100}
      lstm200: *shallow_water
