# The tables. obscov.study.outputs says what each one reads, and which function writes it.


rule table_assimilation:
    input:
        unpack(rendered_from("table_assimilation")),
    output:
        rendered_files("table_assimilation"),
    log:
        rendered_log("table_assimilation"),
    benchmark:
        rendered_benchmark("table_assimilation")
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        job=rendered_job("table_assimilation"),
    script:
        "../scripts/render.py"


use rule table_assimilation as table_experiment with:
    input:
        unpack(rendered_from("table_experiment")),
    output:
        rendered_files("table_experiment"),
    log:
        rendered_log("table_experiment"),
    benchmark:
        rendered_benchmark("table_experiment")
    params:
        job=rendered_job("table_experiment"),


use rule table_assimilation as table_reliability with:
    input:
        unpack(rendered_from("table_reliability")),
    output:
        rendered_files("table_reliability"),
    log:
        rendered_log("table_reliability"),
    benchmark:
        rendered_benchmark("table_reliability")
    params:
        job=rendered_job("table_reliability"),


use rule table_assimilation as table_timing with:
    input:
        unpack(rendered_from("table_timing")),
    output:
        rendered_files("table_timing"),
    log:
        rendered_log("table_timing"),
    benchmark:
        rendered_benchmark("table_timing")
    params:
        job=rendered_job("table_timing"),


use rule table_assimilation as table_estimation with:
    input:
        unpack(rendered_from("table_estimation")),
    output:
        rendered_files("table_estimation"),
    log:
        rendered_log("table_estimation"),
    benchmark:
        rendered_benchmark("table_estimation")
    params:
        job=rendered_job("table_estimation"),


use rule table_assimilation as table_layers with:
    input:
        unpack(rendered_from("table_layers")),
    output:
        rendered_files("table_layers"),
    log:
        rendered_log("table_layers"),
    benchmark:
        rendered_benchmark("table_layers")
    params:
        job=rendered_job("table_layers"),


use rule table_assimilation as table_training with:
    input:
        unpack(rendered_from("table_training")),
    output:
        rendered_files("table_training"),
    log:
        rendered_log("table_training"),
    benchmark:
        rendered_benchmark("table_training")
    params:
        job=rendered_job("table_training"),


use rule table_assimilation as table_claims with:
    input:
        unpack(rendered_from("table_claims")),
    output:
        rendered_files("table_claims"),
    log:
        rendered_log("table_claims"),
    benchmark:
        rendered_benchmark("table_claims")
    params:
        job=rendered_job("table_claims"),


use rule table_assimilation as table_findings with:
    input:
        unpack(rendered_from("table_findings")),
    output:
        rendered_files("table_findings"),
    log:
        rendered_log("table_findings"),
    benchmark:
        rendered_benchmark("table_findings")
    params:
        job=rendered_job("table_findings"),


use rule table_assimilation as table_learning with:
    input:
        unpack(rendered_from("table_learning")),
    output:
        rendered_files("table_learning"),
    log:
        rendered_log("table_learning"),
    benchmark:
        rendered_benchmark("table_learning")
    params:
        job=rendered_job("table_learning"),


use rule table_assimilation as table_tuning with:
    input:
        unpack(rendered_from("table_tuning")),
    output:
        rendered_files("table_tuning"),
    log:
        rendered_log("table_tuning"),
    benchmark:
        rendered_benchmark("table_tuning")
    params:
        job=rendered_job("table_tuning"),


use rule table_assimilation as table_cost with:
    input:
        unpack(rendered_from("table_cost")),
    output:
        rendered_files("table_cost"),
    log:
        rendered_log("table_cost"),
    benchmark:
        rendered_benchmark("table_cost")
    params:
        job=rendered_job("table_cost"),


use rule table_assimilation as table_scaling with:
    input:
        unpack(rendered_from("table_scaling")),
    output:
        rendered_files("table_scaling"),
    log:
        rendered_log("table_scaling"),
    benchmark:
        rendered_benchmark("table_scaling")
    params:
        job=rendered_job("table_scaling"),


use rule table_assimilation as table_validation with:
    input:
        unpack(rendered_from("table_validation")),
    output:
        rendered_files("table_validation"),
    log:
        rendered_log("table_validation"),
    benchmark:
        rendered_benchmark("table_validation")
    params:
        job=rendered_job("table_validation"),


use rule table_assimilation as table_ablation with:
    input:
        unpack(rendered_from("table_ablation")),
    output:
        rendered_files("table_ablation"),
    log:
        rendered_log("table_ablation"),
    benchmark:
        rendered_benchmark("table_ablation")
    params:
        job=rendered_job("table_ablation"),


use rule table_assimilation as table_regimes with:
    input:
        unpack(rendered_from("table_regimes")),
    output:
        rendered_files("table_regimes"),
    log:
        rendered_log("table_regimes"),
    benchmark:
        rendered_benchmark("table_regimes")
    params:
        job=rendered_job("table_regimes"),
