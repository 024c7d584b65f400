PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test bench platforms study clean
.DELETE_ON_ERROR:

run: $(VENV)/.installed
	$(BIN)/gidf optimize configs/mv4_n6.toml

test: $(VENV)/.installed-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto

# ONLY=GROUP runs one of the groups in benchmarks/__main__.py.
bench: $(VENV)/.installed-all
	$(BIN)/pip install --quiet --editable '.[peers]'
	$(BIN)/python -m benchmarks $(ONLY)

# ONLY=versions, arm or windows runs one of the three.
platforms: $(VENV)/.installed-all
	$(BIN)/pip install --quiet uv
	$(BIN)/python -m trials.platforms $(ONLY)

study: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" sh configs/study/run.sh

clean:
	rm -rf $(VENV) .platforms .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q gidf_cli
	touch $@

$(VENV)/.installed-all: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[test,bench,cluster,airfoil]'
	touch $@

include configs/paper/paper.mk
