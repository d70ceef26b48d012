# Assimilating with the true R, and with each estimate.


rule assimilate:
    """The filter on one shard, with the true R, with one method's, or without updates."""
    input:
        inputs("assimilate"),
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
        runtime=minutes(30),
    params:
        job=settings("assimilate"),
    script:
        SCRIPT
