# Assimilating with the true R, and with each estimate.


rule assimilate:
    """The filter on one shard, with the true R, with one method's, or without updates."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
        test_observations=made_by("generate_observations"),
        estimates=estimates_of_shard,
    output:
        "<run>/assimilation/{experiment}/{method}/{shard}.nc",
    log:
        "<run>/logs/assimilate/{experiment}/{method}/{shard}.log",
    benchmark:
        "<run>/benchmarks/assimilate/{experiment}/{method}/{shard}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(700),
        runtime=minutes(30),
    params:
        job=job_settings(
            "assimilate",
            test_twin_settings,
            assimilation=lambda w: experiments[w.experiment].assimilation,
            shard=shard_bounds,
            updates=lambda w: not (is_control(w) and w.method == FREE_RUN),
        ),
    script:
        "../scripts/assimilate.py"
