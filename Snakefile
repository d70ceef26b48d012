# The study of Cheng & Qiu (2022). `snakemake --cores 8` makes every table and figure.

# The directive `include` would drop that file's default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
