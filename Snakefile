# The study of Cheng & Qiu (2022). `snakemake --cores 8` makes every table and figure.


include: "workflow/Snakefile"
