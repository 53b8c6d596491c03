# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The same DAG with few replicates: snakemake --cores 2 --configfile config/quick.yaml
format_version: 1
replicates: 3
results: results/quick
figures: figures/quick
