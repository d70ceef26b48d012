# snakemake --profile workflow/profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 100
cores: 8  # the most that one job or group asks for
latency-wait: 60

# Each rule states its memory. Attempt n gets n times that memory, and n times the minutes below.
retries: 2

default-resources:
  # slurm_account: my_account
  # slurm_partition: my_partition
  runtime: 10 * attempt

set-resources:
  train_lstm:
    runtime: 120 * attempt
    # gpu: 1
    # slurm_partition: my_gpu_partition
  estimate_covariance: {runtime: 30 * attempt}
  assimilate: {runtime: 30 * attempt}
  tune_method: {runtime: 30 * attempt}
  choose_and_score: {runtime: 60 * attempt}
  time_estimators: {runtime: 20 * attempt}

# The small jobs at the start and at the end go out as one SLURM job each.
group-components:
  data: 100
  summary: 100
