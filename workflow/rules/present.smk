for plan in PLAN.experiments.values():

    rule:
        name:
            f"collect.{plan.name}"
        input:
            plan=f"{plan.directory}/plan/collect.json",
            batches=plan.estimates,
        output:
            plan.collected,
        log:
            f"{LOGS}/{plan.name}/collect.log",
        resources:
            mem_mb=doubling(1000),
            runtime=summary_minutes(plan),
        conda:
            ENVIRONMENT
        shell:
            '"$MUQ_PYTHON" -m muq.jobs {log:q} collect {input.plan:q}'

    rule:
        name:
            f"present.{plan.name}"
        input:
            plan=f"{plan.directory}/plan/present.json",
            tables=plan.collected,
        output:
            plan.presented,
        log:
            f"{LOGS}/{plan.name}/present.log",
        resources:
            mem_mb=doubling(1500),
            runtime=summary_minutes(plan),
        conda:
            ENVIRONMENT
        shell:
            '"$MUQ_PYTHON" -m muq.jobs {log:q} present {input.plan:q}'

    rule:
        name:
            plan.name
        input:
            plan.collected,
            plan.presented,


rule report:
    input:
        plan=f"{PLAN.results}/.report.json",
        sections=[f"{PLAN.experiments[name].directory}/plan/section.json" for name in PLAN.default],
    output:
        f"{PLAN.results}/report.html",
    log:
        f"{LOGS}/report.log",
    resources:
        mem_mb=doubling(500),
        runtime=doubling(5),
    conda:
        ENVIRONMENT
    shell:
        '"$MUQ_PYTHON" -m muq.jobs {log:q} report {input.plan:q}'
