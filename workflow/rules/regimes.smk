# The side study `regimes`: which method wins when observations are sparse, or the noise unusual.


rule choose_and_score:
    """One method in one regime, with the candidate that does best on validation series."""
    input:
        unpack(lambda w: method_files(home(w), regime_candidates(w))),
        validation_truth=lambda w: paths.file("simulate_truth", home(w), "validation"),
        validation_covariances=lambda w: paths.file("draw_covariances", home(w), "validation"),
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/{method}.best.nc",
    log:
        "<run>/logs/choose_and_score/{experiment}/{method}.log",
    benchmark:
        "<run>/benchmarks/choose_and_score/{experiment}/{method}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1800),
        runtime=minutes(60),
    params:
        job=job_settings(
            "choose_and_score",
            test_twin_settings,
            regime_of,
            home=home,
            methods=lambda w: method_entries(home(w), regime_candidates(w)),
            series=lambda w: {
                name: experiments[home(w)].estimators[name].series for name in regime_candidates(w)
            },
            tuning=lambda w: min(CONFIG.regimes.tuning, CONFIG.regimes.samples.validation),
        ),
    script:
        "../scripts/choose_and_score.py"


rule score_regimes:
    """The relative error of each method in each regime."""
    input:
        cases=regime_cases,
    output:
        "<run>/scores/regimes.nc",
    log:
        "<run>/logs/score_regimes.log",
    benchmark:
        "<run>/benchmarks/score_regimes.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings("score_regimes", resamples=CONFIG.verdicts.resamples),
    script:
        "../scripts/score_regimes.py"
