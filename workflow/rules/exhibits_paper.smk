# The paper's own tables and figures, for each experiment. `in_paper` gives their numbers there.


rule figure_fields:
    input:
        truth=made_by("simulate_truth", "test"),
    output:
        figure("{experiment}_fields"),
    log:
        "<run>/logs/figure_fields/{experiment}.log",
    benchmark:
        "<run>/benchmarks/figure_fields/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_fields"),
        title="The fields",
        in_paper={"shallow_water": "Figure 8"},
        caption=(
            "The true water level and velocities of {experiment}. A column of water is released, and spreads as "
            "a ring."
        ),
    script:
        "../scripts/figure_fields.py"


rule figure_observation_map:
    input:
        truth=made_by("simulate_truth", "test"),
    output:
        figure("{experiment}_observation_map"),
    log:
        "<run>/logs/figure_observation_map/{experiment}.log",
    benchmark:
        "<run>/benchmarks/figure_observation_map/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_observation_map"),
        title="What is observed",
        in_paper={"shallow_water": "Figure 7"},
        caption=(
            "One velocity field of {experiment} and its error-free observations, with the cells behind one channel "
            "marked. Each observation is made of one block of cells, so the finest structure is not seen."
        ),
    script:
        "../scripts/figure_observation_map.py"


rule table_layers:
    input:
        histories=lambda w: paths.histories(w.experiment),
    output:
        table("{experiment}_layers", "md tex html"),
    log:
        "<run>/logs/table_layers/{experiment}.log",
    benchmark:
        "<run>/benchmarks/table_layers/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "table_layers", papers_layers=lambda w: experiments[w.experiment].paper.get("layers")
        ),
        title="The networks' layers",
        in_paper={"lorenz": "Table 1", "shallow_water": "Table 3"},
        caption="The layers with weights, read from the trained networks.",
    script:
        "../scripts/table_layers.py"


rule figure_parameters:
    input:
        estimation=made_by("score_estimates"),
    output:
        figure("{experiment}_parameters"),
    log:
        "<run>/logs/figure_parameters/{experiment}.log",
    benchmark:
        "<run>/benchmarks/figure_parameters/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_parameters", methods=lambda w: experiments[w.experiment].featured.scatter),
        title="Estimated against true parameters",
        in_paper={"lorenz": "Figure 5", "shallow_water": "Figures 9 and 10"},
        caption=(
            "Estimated against true parameters of R on the test series of {experiment}. A perfect estimate lies on "
            "the diagonal."
        ),
    script:
        "../scripts/figure_parameters.py"


rule figure_matrices:
    input:
        estimation=made_by("score_estimates"),
    output:
        figure("{experiment}_matrices"),
    log:
        "<run>/logs/figure_matrices/{experiment}.log",
    benchmark:
        "<run>/benchmarks/figure_matrices/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_matrices", methods=lambda w: experiments[w.experiment].featured.matrices),
        title="True and estimated matrices",
        in_paper={"shallow_water": "Figure 11"},
        caption=(
            "The true R and its estimates for the first test series of {experiment}, on one colour scale. A good "
            "estimate has the truth's bright spots on the diagonal, and little speckle away from it."
        ),
    script:
        "../scripts/figure_matrices.py"


rule figure_error_curves:
    input:
        assimilation=made_by("score"),
    output:
        figure("{experiment}_error_curves"),
    log:
        "<run>/logs/figure_error_curves/{experiment}.log",
    benchmark:
        "<run>/benchmarks/figure_error_curves/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_error_curves"),
        title="The assimilation's error over time",
        in_paper={"lorenz": "Figure 6"},
        caption=(
            "The normalised error of the assimilation of {experiment} over time, and below it each method's excess "
            "over the true R. The teeth are the analyses. Curves that stay near 0 below cannot be told from the true R."
        ),
    script:
        "../scripts/figure_error_curves.py"


rule table_experiment:
    input:
        assimilation=made_by("score"),
        timing=made_by("time_estimators"),
    output:
        papers=table("{experiment}_assimilation", "md tex html"),
        scores=table("{experiment}_scores", "md tex html"),
    log:
        "<run>/logs/table_experiment/{experiment}.log",
    benchmark:
        "<run>/benchmarks/table_experiment/{experiment}.tsv"
    wildcard_constraints:
        experiment=ANY_EXPERIMENT,
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "table_experiment",
            paper=lambda w: experiments[w.experiment].paper,
            note=lambda w: networks_note(w.experiment),
        ),
        title=["The assimilation's error, beside the published values", "All scores, against the true R"],
        in_paper={"lorenz": "Table 2", "shallow_water": "Table 4"},
        caption=[
            "The paper's error eps_mse of the assimilation with each R, and the CPU time to estimate R for one "
            "series. Compare columns only where they have the same series.",
            "Scores averaged over the state variables, and their paired difference from the true R on the same "
            "series, with 95% bootstrap intervals.",
        ],
    script:
        "../scripts/table_experiment.py"
