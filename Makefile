PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-quick lint generated docs install-deep install-pretrained install-bench
.PHONY: ablation soak test-versions test-oldest-ray test-newest-ray test-lowest test-this-python test-image test-kuberay test-bundle
.PHONY: test-beside-peers

demo: $(VENV)/.run
	$(BIN)/wpf demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-quick: $(VENV)/.test
	$(BIN)/pytest --quick --numprocesses 2 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: $(VENV)/.test
	$(BIN)/python -m tools.generate

docs: $(VENV)/.test
	$(BIN)/mkdocs build

soak: $(VENV)/.test
	$(BIN)/python -m tests.cluster.soak --kills 100

ablation: $(VENV)/.run
	$(BIN)/python -m benchmarks.ablation $(DATA)

test-bundle: $(VENV)/.test
	FRESH_BUNDLE=1 $(BIN)/pytest tests/test_mlflow.py -k own_requirements

test-kuberay: $(VENV)/.test
	$(BIN)/python -m tools.kuberay $(SCHEMA)

# Each of these installs into a fresh environment. NEWEST_PYTHON is the newest that Ray supports.
NEWEST_PYTHON ?= python3.14
ON_RAY := tests/cluster tests/search/cli/test_submit.py tests/search/engine/test_on_ray.py tests/search/engine/test_tune.py
OTHER = $(abspath $(VENV))/others/$@

test-versions: test test-oldest-ray test-newest-ray test-lowest
	$(MAKE) test-this-python PYTHON=$(NEWEST_PYTHON)

test-oldest-ray test-newest-ray: test-%:
	$(PYTHON) -m tools.environments $* $(OTHER)
	$(OTHER)/bin/pytest $(ON_RAY)
	$(OTHER)/bin/wpf demo --out $(OTHER)/demo

test-lowest test-this-python: test-%:
	$(PYTHON) -m tools.environments $* $(OTHER)
	$(OTHER)/bin/pytest --numprocesses 2 --dist loadfile

test-lowest: test-beside-peers

# They need pandas 2, which is also the least that wpf accepts. They do not install beside each other.
test-beside-peers: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --dry-run --ignore-installed . 'autogluon.timeseries>=1.6'
	$(BIN)/python -m pip install --quiet --dry-run --ignore-installed . 'mlforecast>=1.1'

test-image:
	$(PYTHON) -m tools.environments image $(OTHER)
	cd $(OTHER) && bin/wpf demo --trials 2 && bin/python -c 'import boto3, ray.job_submission'

install-deep install-pretrained install-bench: install-%: | $(BIN)/python
	$(INSTALL) '.[$*]'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wpf needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(INSTALL) .
	$(BIN)/python -m tools.compile
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV) with the test tools; the first time takes a few minutes."
	$(INSTALL) '.[test,docs,cluster]'
	$(BIN)/python -m tools.compile
	@touch $@ $(VENV)/.run
