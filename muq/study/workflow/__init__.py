"""Between a plan and Snakemake. A job on a cluster loads this, and nothing numerical."""
