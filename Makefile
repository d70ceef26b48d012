# The first of these that TensorFlow supports.
PYTHON ?= $(or $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p envs/check_python.py 2>/dev/null && echo $$p && break; done),python3)
# More jobs than cores would only push each other out of the cache.
CORES ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
export NO_MKDOCS_2_WARNING := 1
STUDY := $(BIN)/python -m obscov.study --cores $(CORES)
INSTALL := $(BIN)/python -m pip install --quiet --no-deps

.PHONY: all quick extended report setup setup-dev toy test test-fast test-end-to-end test-slurm lint bench bench-denoiser bench-structure bench-swaths bench-channels bench-compare bench-peers docs generated lock

# `make CONFIG="mine.yaml other.yaml"` puts overlays on top of config/config.yaml.
all: setup
	@$(STUDY) $(if $(CONFIG),--configfile $(CONFIG))

quick: setup
	@$(STUDY) --configfile config/quick.yaml $(CONFIG)

# The published curves of the paper's own training, which takes hours, join the figure.
extended: setup
	@test -d results/extended/networks || { mkdir -p results/extended/networks && \
		cp -R results/reference/published_recipe-* results/extended/networks; }
	@$(STUDY) --configfile config/extended.yaml $(CONFIG)

# `make report RUN=quick` reports on the run of config/quick.yaml.
RUN ?= paper
OVERLAY := $(if $(filter paper,$(RUN)),,--configfile config/$(RUN).yaml)
report: setup
	@$(STUDY) $(OVERLAY)
	$(BIN)/snakemake --cores 1 --quiet all --report results/$(RUN)/report.html \
		--report-stylesheet workflow/report/style.css $(OVERLAY)

setup: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) envs/check_python.py
	@echo "Installing into .venv, which takes a few minutes."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(INSTALL) --requirement envs/requirements.txt
	@$(INSTALL) --no-build-isolation --editable .
	@$(BIN)/python -m compileall -q workflow/src
	@touch $@

# The same, with what the tests, the linters, the benchmark and the manual need.
setup-dev: .venv/installed-dev

.venv/installed-dev: envs/requirements-dev.txt .venv/installed
	$(INSTALL) --requirement envs/requirements-dev.txt
	@touch $@

# The small run that the tests share. They make it themselves if it is not there.
toy: setup
	@$(STUDY) --configfile config/test.yaml tests/workflow/fewer.yaml

PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup
# These install the wheel, train a denoiser as a user would, or run whole studies from outside and kill them.
END_TO_END := tests/install/test_wheel.py tests/api/test_training_denoiser.py \
	$(patsubst %,tests/workflow/test_%.py,contest kills leases own_folder season tutorial)

test: setup-dev
	$(PYTEST) $(addprefix --ignore=,$(END_TO_END))

test-fast: setup-dev
	$(PYTEST) --fast --quiet

test-end-to-end: setup-dev
	$(PYTEST) $(END_TO_END)

test-slurm: setup-dev
	tests/slurm/run.sh

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/mkdocs build --strict --quiet

bench: setup-dev .venv/pydartdiags
	$(BIN)/python benchmarks/run.py

bench-denoiser: setup-dev .venv/bayesflow
	PYTHONPATH=.venv/bayesflow KERAS_BACKEND=tensorflow TF_CPP_MIN_LOG_LEVEL=3 OPENBLAS_NUM_THREADS=1 \
		TF_NUM_INTRAOP_THREADS=1 TF_NUM_INTEROP_THREADS=1 $(BIN)/python benchmarks/denoiser.py

# The denoiser's rival, with what it needs beyond our own packages.
.venv/bayesflow: | setup
	$(INSTALL) --target $@ bayesflow==2.0.12 networkx tqdm

# `make bench-structure ARGS="varying --series 40"` makes a part of it.
bench-structure: setup-dev .venv/ruptures
	PYTHONPATH=.venv/ruptures OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/structure.py $(ARGS)

bench-swaths: setup-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/swaths.py $(ARGS)

bench-channels: setup-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/many_channels.py $(ARGS)

# The real sensors count if OBSCOV_SENSORS names their folder.
bench-compare: setup-dev .venv/pytesmo
	PYTHONPATH=.venv/pytesmo OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/comparison.py $(ARGS)

bench-peers: setup-dev .venv/dynamax
	PYTHONPATH=.venv/dynamax OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/peers.py $(ARGS)

.venv/pytesmo: | setup
	$(INSTALL) --target $@ pytesmo==0.18.1

.venv/dynamax: | setup
	$(BIN)/python -m pip install --quiet --target $@ dynamax==1.0.3

.venv/ruptures: | setup
	$(INSTALL) --target $@ ruptures==1.1.10

# One of the benchmark's baselines. It needs an older pandas, and so an environment of its own.
.venv/pydartdiags: | setup
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet pydartdiags 'pandas<3'

# The manual, in site/.
docs: generated
	$(BIN)/mkdocs build --strict --quiet

# The files that are written from the code and from results/reference. The rule graph needs Graphviz.
generated: setup-dev
	$(BIN)/python docs/config_reference.py
	$(BIN)/python docs/generate.py
	if command -v dot; then $(BIN)/snakemake table_findings --rulegraph | dot -Tsvg > docs/rulegraph.svg; fi

# Needs uv.
LOCK := uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate --quiet
lock:
	$(LOCK) --extra dev --group build --output-file envs/requirements-dev.txt
	$(LOCK) --extra study --group build --constraint envs/requirements-dev.txt --output-file envs/requirements.txt
	{ printf 'name: obscov\nchannels: [conda-forge]\ndependencies:\n  - python=3.11\n  - pip\n  - pip:\n'; \
		sed 's/.*/      - "&"/' envs/requirements.txt; } > envs/conda.yaml
