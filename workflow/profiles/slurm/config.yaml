# snakemake --profile workflow/profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 100
cores: 8  # the most that one job or group asks for
latency-wait: 60

# Each rule states its memory, and each long rule its run time. Attempt n gets n times as much of both.
# There is no section set-resources, since the flag of that name would replace all of it.
retries: 2

default-resources:
  # slurm_account: my_account
  # slurm_partition: my_partition
  runtime: 10 * attempt

# The small jobs at the start and at the end go out as one SLURM job each.
group-components:
  data: 100
  summary: 100
