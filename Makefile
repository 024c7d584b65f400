PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test bench platforms study transonic clean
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

# It needs micromamba, or CONDA=conda. SU2 takes 600 MB.
CONDA ?= micromamba
transonic: export PATH := $(PATH):$(abspath .su2/bin)
transonic: $(VENV)/.installed .su2/bin/SU2_CFD_AD
	rm -rf runs/transonic
	$(BIN)/gidf optimize configs/transonic/transonic.toml --out runs/transonic/robust
	$(BIN)/gidf optimize configs/transonic/transonic_nominal.toml --out runs/transonic/nominal
	$(BIN)/python configs/transonic/compare.py runs/transonic/robust runs/transonic/nominal runs/transonic/shapes.png

.su2/bin/SU2_CFD_AD:
	$(CONDA) create --yes --quiet --prefix $(abspath .su2) --channel conda-forge su2

clean:
	rm -rf $(VENV) .su2 .platforms .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q gidf_cli
	touch $@

$(VENV)/.installed-all: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[test,bench,cluster,fmu,airfoil]'
	touch $@

include configs/paper/paper.mk
