for steps in PLAN.working:

    rule:
        name:
            f"collect.{steps.name}"
        input:
            inputs(steps.collected[0]),
        output:
            steps.collected,
        log:
            f"{LOGS}/{steps.name}/collect.log",
        params:
            home=PLAN.home,
            instructions=PLAN.job(steps.collected[0]).instructions,
        resources:
            mem_mb=doubling(steps.collected[0], "megabytes"),
            runtime=doubling(steps.collected[0], "minutes"),
        shell:
            '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} collect {params.instructions:q}'

    rule:
        name:
            f"present.{steps.name}"
        input:
            inputs(steps.presented[0]),
        output:
            for_report(steps),
        log:
            f"{LOGS}/{steps.name}/present.log",
        params:
            home=PLAN.home,
            instructions=PLAN.job(steps.presented[0]).instructions,
        resources:
            mem_mb=doubling(steps.presented[0], "megabytes"),
            runtime=doubling(steps.presented[0], "minutes"),
        shell:
            '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} present {params.instructions:q}'

    rule:
        name:
            steps.name
        input:
            steps.collected,
            steps.presented,


# A config with a mistake fails as a job, so that the other experiments go on.
for steps in PLAN.broken:

    rule:
        name:
            steps.name
        input:
            inputs(steps.collected[0]),
        output:
            steps.collected,
        log:
            f"{LOGS}/{steps.name}/config.log",
        localrule: True
        retries: 0
        params:
            mistake=lambda wildcards, text=steps.mistake: text,
        shell:
            '"$MUQ_PYTHON" -m muq.jobs {log:q} . refuse {params.mistake:q}'


onerror:
    PLAN.report_the_rest()


rule report:
    input:
        inputs(PLAN.report),
    output:
        PLAN.report,
    log:
        f"{LOGS}/report.log",
    params:
        home=PLAN.home,
        instructions=PLAN.job(PLAN.report).instructions,
    resources:
        mem_mb=doubling(PLAN.report, "megabytes"),
        runtime=doubling(PLAN.report, "minutes"),
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} {params.home:q} report {params.instructions:q}'
