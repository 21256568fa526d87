PYTHON ?= python3
BIN := .venv/bin
EXTRAS := .[bayes,dev]

.PHONY: study quick test lint pins

study: .venv/.base
	$(BIN)/rssm run --out out

# The settings, the selected reserve and pricing, with no server, browser or sampler.
QUICK := selection valuation pricing
quick: .venv/.extras
	$(BIN)/pytest -n 2 --dist loadgroup tests/schemas $(addprefix tests/rssm_model/,$(QUICK))

test: .venv/.extras
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pins: $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o constraints.txt

# uv is several times quicker. Where it cannot reach the packages (it ignores pip's settings), pip installs them.
define install
	($(BIN)/python -m pip install --quiet uv && \
		$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '$(1)') || \
		$(BIN)/python -m pip install --quiet -c constraints.txt -e '$(1)'
	touch $@
endef

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rssm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,.)

.venv/.extras: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,$(EXTRAS))
