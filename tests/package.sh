#!/bin/sh
# Installs distevo outside the checkout, from a wheel and then from a git URL, and uses it as a user would.
set -eu
python=$(realpath -s "$1")
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone --quiet "$checkout" "$work/source"
"$python" -m build --wheel --outdir "$work" "$work/source" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"$python" -m venv "$work/env"
PATH="$work/env/bin:$PATH"

for source in "$work"/*.whl "git+file://$checkout"; do
    echo "Installing from $source"
    python -m pip uninstall --quiet --yes distevo 2>/dev/null
    python -m pip install --quiet --no-compile "$source"
    cd "$(mktemp -d -p "$work")"
    python - <<'PYTHON'
from importlib.metadata import files

names = {file.as_posix() for file in files("distevo")}
assert {"distevo/py.typed", "objectives/py.typed"} <= names and any(name.endswith("LICENSE") for name in names)
PYTHON
    ${WRAP:-} python -m objectives.probe calibrate --time 10m --max-evals 2
    test -s calibration/calibration.json
    distevo init
    ${WRAP:-} distevo run study.toml --max-evals 20
    distevo report run
done
