# Assimilating with the true R, and with each estimate.


rule assimilate:
    """The filter on one shard, with the true R, with one method's, or without updates."""
    input:
        unpack(test_files),
        observations=f"{RUN}/data/{{experiment}}/observations.nc",
        estimates=lambda w: estimate_files(w.experiment, w.method, w.shard),
    output:
        f"{RUN}/assimilation/{{experiment}}/{{method}}/{{shard}}.nc",
    log:
        f"{RUN}/logs/assimilate/{{experiment}}/{{method}}/{{shard}}.log",
    benchmark:
        f"{RUN}/benchmarks/assimilate/{{experiment}}/{{method}}/{{shard}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.assimilate(w.experiment, w.shard, w.method),
    script:
        "../scripts/assimilate.py"
