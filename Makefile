PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# For what the recipes start in turn. They themselves give paths, as Apple's make does not search this.
export PATH := $(BIN):$(PATH)
INSTALL := "$(BIN)/python" -m pip install --quiet --prefer-binary --editable
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null

.PHONY: run test test-slow lint test-cluster test-lowest docs paper

# Repeating it resumes an unfinished run, and only draws a finished one again.
run: $(VENV)/.run-installed
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" -m hpcspin jobs/rydberg100.toml
	"$(BIN)/python" -m hpcspin plot rydberg100.h5 --observable mz -o rydberg100.png --overwrite

# Many processes start, and byte code spares each a second. One of the slow tests runs tests/mpi under mpirun.
test: $(VENV)/.installed
	"$(BIN)/python" -m compileall -q hpcspin
	"$(BIN)/python" -m pytest -n 2 --dist worksteal --ignore tests/mpi --ignore tests/cluster -m "not slow"

test-slow: $(VENV)/.installed
	"$(BIN)/python" -m pytest -n 2 --dist worksteal --ignore tests/mpi --ignore tests/cluster -m slow

# Needs root, and the Debian packages that .ci/run names.
test-cluster: $(VENV)/.installed
	"$(BIN)/python" -m pytest -n 2 --dist loadfile tests/cluster

test-lowest:
	PYTHON="$(PYTHON)" .ci/lowest

docs: $(VENV)/.docs-installed
	"$(BIN)/mkdocs" build --strict

paper: $(VENV)/.run-installed
	"$(BIN)/python" -m benchmarks.paper

lint: $(VENV)/.installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# Made again if it has no pip, as Debian leaves it without python3-venv. Only a folder made here is removed.
$(VENV)/bin/pip:
	@$(PYTHON) $(IS_RECENT) || { \
		echo "hpcspin needs Python 3.11 or later, but $(PYTHON) is $$($(PYTHON) -V 2>&1)." \
			"Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.11" >&2; exit 1; }
	@test -e "$(VENV)" || is_new=yes; \
		$(PYTHON) -m venv "$(VENV)" || { test -z "$$is_new" || rm -rf "$(VENV)"; exit 1; }

$(VENV)/.run-installed: setup.cfg pyproject.toml | $(VENV)/bin/pip
	@"$(BIN)/python" $(IS_RECENT) || { \
		echo "hpcspin needs Python 3.11 or later, and $(VENV) has none. Remove that folder and try again." >&2; exit 1; }
	@echo "Setting up $(VENV), which takes about a minute."
	$(INSTALL) ".[mpich]"
	touch "$@"

$(VENV)/.installed: $(VENV)/.run-installed
	$(INSTALL) ".[test,lint]"
	touch "$@"

$(VENV)/.docs-installed: $(VENV)/.run-installed
	$(INSTALL) ".[docs]"
	touch "$@"
