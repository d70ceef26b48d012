PYTHON ?= python3
# More jobs than cores would only push each other out of the cache.
CORES ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
SNAKEMAKE := $(BIN)/snakemake --cores $(CORES)

.PHONY: all quick report setup test test-slurm lint bench docs lock

all: setup
	$(SNAKEMAKE)

quick: setup
	$(SNAKEMAKE) --configfile config/quick.yaml

# `make report RUN=quick` reports on the run of config/quick.yaml.
RUN ?= paper
OVERLAY := $(if $(filter paper,$(RUN)),,--configfile config/$(RUN).yaml)
report: setup
	$(SNAKEMAKE) $(OVERLAY)
	$(SNAKEMAKE) --report results/$(RUN)/report.html --report-stylesheet workflow/report/style.css $(OVERLAY)

setup: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "obscov needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-slurm: setup
	tests/slurm/run.sh

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow/season.smk workflow/rules
	$(BIN)/snakemake --lint

bench: setup .venv/pydartdiags
	$(BIN)/python benchmarks/run.py

# One of the benchmark's baselines. It needs an older pandas, and so an environment of its own.
.venv/pydartdiags: | setup
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet pydartdiags 'pandas<3'

# The files that are generated from the code and from results/reference. The rule graph needs Graphviz.
docs: setup
	$(BIN)/python -m obscov.study.reference
	$(BIN)/python -m obscov.study.readme
	$(BIN)/snakemake --rulegraph | dot -Tsvg > docs/rulegraph.svg

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate \
		--quiet --output-file envs/requirements.txt
	{ printf 'name: obscov\nchannels: [conda-forge]\ndependencies:\n  - python=3.11\n  - pip\n  - pip:\n'; \
		sed 's/.*/      - "&"/' envs/requirements.txt; } > envs/conda.yaml
