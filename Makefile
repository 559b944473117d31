# Each target sets up .venv first, and needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test lint benchmark

reproduce: $(VENV)/.installed
	$(BIN)/chemobench reproduce $(STUDY) --out out

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src problems methods benchmarks

benchmark: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.speed --out out/speed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[ipopt]"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[ipopt,cluster,dev]"
	touch $@
