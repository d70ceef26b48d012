# The tables and figures that the paper lacks. Each covers all experiments.


rule figure_differences:
    input:
        assimilation=expand(rules.score.output, experiment=EXPERIMENTS),
    output:
        figure("differences"),
    log:
        "<run>/logs/figure_differences.log",
    benchmark:
        "<run>/benchmarks/figure_differences.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_differences"),
        title="What each method's R costs the assimilation",
        caption=(
            "How much each method's R raises the assimilation's error over the true R, paired over series, with 95% "
            "intervals. A method at 0 assimilates as well as the true R. One below 0 shows that the score can reward "
            "a wrong R."
        ),
    script:
        "../scripts/figure_differences.py"


rule table_assimilation:
    input:
        assimilation=expand(rules.score.output, experiment=EXPERIMENTS),
    output:
        scores=table("assimilation", "csv"),
        differences=table("differences", "csv"),
    log:
        "<run>/logs/table_assimilation.log",
    benchmark:
        "<run>/benchmarks/table_assimilation.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_assimilation", published=PUBLISHED),
        caption=(
            "Every assimilation score with its 95% bootstrap interval: as a value, and as a paired share above the "
            "true R's."
        ),
    script:
        "../scripts/table_assimilation.py"


rule figure_windows:
    input:
        windows=expand(rules.sweep_windows.output, experiment=EXPERIMENTS),
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
    output:
        figure("windows"),
    log:
        "<run>/logs/figure_windows.log",
    benchmark:
        "<run>/benchmarks/figure_windows.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_windows"),
        title="The error of R against the length of the series",
        caption=(
            "The error of R, as on the leaderboard, against the steps that a method sees. The floor is the family's fit "
            "to the true noise, so the nearer a point lies to that line, the more its method makes of the data. A point "
            "that would hide another is moved to its right."
        ),
    script:
        "../scripts/figure_windows.py"


rule table_estimation:
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
    output:
        table("estimation"),
    log:
        "<run>/logs/table_estimation.log",
    benchmark:
        "<run>/benchmarks/table_estimation.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_estimation"),
        title="The error of each parameter of R",
        caption=(
            "RMSE of the parameters of R, with 95% bootstrap intervals. The floor is the family's fit to the true "
            f"noise of the observations that the method sees. {networks_note(*EXPERIMENTS)}"
        ),
    script:
        "../scripts/table_estimation.py"


rule figure_learning:
    input:
        histories=at_least_one(HISTORIES, "a network"),
        published_recipe=recipe_curves,
    output:
        figure("learning"),
    log:
        "<run>/logs/figure_learning.log",
    benchmark:
        "<run>/benchmarks/figure_learning.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "figure_learning", experiments=[name for name in PLAIN if name in WITH_NETWORKS] or WITH_NETWORKS
        ),
        title="How the networks learn",
        caption=(
            "Each network's error on validation series as it learns from random weights, over the floor of its own "
            "window. A curve is pale while the network trains on shorter windows. The denoiser starts lower, as its "
            "input is already smoothed. The file learning.csv also has the other seeds and experiments."
        ),
    script:
        "../scripts/figure_learning.py"


rule table_learning:
    input:
        histories=at_least_one(HISTORIES, "a network"),
        published_recipe=recipe_curves,
    output:
        table("learning", "csv"),
    log:
        "<run>/logs/table_learning.log",
    benchmark:
        "<run>/benchmarks/table_learning.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_learning"),
        caption="Each network's error on validation series against its updates and its CPU time, from update 0.",
    script:
        "../scripts/table_learning.py"


rule figure_scaling:
    input:
        scaling=at_least_one(expand(rules.scale_true_r.output, experiment=WITH_SCALING), "the key scaling"),
    output:
        figure("scaling"),
    log:
        "<run>/logs/figure_scaling.log",
    benchmark:
        "<run>/benchmarks/figure_scaling.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_scaling"),
        title="Whether the scores favour the true R",
        caption=(
            "The assimilation's scores with the true R times a factor, with 95% intervals. A score that can be "
            "trusted is lowest at the factor 1."
        ),
    script:
        "../scripts/figure_scaling.py"


