from snakemake.utils import min_version

from muq.study.plan import for_snakemake
from muq.template import RULES

min_version("9.27")


configfile: "config/config.yaml"


PLAN = for_snakemake(config, workflow)


rule all:
    input:
        f"{PLAN.results}/report.html",
        [PLAN.experiments[name].collected for name in PLAN.default],
        [PLAN.experiments[name].presented for name in PLAN.default],


# From the installed muq: workflow/rules in a checkout.
include: RULES / "common.smk"
include: RULES / "compute.smk"
include: RULES / "present.smk"
