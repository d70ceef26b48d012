# The verdicts, and the tables and the figure that sum a run up.

from obscov.study.experiment import PUBLISHED as PAPER

# The one list of claims, each with the first entry of config/published.yaml that states it.
CLAIMS = {}
for entry, numbers in PAPER.items():
    for claim in numbers["claims"]:
        CLAIMS.setdefault(claim["id"], claim | {"experiment": entry})
# The paper's classical methods, the better one first.
PAPERS_RIVALS = ["d05", "di01"]
# The other experiments are harder cases: repeats with a consistent filter, or with sensors that drift.
PLAIN = (
    experiments_with(lambda experiment: not (experiment.consistent or experiment.system.is_moving))
    or EXPERIMENTS
)
REGIMES_IF_ANY = rules.score_regimes.output[0] if CONFIG.in_summary("regimes") else []
HOW_TO_READ = (
    "Each figure is the first method's mean error or time, less the second's, as a share of the second's, so a "
    "negative one favours the first. Intervals are 95%, paired over series, and not adjusted for the number of "
    f"claims. Two methods tie within {100*CONFIG.verdicts.assimilation_margin:g}% in assimilation, "
    f"{100*CONFIG.verdicts.estimation_margin:g}% in the Frobenius error of R, and a factor of "
    f"{CONFIG.verdicts.time_ratio:g} in CPU time."
)
FINDINGS_CAPTION = (
    "A claim that covers several comparisons is decided by the one that is least favourable to it. "
    f"{HOW_TO_READ} The last column checks the score: it is the least that the true R loses when it is off "
    "by a factor of 2 or more, so a score with a figure near or below 0 cannot tell a wrong R."
)


rule judge_claims:
    """A verdict on every comparison, and on each of the paper's claims."""
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
        assimilation=expand(rules.score.output, experiment=EXPERIMENTS),
        timing=expand(rules.time_estimators.output, experiment=EXPERIMENTS),
        scaling=expand(rules.scale_true_r.output, experiment=WITH_SCALING),
        histories=HISTORIES,
    output:
        claims="<run>/scores/claims.nc",
        findings="<run>/scores/findings.nc",
    log:
        "<run>/logs/judge_claims.log",
    benchmark:
        "<run>/benchmarks/judge_claims.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings(
            "judge_claims",
            verdicts=CONFIG.verdicts.model_dump(),
            consistent=CONSISTENT,
            papers_rivals=PAPERS_RIVALS,
            claims={name: experiments[name].paper.get("claims", []) for name in EXPERIMENTS},
        ),
    script:
        "../scripts/judge_claims.py"


rule figure_overview:
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
        regimes=REGIMES_IF_ANY,
    output:
        figure("overview"),
    log:
        "<run>/logs/figure_overview.log",
    benchmark:
        "<run>/benchmarks/figure_overview.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("figure_overview", plain=PLAIN),
        section="Findings",
        title="Which method to trust when",
        caption=(
            "Each method's error of R over the floor, which is the error of an estimate that is given the true "
            "noise. A method at 1 does as well as can be expected. Where an experiment has no network of 1,000 "
            "steps, that of 200 stands in. The bars are 95% intervals. The leaderboard has all methods."
        ),
    script:
        "../scripts/figure_overview.py"


rule table_findings:
    input:
        findings=rules.judge_claims.output.findings,
    output:
        table("findings", category="Verdicts"),
    log:
        "<run>/logs/table_findings.log",
    benchmark:
        "<run>/benchmarks/table_findings.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "table_findings",
            published=PUBLISHED,
            claims=list(CLAIMS.values()) if PUBLISHED else [],
            publishing=publishing,
            verdicts=published_verdicts(),
        ),
        section="Findings",
        title="The paper's claims, and our verdicts",
        caption=(
            "The published verdicts come from the extended run and a longer training, and the figures from this run. "
            f"{FINDINGS_CAPTION} {networks_note(*EXPERIMENTS)}"
        ),
    script:
        "../scripts/table_findings.py"


rule table_leaderboard:
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
        assimilation=expand(rules.score.output, experiment=EXPERIMENTS),
        timing=expand(rules.time_estimators.output, experiment=EXPERIMENTS),
        preparations=HISTORIES + TUNINGS,
    output:
        table("leaderboard"),
    log:
        "<run>/logs/table_leaderboard.log",
    benchmark:
        "<run>/benchmarks/table_leaderboard.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings(
            "table_leaderboard",
            shared=SHARED_TRAININGS,
            metrics=["rmse" if name in CONSISTENT else "eps_mse" for name in EXPERIMENTS],
        ),
        section="Findings",
        title="The leaderboard",
        caption=(
            "The error is the RMSE of the parameters of R over that of the floor, which is given the true noise of "
            "the whole series. A method's own floor has only the times that it sees. Then come the assimilation's "
            "score, and the CPU time for one series of a batch and for training or tuning. Intervals are 95%, paired "
            f"over series; where they overlap, the order may be chance. {networks_note(*EXPERIMENTS)}"
        ),
    script:
        "../scripts/table_leaderboard.py"


rule table_headlines:
    input:
        estimation=expand(rules.score_estimates.output, experiment=EXPERIMENTS),
        regimes=REGIMES_IF_ANY,
        findings=rules.table_findings.output[0],
        scaling=expand(rules.scale_true_r.output, experiment=[name for name in PLAIN if name in WITH_SCALING]),
    output:
        table("headlines", "csv"),
    log:
        "<run>/logs/table_headlines.log",
    benchmark:
        "<run>/benchmarks/table_headlines.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(900),
    params:
        job=job_settings("table_headlines", plain=PLAIN),
        caption="The run's main findings, each as a sentence with one number.",
    script:
        "../scripts/table_headlines.py"
