BIN := .venv/bin

.PHONY: demo test test-slow lint benchmark validation docs figures setup lock lock-conda image-check

demo: setup
	$(BIN)/inverse-fem estimate demos/tube/case.toml -o out/tube

test: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow'

test-slow: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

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

image-check:
	bash .ci/check-image

setup:
	@bash scripts/setup.sh

# Pins what .venv holds now. It skips set-up, which would first put the old versions back.
lock:
	@test ! -d .venv/conda-meta || { echo 'lock: this pins a .venv from pip. Remove .venv, and run: make setup PYTHON=python3.13' >&2; exit 1; }
	$(BIN)/python -m pip check
	{ head -n 1 constraints.txt && $(BIN)/python -m pip freeze --exclude-editable; } > constraints.new
	mv constraints.new constraints.txt

lock-conda:
	python3 scripts/lock_conda.py
