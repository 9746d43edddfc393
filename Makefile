# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and a C compiler.
PYTHON ?= python3
export OPENBLAS_NUM_THREADS ?= 1
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
PACKAGES := broker controllers plant protocol results scenario studies
CYTHON := $(shell find $(PACKAGES) -name '*.pyx' -o -name '*.pxd')
HEADERS := $(shell find $(PACKAGES) -name '*.h')

.PHONY: run test lint docs bench chaos fuzz clean
.SILENT:

run: .venv/built
	$(BIN)/droopline run $(ARGS)

test: .venv/built .venv/with-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(CYTHON)
	$(BIN)/mypy --package droopline

docs: .venv/built
	$(BIN)/python docs/tables.py

bench: .venv/built .venv/with-peers
	$(BIN)/python benchmarks/targets.py $(ARGS)

chaos: .venv/built .venv/with-test
	$(BIN)/python benchmarks/chaos.py $(ARGS)

fuzz: .venv/built .venv/with-test
	$(BIN)/python tests/fuzz/run.py $(ARGS)

clean:
	rm -rf .venv build
	find $(PACKAGES) -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	echo "Installing and compiling Droopline; this takes about two minutes, once."
	$(PIP) 'setuptools>=77' Cython
	$(PIP) --no-build-isolation --editable .
	$(BIN)/python -m compileall -q app $(PACKAGES)
	touch $@ .venv/built

.venv/built: .venv/installed setup.py $(CYTHON) $(HEADERS)
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

# Droopline itself is in place by now, so pip adds only what the extra names.
.venv/with-%: .venv/installed
	echo "Installing the $* extra."
	$(PIP) 'droopline[$*]'
	touch $@
