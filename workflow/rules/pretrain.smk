# The weights of the method `pretrained`. They ship with the package, so no other rule needs these two.


rule simulate_prior:
    """One share of the series that the pretrained network learns from, as its features."""
    output:
        temp("<run>/pretrained/prior_{part,\\d+}.nc"),
    log:
        "<run>/logs/simulate_prior/{part}.log",
    benchmark:
        "<run>/benchmarks/simulate_prior/{part}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(2500),
        runtime=minutes(20),
    params:
        job=job_settings("simulate_prior", series=CONFIG.pretraining.series),
    script:
        "../scripts/simulate_prior.py"


rule pretrain:
    """The pretrained network's weights."""
    input:
        expand("<run>/pretrained/prior_{part}.nc", part=range(CONFIG.pretraining.shards)),
    output:
        "<run>/pretrained/weights.npz",
    log:
        "<run>/logs/pretrain.log",
    benchmark:
        "<run>/benchmarks/pretrain.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(7000),
        runtime=minutes(90),
    params:
        job=job_settings("pretrain", updates=CONFIG.pretraining.updates),
    script:
        "../scripts/pretrain.py"
