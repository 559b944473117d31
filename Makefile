# Each target sets up .venv first, and needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(VENV)-floors
# On an older system the newest release of a library may have no wheel. Take an earlier one that has.
INSTALL := -m pip install --quiet --disable-pip-version-check --prefer-binary --only-binary cyipopt-wheels
WITHOUT_IPOPT := Carrying on without cyipopt, which could not be installed here. Only pyomo-collocation needs it, \
  and will decline. See docs/methods/pyomo-collocation.md.

.PHONY: reproduce test test-all lint floors benchmark stress stress-proofs proof-costs results references gallery library-results

reproduce: $(VENV)/.installed
	$(BIN)/chemobench reproduce $(STUDY) --out out

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# With the hard cases of tests/slow.txt. Run it after a change to a solver.
test-all: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src problems methods benchmarks

# Run the tests, or those named in TESTS, on the lowest versions that pyproject.toml allows. Those need Python 3.11 or 3.12.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/pytest -q $(if $(TESTS),tests/cli/test_usage.py $(TESTS))

benchmark: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.speed --out out/speed

# Random problems, judged against the best of all methods. CASES is the number in each of six families.
SEED ?= 0
CASES ?= 100
stress: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.stress --out out/stress-$(SEED) --seed $(SEED) --cases $(CASES)

# Proved bounds on random problems: 60 in each of five families, with 20 s for each proof.
stress-proofs: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.stress --out out/stress-proofs-$(SEED) --seed $(SEED) --cases 60 --starts 8 --certify 20

# What a proof costs: on all reference cases at the default gap, and on some of them as the gap shrinks.
COSTS := -m chemobench.benchmarks.speed.proofs tests/reference/biogas.toml tests/reference/fed-batch.toml
proof-costs: $(VENV)/.installed
	$(BIN)/python $(COSTS) --out out/proofs/all --gaps 1e-4
	$(BIN)/python $(COSTS) --out out/proofs/some --case monod-3-2 monod-3-6 monod-1-4.5 monod-7-8 two-peaks both-peaks

# The upkeep of the library. ONLY is a pattern of names, and TIMEOUT the seconds that one solve may take.
ONLY ?= *
JOBS ?= 2
TIMEOUT ?= 60
references: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.library references --case '$(ONLY)' --jobs $(JOBS) --timeout $(TIMEOUT) \
	  $(addprefix --method ,$(METHODS))

gallery: $(VENV)/.installed
	$(BIN)/python -m chemobench.benchmarks.library gallery --out docs

# A row that fails or runs out of time is a result too, so exit status 1 does not stop this. A second call resumes.
GENERAL := casadi-collocation pyomo-collocation pmp-shooting smoothing hjb-grid
LIBRARY_RUN := out/library-results
library-results: $(VENV)/.installed
	rm -rf $(LIBRARY_RUN)/tables
	$(BIN)/chemobench run library --method $(or $(METHODS),$(GENERAL)) --case '$(ONLY)' --jobs $(JOBS) \
	  --timeout $(TIMEOUT) --out $(LIBRARY_RUN) --no-report || [ $$? -eq 1 ]
	mkdir -p results/library
	cp $(LIBRARY_RUN)/tables/cases-by-methods.* $(LIBRARY_RUN)/tables/summary.md results/library/

# Refresh each study's files under results/. To keep one more, copy it there once.
results: $(VENV)/.installed
	$(BIN)/chemobench reproduce --out out --fresh
	for file in $(filter-out results/library/%,$(wildcard results/*/*)); do \
	  for made in out/$$(basename $$(dirname $$file))/tables out/$$(basename $$(dirname $$file))/figures; do \
	    if [ -f $$made/$$(basename $$file) ]; then cp $$made/$$(basename $$file) $$file; fi; \
	  done; \
	done

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) -e ".[ipopt]" || $(BIN)/python $(INSTALL) -e .
	@$(BIN)/python -c "import cyipopt" 2> /dev/null || echo "$(WITHOUT_IPOPT)"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python $(INSTALL) -e ".[cluster,dev]"
	touch $@

$(FLOORS)/.installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python $(INSTALL) -c $(FLOORS)/floors.txt -e ".[ipopt,cluster]" hypothesis playwright pytest setuptools
	touch $@
