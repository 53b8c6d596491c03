# The paths of batches hold digests of all that they depend on, so their inputs are `ancient`:
# a file's age says nothing more.


rule compile:
    output:
        f"{PLAN.results}/.kernels/{PLAN.kernels}.{{group}}",
    log:
        f"{LOGS}/compile.{PLAN.kernels}.{{group}}.log",
    params:
        python=PYTHON,
    priority: 3
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(5),
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -m muq.jobs {log:q} compile_kernels {wildcards.group} {output:q}"


rule generate:
    input:
        task=ancient(f"{BATCHES}/datasets/task.json"),
    output:
        f"{BATCHES}/datasets/{{batch}}.npz",
    log:
        f"{LOGS}/{{experiment}}/generate.{{data}}.{{batch}}.log",
    params:
        python=PYTHON,
    priority: 2
    resources:
        mem_mb=batch_memory,
        runtime=batch_minutes,
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -m muq.jobs {log:q} generate {input.task:q} {output:q}"


rule estimate:
    input:
        task=ancient(f"{BATCHES}/{{method}}.{{task}}/task.json"),
        datasets=ancient(f"{BATCHES}/datasets/{{batch}}.npz"),
        kernels=ancient(expand(rules.compile.output, group=["sampler", "enumeration"])),
    output:
        f"{BATCHES}/{{method}}.{{task}}/{{batch}}.npz",
    log:
        f"{LOGS}/{{experiment}}/{{method}}.{{data}}.{{task}}.{{batch}}.log",
    params:
        python=PYTHON,
    priority: 1
    resources:
        mem_mb=batch_memory,
        runtime=batch_minutes,
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -m muq.jobs {log:q} estimate {input.task:q} {input.datasets:q} {output:q}"
