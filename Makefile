PYTHON ?= python3
BIN := .venv/bin
# lab, kind or existing
CLUSTER ?= lab
PYTEST := $(BIN)/pytest --timeout=1800
TIERS := not rollouts and not outages

.PHONY: test test-fast test-kernel test-api test-cluster test-long test-rollouts test-outages lint format generate pin demo demo-cluster lab bench

test: lint lab
	$(PYTEST) tests e2e --cluster=$(CLUSTER) -m "$(TIERS) and not long"

test-fast: .venv/ready
	$(PYTEST) -q tests

test-kernel test-api: test-%: .venv/ready
	$(BIN)/python -m e2e.lab setup $(if $(filter kernel,$*),guest,cluster)
	$(PYTEST) e2e/$*_tests -m "$(TIERS)"

test-cluster: .venv/ready $(if $(filter lab,$(CLUSTER)),lab)
	$(PYTEST) e2e/cluster_tests --cluster=$(CLUSTER) -m "$(TIERS)"

test-long test-rollouts test-outages: test-%: lab
	$(PYTEST) e2e -m $*

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/ready
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

generate: .venv/ready
	$(BIN)/python -m tools.generate

demo: .venv/ready
	$(BIN)/python -m e2e.demo

demo-cluster: .venv/ready
	$(BIN)/python -m e2e.demo cluster

bench: .venv/ready
	$(BIN)/python -m bench $(BENCH)

lab: .venv/ready
	$(BIN)/python -m e2e.lab setup

COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version=3.11 --no-header --no-annotate
pin: .venv/ready
	$(BIN)/pip install --quiet uv
	$(COMPILE) pyproject.toml --output-file=requirements.txt
	$(COMPILE) pyproject.toml --extra=dev --constraint=requirements.txt --output-file=requirements-dev.txt
	$(COMPILE) --group=agent --constraint=requirements.txt --output-file=requirements-agent.txt

.venv/ready: pyproject.toml requirements-dev.txt
	tools/make-venv.sh $(PYTHON) .venv
	$(BIN)/pip install --quiet --no-deps --requirement requirements-dev.txt --editable .
	touch $@
