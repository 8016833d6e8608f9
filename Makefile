# make book                       the demo book, in _build/demo
# make book DATA=file.csv         a book on your data, in _build/books/file.csv
#      OUT=folder ARGS='--seed 1'   another folder; more options of `coarse-defaults book`
# make test                       pytest, nbval and the browser test
# make references [ONLY='a b']    rerun notebooks/*.md into the notebooks that nbval compares with
# make parameters                 the notebooks' first cell, after a change of options
# make lint, make format          ruff and mypy
# make lock                       requirements.lock, after a change of dependencies

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

# A misspelt DATA must not end as a book on the demo data.
given := $(foreach name,$(.VARIABLES),$(if $(findstring command line,$(origin $(name))),$(name)))
unknown := $(filter-out DATA OUT ARGS ONLY PYTHON,$(given))
$(if $(unknown),$(error Unknown setting $(unknown). Choose from DATA, OUT, ARGS, ONLY, PYTHON))

# Only the command line counts: a DATA or OUT that the shell exports for something else must not steer a build.
setting = $(if $(filter $(1),$(given)),$(value $(1)))

# Names reach the shell through the environment, so that neither make nor the shell reads $ or quotes in them.
unexport DATA OUT ARGS
export BOOK_DATA := $(call setting,DATA)
export BOOK_OUT := $(call setting,OUT)

.PHONY: book test references parameters lint format lock

book: $(READY)
ifeq ($(filter DATA,$(given)),)
	$(BIN)/coarse-defaults book --out="$${BOOK_OUT:-_build/demo}" --cache _build/fits $(call setting,ARGS)
else
	$(BIN)/coarse-defaults book --out="$${BOOK_OUT:-_build/books/$${BOOK_DATA##*/}}" $(call setting,ARGS) -- "$$BOOK_DATA"
endif

test: $(READY)
	$(BIN)/python -m pytest --nbval --nbval-current-env -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder tests notebooks $(call setting,ARGS)

references: $(READY)
	$(BIN)/python book/write_references.py $(call setting,ONLY)

parameters: $(READY)
	$(BIN)/python book/write_parameters.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ruff formats the executed notebooks; jupytext then carries that to their twins.
format: $(READY)
	$(BIN)/jupytext --quiet --sync notebooks/*.md
	$(BIN)/ruff format .
	$(BIN)/jupytext --quiet --sync notebooks/*.ipynb

lock: $(READY)
	$(BIN)/uv pip compile pyproject.toml --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate --quiet --output-file requirements.lock

# The pip that comes with Python 3.11 takes twice as long as a current one.
$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; found = sys.version_info[:2]; sys.exit(None if (3, 11) <= found <= (3, 14) else \
		"This is Python %d.%d, and 3.11 to 3.14 is needed. Name one, as in: make book PYTHON=python3.13" % found)'
	@echo "Installing the locked packages into .venv, which takes a few minutes the first time."
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock --editable .
	touch $@
