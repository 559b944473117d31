# Each target sets up .venv first, and needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test lint benchmark results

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

# Refresh each file under results/. To keep one more, copy it there once.
results: $(VENV)/.installed
	$(BIN)/chemobench reproduce --out out --fresh
	for file in results/*/*; do \
	  for made in out/$$(basename $$(dirname $$file))/tables out/$$(basename $$(dirname $$file))/figures; do \
	    if [ -f $$made/$$(basename $$file) ]; then cp $$made/$$(basename $$file) $$file; fi; \
	  done; \
	done

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[ipopt]"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[ipopt,cluster,dev]"
	touch $@
