# The tables and figures of the sweeps and of the side studies.


rule figure_sweep:
    input:
        sweep=rules.score_sweep.output[0],
    output:
        figure("sweep_{sweep}"),
    log:
        "<run>/logs/figure_sweep/{sweep}.log",
    benchmark:
        "<run>/benchmarks/figure_sweep/{sweep}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_sweep"),
        section="Sweeps",
        title="The sweep {sweep}",
        caption=(
            "Above, each method's scores in the sweep {sweep}. Below, their change from the same method's score at "
            "one value, with 95% intervals that are paired over series."
        ),
    script:
        "../scripts/figure_sweep.py"


rule table_sweep:
    input:
        sweep=rules.score_sweep.output[0],
    output:
        table("sweep_{sweep}"),
    log:
        "<run>/logs/table_sweep/{sweep}.log",
    benchmark:
        "<run>/benchmarks/table_sweep/{sweep}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_sweep"),
        section="Sweeps",
        title="The sweep {sweep}, in numbers",
        caption=(
            "The scores at each value, with 95% intervals. The change is from the same method's score at the "
            "reference value. It is paired over series, as is the comparison with the true R."
        ),
    script:
        "../scripts/table_sweep.py"


rule figure_regimes:
    input:
        regimes=rules.score_regimes.output[0],
    output:
        figure("regimes"),
    log:
        "<run>/logs/figure_regimes.log",
    benchmark:
        "<run>/benchmarks/figure_regimes.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_regimes"),
        title="Which method wins as observations get sparser",
        caption=(
            "The relative error of R as observations get sparser, and on noise that leaves the prior, with 95% "
            "intervals."
        ),
    script:
        "../scripts/figure_regimes.py"


rule table_regimes:
    input:
        regimes=rules.score_regimes.output[0],
    output:
        errors=table("regimes"),
        chosen=table("regimes_chosen", "csv"),
    log:
        "<run>/logs/table_regimes.log",
    benchmark:
        "<run>/benchmarks/table_regimes.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_regimes"),
        caption=(
            "Mean Frobenius error of R over its mean norm, with 95% bootstrap intervals. Each method has the settings "
            "that did best on validation series."
        ),
    script:
        "../scripts/table_regimes.py"


rule table_disturbances:
    input:
        disturbances=rules.score_disturbances.output[0],
    output:
        table("disturbances"),
    log:
        "<run>/logs/table_disturbances.log",
    benchmark:
        "<run>/benchmarks/table_disturbances.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_disturbances"),
        title="Errors that change or persist",
        caption=(
            "Errors whose size jumps and drifts, and errors that persist. `error` is the mean Frobenius error of "
            "their covariances, over all times or all lags, as a share of the mean norm. `rmse` and `crps` are those "
            "of a filter's forecasts, above those of a filter that knows the errors. The intervals are 95%, and "
            "paired over series."
        ),
    script:
        "../scripts/table_disturbances.py"


rule figure_varying:
    input:
        disturbances=rules.score_disturbances.output[0],
    output:
        figure("varying"),
    log:
        "<run>/logs/figure_varying.log",
    benchmark:
        "<run>/benchmarks/figure_varying.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "figure_disturbance",
            disturbance="varying",
            error="Relative error of R(t)",
            ignored="Taken as constant",
            allowed="Allowed to vary",
        ),
        title="When R changes",
        caption=(
            "Errors whose variance jumps and drifts: each method's error of R(t), and that of a filter which uses "
            "its estimate, with 95% intervals. The true R taken as constant is the best constant R."
        ),
    script:
        "../scripts/figure_disturbance.py"


rule figure_persistent:
    input:
        disturbances=rules.score_disturbances.output[0],
    output:
        figure("persistent"),
    log:
        "<run>/logs/figure_persistent.log",
    benchmark:
        "<run>/benchmarks/figure_persistent.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "figure_disturbance",
            disturbance="persistent",
            error="Relative error of the covariances at all lags",
            ignored="With the memory ignored",
            allowed="With the memory in the state",
        ),
        title="When errors persist",
        caption=(
            "Errors that persist in time: each method's error of their covariances at all lags, and that of a filter "
            "which uses its estimate, with 95% intervals."
        ),
    script:
        "../scripts/figure_disturbance.py"
