# The figures. obscov.study.outputs says what each one reads, and which function draws it.


use rule table_assimilation as figure_parameters with:
    input:
        unpack(rendered_from("figure_parameters")),
    output:
        rendered_files("figure_parameters"),
    log:
        rendered_log("figure_parameters"),
    benchmark:
        rendered_benchmark("figure_parameters")
    params:
        job=rendered_job("figure_parameters"),


use rule table_assimilation as figure_matrices with:
    input:
        unpack(rendered_from("figure_matrices")),
    output:
        rendered_files("figure_matrices"),
    log:
        rendered_log("figure_matrices"),
    benchmark:
        rendered_benchmark("figure_matrices")
    params:
        job=rendered_job("figure_matrices"),


use rule table_assimilation as figure_error_curves with:
    input:
        unpack(rendered_from("figure_error_curves")),
    output:
        rendered_files("figure_error_curves"),
    log:
        rendered_log("figure_error_curves"),
    benchmark:
        rendered_benchmark("figure_error_curves")
    params:
        job=rendered_job("figure_error_curves"),


use rule table_assimilation as figure_fields with:
    input:
        unpack(rendered_from("figure_fields")),
    output:
        rendered_files("figure_fields"),
    log:
        rendered_log("figure_fields"),
    benchmark:
        rendered_benchmark("figure_fields")
    params:
        job=rendered_job("figure_fields"),


use rule table_assimilation as figure_observation_map with:
    input:
        unpack(rendered_from("figure_observation_map")),
    output:
        rendered_files("figure_observation_map"),
    log:
        rendered_log("figure_observation_map"),
    benchmark:
        rendered_benchmark("figure_observation_map")
    params:
        job=rendered_job("figure_observation_map"),


use rule table_assimilation as figure_training with:
    input:
        unpack(rendered_from("figure_training")),
    output:
        rendered_files("figure_training"),
    log:
        rendered_log("figure_training"),
    benchmark:
        rendered_benchmark("figure_training")
    params:
        job=rendered_job("figure_training"),


use rule table_assimilation as figure_differences with:
    input:
        unpack(rendered_from("figure_differences")),
    output:
        rendered_files("figure_differences"),
    log:
        rendered_log("figure_differences"),
    benchmark:
        rendered_benchmark("figure_differences")
    params:
        job=rendered_job("figure_differences"),


use rule table_assimilation as figure_learning with:
    input:
        unpack(rendered_from("figure_learning")),
    output:
        rendered_files("figure_learning"),
    log:
        rendered_log("figure_learning"),
    benchmark:
        rendered_benchmark("figure_learning")
    params:
        job=rendered_job("figure_learning"),


use rule table_assimilation as figure_scaling with:
    input:
        unpack(rendered_from("figure_scaling")),
    output:
        rendered_files("figure_scaling"),
    log:
        rendered_log("figure_scaling"),
    benchmark:
        rendered_benchmark("figure_scaling")
    params:
        job=rendered_job("figure_scaling"),


use rule table_assimilation as figure_di01 with:
    input:
        unpack(rendered_from("figure_di01")),
    output:
        rendered_files("figure_di01"),
    log:
        rendered_log("figure_di01"),
    benchmark:
        rendered_benchmark("figure_di01")
    params:
        job=rendered_job("figure_di01"),


use rule table_assimilation as figure_windows with:
    input:
        unpack(rendered_from("figure_windows")),
    output:
        rendered_files("figure_windows"),
    log:
        rendered_log("figure_windows"),
    benchmark:
        rendered_benchmark("figure_windows")
    params:
        job=rendered_job("figure_windows"),


use rule table_assimilation as figure_regimes with:
    input:
        unpack(rendered_from("figure_regimes")),
    output:
        rendered_files("figure_regimes"),
    log:
        rendered_log("figure_regimes"),
    benchmark:
        rendered_benchmark("figure_regimes")
    params:
        job=rendered_job("figure_regimes"),
