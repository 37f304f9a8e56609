BIN := .venv/bin

.PHONY: demo test lint benchmark validation docs figures setup lock

demo: setup
	$(BIN)/inverse-fem estimate demos/tube/case.toml -o out/tube

test: setup
	$(BIN)/python -m pytest -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(BIN)/python -m benchmarks

validation: setup
	$(BIN)/python -m benchmarks.validation

docs: setup
	$(BIN)/python -m scripts.manual site

figures: setup
	rm -rf build/demos
	$(BIN)/python -m scripts.manual figures

setup:
	@bash scripts/setup.sh

# Pins what .venv holds now. It skips set-up, which would first put the old versions back.
lock:
	$(BIN)/python -m pip check
	{ head -n 1 constraints.txt && $(BIN)/python -m pip freeze --exclude-editable; } > constraints.new
	mv constraints.new constraints.txt
