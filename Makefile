PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: run test lint test-cluster paper

run: $(VENV)/.installed
	mpirun -n 2 python -m hpcspin

test: $(VENV)/.installed
	python -m pytest -n 2 --ignore tests/cluster

lint: $(VENV)/.installed
	ruff check .
	ruff format --check .
	mypy

$(VENV)/.installed: setup.cfg pyproject.toml
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --editable ".[mpich,test,lint]"
	touch "$@"
