# Algorithm 2: training the networks. The other methods are tuned on the same validation series.


rule train_lstm:
    """One network, with its losses. An interrupted job resumes from its last epoch."""
    input:
        unpack(training_files),
    output:
        network=f"{RUN}/networks/{{experiment}}/{{method}}.keras",
        history=f"{RUN}/networks/{{experiment}}/{{method}}.nc",
    log:
        f"{RUN}/logs/train_lstm/{{experiment}}/{{method}}.log",
    benchmark:
        f"{RUN}/benchmarks/train_lstm/{{experiment}}/{{method}}.tsv"
    priority: 2
    conda:
        ENVIRONMENT
    threads: lambda w: plan[w.experiment].estimators[w.method].threads
    resources:
        mem_mb=memory(2500),
    params:
        job=lambda w: plan.train_lstm(w.experiment, w.method),
    script:
        "../scripts/train_lstm.py"


rule tune_method:
    """One method's settings, chosen on validation series."""
    input:
        unpack(validation_files),
    output:
        f"{RUN}/tuning/{{experiment}}/{{method}}.nc",
    log:
        f"{RUN}/logs/tune_method/{{experiment}}/{{method}}.log",
    benchmark:
        f"{RUN}/benchmarks/tune_method/{{experiment}}/{{method}}.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
    params:
        job=lambda w: plan.tune_method(w.experiment, w.method),
    script:
        "../scripts/tune_method.py"
