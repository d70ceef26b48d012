# Estimating R, and assimilating with the estimates.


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


rule estimate_floor:
    """The family's fit to the true noise, on the observations that each method sees."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/floor.nc",
    log:
        f"{RUN}/logs/estimate_floor/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/estimate_floor/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.estimate_floor(w.experiment),
    script:
        "../scripts/estimate_floor.py"


rule sweep_windows:
    """The floor and de-trending at several window lengths."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/windows.nc",
    log:
        f"{RUN}/logs/sweep_windows/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/sweep_windows/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.sweep_windows(w.experiment),
    script:
        "../scripts/sweep_windows.py"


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


rule choose_and_score:
    """One method in one regime, with the candidate that does best on validation series."""
    input:
        unpack(regime_inputs),
    output:
        f"{RUN}/scores/{{experiment}}/{{method}}.best.nc",
    log:
        f"{RUN}/logs/choose_and_score/{{experiment}}/{{method}}.log",
    benchmark:
        f"{RUN}/benchmarks/choose_and_score/{{experiment}}/{{method}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1800),
    params:
        job=lambda w: plan.choose_and_score(w.experiment, w.method),
    script:
        "../scripts/choose_and_score.py"


rule validate_filter:
    """The filter on two outside benchmarks."""
    output:
        f"{RUN}/scores/validation.nc",
    log:
        f"{RUN}/logs/validate_filter.log",
    benchmark:
        f"{RUN}/benchmarks/validate_filter.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
    params:
        job=lambda w: plan.validate_filter(),
    script:
        "../scripts/validate_filter.py"
