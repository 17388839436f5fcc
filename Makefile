# Each target installs what it needs into .venv first.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: help demo test lint bench fuzz bytecode

help:
	@echo "make demo   pack a header over an image, decode it, damage it and verify it"
	@echo "make test   run the tests (ARGS='-k patch' goes to pytest)"
	@echo "make lint   check style, types and the import rules"
	@echo "make bench  compare speed with the peers"
	@echo "make fuzz   fuzz the parsers and decoders"

demo: $(VENV)/.installed bytecode
	@PATH="$(CURDIR)/$(BIN):$$PATH" sh demo/run.sh

test: $(VENV)/.installed-dev bytecode
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal --quiet $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy --strict
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench bytecode
	$(BIN)/python -m benchmarks $(ARGS)

fuzz: $(VENV)/.installed-fuzz bytecode
	$(BIN)/python -m fuzz $(ARGS)

# An editable install compiles nothing, so under PYTHONDONTWRITEBYTECODE every run would compile every module.
bytecode: | $(VENV)/.created
	@$(BIN)/python -m compileall -q binschema

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 14) or sys.exit("Python 3.14 or later is needed: make PYTHON=python3.14")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.installed: pyproject.toml | $(VENV)/.created
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/.created
	$(INSTALL) '.[$*]'
	@touch $@
