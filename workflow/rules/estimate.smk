# Each method's estimates of R, and the time that they take.


rule estimate_covariance:
    """One method's R for one shard of the test series. D05's, say, is in obscov/methods/d05.py."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
        test_observations=made_by("generate_observations"),
        network=lambda w: paths.network(w.experiment, w.method),
        tuning=lambda w: paths.tuning(w.experiment, w.method),
    output:
        "<run>/estimates/{experiment}/{method}/{shard}.nc",
    log:
        "<run>/logs/estimate_covariance/{experiment}/{method}/{shard}.log",
    benchmark:
        "<run>/benchmarks/estimate_covariance/{experiment}/{method}/{shard}.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(2000),
        runtime=minutes(30),
    params:
        job=job_settings(
            "estimate_covariance",
            test_twin_settings,
            method=own_method,
            shard=shard_bounds,
            kept=end_of_kept_matrices,
        ),
    script:
        "../scripts/estimate_covariance.py"


rule time_estimators:
    """Online CPU times. The methods take turns, so whatever else runs on the machine slows them all alike."""
    input:
        unpack(lambda w: method_files(w.experiment, timed_methods(w))),
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/timing.nc",
    log:
        "<run>/logs/time_estimators/{experiment}.log",
    benchmark:
        "<run>/benchmarks/time_estimators/{experiment}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(2300),
        runtime=minutes(20),
    params:
        job=job_settings(
            "time_estimators",
            test_twin_settings,
            methods=lambda w: method_entries(w.experiment, timed_methods(w)),
            series=samples("timing"),
        ),
    script:
        "../scripts/time_estimators.py"
