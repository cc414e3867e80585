# Sourced by quickstart and test. Makes .venv, installs nnclay with the given extra, and puts it on PATH.
use_venv() {
  cd "$(dirname "${BASH_SOURCE[0]}")/.."
  local python="${PYTHON:-python3}" stamp=".venv/installed-$1"
  if [ ! -x .venv/bin/pip ]; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
      { echo "nnclay needs Python 3.11 or newer. Name one with PYTHON=python3.11." >&2; exit 2; }
    "$python" -m venv .venv
  fi
  if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing into .venv; the first time takes a few minutes." >&2
    .venv/bin/python -m pip install --quiet --constraint scripts/constraints.txt --editable ".[$1]"
    cp pyproject.toml "$stamp"
  fi
  export PATH="$PWD/.venv/bin:$PATH"
}
