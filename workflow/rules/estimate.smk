# Each method's estimates of R, and the time that they take.


rule estimate_covariance:
    """One method's R for one shard of the test series. D05's, say, is in obscov/methods/d05.py."""
    input:
        inputs("estimate_covariance"),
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
        mem_mb=memory(2000),
        runtime=minutes(30),
    params:
        job=settings("estimate_covariance"),
    script:
        SCRIPT


rule time_estimators:
    """Online CPU times. The methods take turns, so whatever else runs on the machine slows them all alike."""
    input:
        inputs("time_estimators"),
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
        mem_mb=memory(2300),
        runtime=minutes(20),
    params:
        job=settings("time_estimators"),
    script:
        SCRIPT
