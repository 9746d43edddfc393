# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and a C compiler.
PYTHON ?= python3
export OPENBLAS_NUM_THREADS ?= 1
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
PIP := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt
# pip would use one core, and spend much of its time on the libraries' own tests. Like pip, pass over
# a file that is written for another version of Python.
BYTECODE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
PACKAGES := broker controllers plant protocol results scenario studies
CYTHON := $(shell find $(PACKAGES) -name '*.pyx' -o -name '*.pxd')
HEADERS := $(shell find $(PACKAGES) -name '*.h')

.PHONY: run test lint docs site manual bench chaos fuzz wheel clean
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

# The examples that docs/examples.md links to. Each runs here, and leaves its plot for the site.
EXAMPLES := $(shell sed -n 's|^\[[^]]*\](\.\./\(examples/[a-z_]*\.[a-z]*\)).*|build/\1|p' docs/examples.md)

site: $(EXAMPLES:.py=.png) .venv/with-site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/doctrees docs build/site
	echo "The manual is in build/site/index.html."

build/examples/%.png: examples/%.py .venv/built .venv/with-site
	mkdir -p $(@D) && cd $(@D) && MPLBACKEND=agg ../../$(BIN)/python ../../$< >$*.txt
	test -s $@

build/examples/%.ipynb: examples/%.ipynb .venv/built .venv/with-site
	mkdir -p $(@D) && cp $< $@ && $(BIN)/jupyter-execute --inplace $@ || { rm -f $@; false; }

manual: .venv/built .venv/with-test
	$(BIN)/pytest -m manual tests/docs $(ARGS)

bench: .venv/built .venv/with-peers
	$(BIN)/python benchmarks/targets.py $(ARGS)

chaos: .venv/built .venv/with-test
	$(BIN)/python benchmarks/chaos.py $(ARGS)

fuzz: .venv/built .venv/with-test
	$(BIN)/python tests/fuzz/run.py $(ARGS)

wheel: .venv/with-wheels
	.ci/wheel $(ARGS)

clean:
	rm -rf .venv build
	find $(PACKAGES) -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	echo "Installing and compiling Droopline, once; this takes a minute or two."
	$(PIP) 'setuptools>=77' Cython
	$(PIP) --no-build-isolation --editable .
	$(BYTECODE)
	$(BIN)/python -m compileall -q app $(PACKAGES)
	touch $@ .venv/built

.venv/built: .venv/installed setup.py $(CYTHON) $(HEADERS)
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

# Droopline itself is in place by now, so pip adds only what the extra names.
.venv/with-%: .venv/installed
	echo "Installing the $* extra."
	$(PIP) 'droopline[$*]'
	$(BYTECODE)
	touch $@