rule table_scaling:
    input:
        scaling=at_least_one(expand(rules.scale_true_r.output, experiment=WITH_SCALING), "the key scaling"),
    output:
        table("scaling"),
    log:
        "<run>/logs/table_scaling.log",
    benchmark:
        "<run>/benchmarks/table_scaling.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_scaling"),
        caption=(
            "Each score with the true R times a factor, as a share above the score with the true R, paired over "
            "series, with 95% intervals. A negative share means that the score rewards a wrong R."
        ),
    script:
        "../scripts/table_scaling.py"


rule figure_di01:
    input:
        di01=at_least_one(expand(rules.explain_di01.output, experiment=WITH_DI01), "the key shown.di01"),
    output:
        figure("di01"),
    log:
        "<run>/logs/figure_di01.log",
    benchmark:
        "<run>/benchmarks/figure_di01.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_di01"),
        title="Why DI01 gains little",
        caption=(
            "DI01 changes the size of R and never its shape. On the left, the size that it finds follows the "
            "likeliest size for the shape that it starts from. On the right is what each start, and each of its two "
            "factors, does to the assimilation."
        ),
    script:
        "../scripts/figure_di01.py"


rule table_cost:
    input:
        timing=expand(rules.time_estimators.output, experiment=EXPERIMENTS),
        preparations=HISTORIES + TUNINGS,
    output:
        table("cost"),
    log:
        "<run>/logs/table_cost.log",
    benchmark:
        "<run>/benchmarks/table_cost.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_cost", shared=SHARED_TRAININGS, rival=PAPERS_RIVALS[0]),
        title="What each method costs",
        caption=(
            "CPU time on one thread to estimate R, per series, and to train or tune the method beforehand. The "
            f"break-even is the number of series from which it takes less time in all than {PAPERS_RIVALS[0]}."
        ),
    script:
        "../scripts/table_cost.py"


rule table_tuning:
    input:
        tunings=at_least_one(TUNINGS, "a method with the key tune"),
    output:
        table("tuning"),
    log:
        "<run>/logs/table_tuning.log",
    benchmark:
        "<run>/benchmarks/table_tuning.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_tuning"),
        title="The tuning of the other methods",
        caption=(
            "The relative error of R of each candidate on the first n validation series, on which the networks also "
            "choose their epoch."
        ),
    script:
        "../scripts/table_tuning.py"


rule table_reliability:
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
        assimilation=expand(rules.score.output, experiment=EXPERIMENTS),
    output:
        table("reliability"),
    log:
        "<run>/logs/table_reliability.log",
    benchmark:
        "<run>/benchmarks/table_reliability.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_reliability"),
        title="Repairs and divergences",
        caption=(
            "Numbers of series: estimated, of which a matrix needed repair or a tuning pass blew up; and assimilated, "
            "of which the filter diverged. No series is dropped, and each counts once for each repeat."
        ),
    script:
        "../scripts/table_reliability.py"


rule table_validation:
    input:
        validation=rules.validate_filter.output[0],
    output:
        table("validation", "csv html"),
    log:
        "<run>/logs/table_validation.log",
    benchmark:
        "<run>/benchmarks/table_validation.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_validation"),
        title="The filter on outside benchmarks",
        caption="The filter's analysis error on two benchmarks, beside the scores that DAPPER publishes.",
    script:
        "../scripts/table_validation.py"


rule table_claims:
    input:
        claims=rules.judge_claims.output.claims,
    output:
        table("claims", category="Verdicts"),
    log:
        "<run>/logs/table_claims.log",
    benchmark:
        "<run>/benchmarks/table_claims.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_claims", published=PUBLISHED),
        title="Every comparison",
        caption=f"{HOW_TO_READ} {networks_note(*EXPERIMENTS)}",
    script:
        "../scripts/table_claims.py"
