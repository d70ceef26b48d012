# Algorithm 2: training the networks. The other methods are tuned on the same validation series.


rule train_lstm:
    """One network, with its losses. An interrupted job resumes from its last epoch."""
    input:
        inputs("train_lstm"),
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
    threads: lambda w: plan[w.experiment].network(w.method).threads
    resources:
        mem_mb=memory(2500),
        runtime=minutes(120),
    params:
        job=settings("train_lstm"),
    script:
        SCRIPT


rule tune_method:
    """One method's settings, chosen on validation series."""
    input:
        inputs("tune_method"),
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
        mem_mb=memory(1200),
        runtime=minutes(30),
    params:
        job=settings("tune_method"),
    script:
        SCRIPT
