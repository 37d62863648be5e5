PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SAMPLES := sample_data

.PHONY: demo test lint wheel man clean

demo: $(VENV)/.product
	mkdir -p demo
	$(BIN)/krigcli fit $(SAMPLES)/meuse.csv --value zinc --transform log -o demo/zinc.json -o demo/variogram.png
	$(BIN)/krigcli krige $(SAMPLES)/meuse.csv --model demo/zinc.json --crs EPSG:28992 \
	    --mask $(SAMPLES)/meuse_area.geojson --res 10 \
	    -o demo/zinc.tif -o demo/zinc.png --variance-output demo/variance.png

test: $(VENV)/.tools
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.tools
	$(BIN)/python -m build --wheel

man: $(VENV)/.product
	$(BIN)/python -m krigcli.cli.manpages man

clean:
	rm -rf $(VENV) demo dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.product
