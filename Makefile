PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS ?= .venv-peers
LOWEST ?= .venv-lowest
SCENARIO ?= mms-break-limits
BENCH ?= --benchmark-autosave
OLD ?= HEAD
EVERY ?= 1

INSTALL := install --quiet --disable-pip-version-check
TEST := pytest -n auto --maxprocesses 4 --dist loadfile
USE_PEERS := test ! -f $(PEERS)/.installed || export POLHODE_PEERS_PYTHON=$(abspath $(PEERS))/bin/python

.PHONY: run test test-lowest validate bench compare trend compare-trial lint docs clean

run: $(VENV)/.installed
	$(BIN)/polhode run $(SCENARIO) --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/$(TEST)

validate: $(VENV)/.installed-dev $(PEERS)/.installed
	$(USE_PEERS); $(BIN)/$(TEST) -m slow
	@if $(BIN)/python -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then $(MAKE) test-lowest; \
	else echo "The lowest versions are not tested: that needs Python 3.11, for which they all have wheels."; fi

# In a new environment each time, so that nothing is left from earlier bounds.
test-lowest: $(VENV)/.installed-dev
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip $(INSTALL) --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/$(TEST)

bench: $(VENV)/.installed-dev $(PEERS)/.installed
	$(USE_PEERS); $(BIN)/pytest benchmarks --benchmark-quiet -rs $(BENCH)

# Without NEW, `compare` takes the working tree, and `trend` takes HEAD.
compare: $(VENV)/.installed
	$(BIN)/python -m benchmarks.tracking compare $(OLD) $(NEW)

trend: $(VENV)/.installed
	$(BIN)/python -m benchmarks.tracking trend $(OLD) $(NEW) --every $(EVERY)

compare-trial: $(VENV)/.installed
	$(BIN)/python -m benchmarks.tracking.trial

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	page=$$($(BIN)/polhode schema --markdown) && printf '%s\n' "$$page" > docs/scenario-reference.md
	$(BIN)/mkdocs build

clean:
	rm -rf $(VENV) $(PEERS) $(LOWEST) dist site .mypy_cache .pytest_cache .ruff_cache .import_linter_cache .hypothesis

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Polhode needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable '.[docs]'
	@touch $@ $(VENV)/.installed

# The peers have no wheels for some platforms. There, whatever needs them is skipped.
$(PEERS)/.installed: benchmarks/peers.txt | $(BIN)/pip
	$(BIN)/python -m venv $(PEERS)
	@rm -f $@
	$(PEERS)/bin/pip $(INSTALL) --only-binary :all: --requirement $< && touch $@ \
		|| echo "The peers could not be installed, so the comparisons with them are skipped."
