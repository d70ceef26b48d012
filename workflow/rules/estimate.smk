# Each method's estimates of R, and the time that they take.


rule estimate_covariance:
    """One method's R for one shard of the test series."""
    input:
        unpack(test_files),
        observations=f"{RUN}/data/{{experiment}}/observations.nc",
        networks=lambda w: network_files(w.experiment, [w.method]),
        tunings=lambda w: tuning_files(w.experiment, [w.method]),
    output:
        f"{RUN}/estimates/{{experiment}}/{{method}}/{{shard}}.nc",
    log:
        f"{RUN}/logs/estimate_covariance/{{experiment}}/{{method}}/{{shard}}.log",
    benchmark:
        f"{RUN}/benchmarks/estimate_covariance/{{experiment}}/{{method}}/{{shard}}.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1800),
    params:
        job=lambda w: plan.estimate_covariance(w.experiment, w.method, w.shard),
    script:
        "../scripts/estimate_covariance.py"


rule time_estimators:
    """Online CPU times. The methods take turns, so whatever else runs on the machine slows them all alike."""
    input:
        unpack(test_files),
        networks=lambda w: network_files(w.experiment),
        tunings=lambda w: tuning_files(w.experiment),
    output:
        f"{RUN}/scores/{{experiment}}/timing.nc",
    log:
        f"{RUN}/logs/time_estimators/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/time_estimators/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
    params:
        job=lambda w: plan.time_estimators(w.experiment),
    script:
        "../scripts/time_estimators.py"
