PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint docs bench accuracy clean

demo: $(INSTALLED)
	$(BIN)/lob-eq demo

test: $(INSTALLED)-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes docs/python.md from the docstrings, and builds the site. Any warning is an error.
docs: $(INSTALLED)-docs
	$(BIN)/python docs/site/python_reference.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

# The benchmarks run the real hosts, in an environment of their own. Nautilus 1.231 needs PYTHON to be 3.12 or later.
bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/run.py $(ONLY)

# MARKETS is a folder of markets; see docs/accuracy.md.
accuracy: $(INSTALLED)
	$(BIN)/python benchmarks/accuracy/estimates.py $(MARKETS)
	$(BIN)/python benchmarks/accuracy/deciles.py $(MARKETS)
	$(BIN)/python benchmarks/accuracy/costs.py $(MARKETS)
	$(BIN)/python benchmarks/accuracy/execution.py $(MARKETS)
	$(BIN)/python benchmarks/accuracy/audit.py $(MARKETS)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

$(INSTALLED)-dev: $(INSTALLED)
	$(BIN)/pip install --quiet -e '.[dev,databento,dask]'
	touch $@

$(INSTALLED)-docs: $(INSTALLED)
	$(BIN)/pip install --quiet -e '.[docs]'
	touch $@

.venv-bench/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-bench
	.venv-bench/bin/pip install --quiet -e '.[hftbacktest]' 'nautilus_trader==1.231.*' 'mbo-queue==0.7.*'
	touch $@

# Removes compiled kernels.
clean:
	find lob_equilibrium_plugin hooks adapters -name __pycache__ -prune -exec rm -r {} +
