# No input that a rule makes may be `ancient`: when that rule reruns, Snakemake skips what follows.


rule compile:
    input:
        inputs(STAMP),
    output:
        STAMP,
    log:
        f"{LOGS}/compile.{{kernels}}.{{group}}.log",
    priority: 3
    params:
        home=PLAN.home,
    resources:
        mem_mb=doubling(STAMP, "megabytes"),
        runtime=doubling(STAMP, "minutes"),
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} compile_kernels {output:q}'


rule generate:
    input:
        inputs(DATASETS),
    output:
        DATASETS,
    log:
        f"{LOGS}/{{experiment}}/generate.{{data}}.{{batch}}.log",
    priority: 2
    params:
        home=PLAN.home,
    resources:
        mem_mb=doubling(DATASETS, "megabytes"),
        runtime=doubling(DATASETS, "minutes"),
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} generate {output:q}'


rule estimate:
    input:
        inputs(ESTIMATES),
    output:
        ESTIMATES,
    log:
        f"{LOGS}/{{experiment}}/{{method}}.{{data}}.{{task}}.{{batch}}.log",
    priority: 1
    params:
        home=PLAN.home,
    resources:
        mem_mb=doubling(ESTIMATES, "megabytes"),
        runtime=doubling(ESTIMATES, "minutes"),
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} estimate {output:q}'
