"""What the workflow needs besides numerics: its config, its stages and its bookkeeping."""

from obscov.collector import collect_seldom

# Only Snakemake and its jobs import the study. A short job spends most of its time on the imports that follow.
collect_seldom()
