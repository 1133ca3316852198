PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint benchmark docs pictures validation

demo: $(VENV)/with-product
	$(BIN)/multilat demo --out demo

test: $(VENV)/with-tools
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not long"

# The third worker only waits for the real controller.
test-long: $(VENV)/with-tools
	$(BIN)/python -m pytest -n 3 --dist worksteal -m long

lint: $(VENV)/with-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-tools
	$(BIN)/python -m mkdocs build

pictures: $(VENV)/with-tools
	$(BIN)/python -m docs.draw_pictures

validation: $(VENV)/with-tools
	$(BIN)/python -m validation

benchmark: $(VENV)/with-product
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
