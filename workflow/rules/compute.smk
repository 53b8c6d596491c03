# A batch's path holds a digest of its task, so the age of task.json says nothing more. No input
# that a rule makes may be `ancient`: when that rule reruns, Snakemake skips all that follows it.


rule compile:
    output:
        f"{PLAN.results}/.kernels/{PLAN.kernels}.{{group}}",
    log:
        f"{LOGS}/compile.{PLAN.kernels}.{{group}}.log",
    priority: 3
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(5),
    conda:
        ENVIRONMENT
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} compile_kernels {wildcards.group} {output:q}'


rule generate:
    input:
        task=ancient(f"{BATCHES}/datasets/task.json"),
    output:
        f"{BATCHES}/datasets/{{batch}}.npz",
    log:
        f"{LOGS}/{{experiment}}/generate.{{data}}.{{batch}}.log",
    priority: 2
    resources:
        mem_mb=batch_memory,
        runtime=batch_minutes,
    conda:
        ENVIRONMENT
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} generate {input.task:q} {output:q}'


rule estimate:
    input:
        task=ancient(f"{BATCHES}/{{method}}.{{task}}/task.json"),
        datasets=f"{BATCHES}/datasets/{{batch}}.npz",
        kernels=expand(rules.compile.output, group=["sampler", "enumeration"]),
    output:
        f"{BATCHES}/{{method}}.{{task}}/{{batch}}.npz",
    log:
        f"{LOGS}/{{experiment}}/{{method}}.{{data}}.{{task}}.{{batch}}.log",
    priority: 1
    resources:
        mem_mb=batch_memory,
        runtime=batch_minutes,
    conda:
        ENVIRONMENT
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} estimate {input.task:q} {input.datasets:q} {output:q}'
