#!/usr/bin/env bash
# Installs the built wheel outside the checkout, twice, and uses it: on the newest Python here with the newest
# dependencies, and on the oldest with every dependency at its lower bound.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

pythons=$(
  for python in $(compgen -c python3 | grep -E '^python3(\.[0-9]+)?$') "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3; do
    "$python" -c 'import ensurepip, sys; sys.version_info >= (3, 11) and print(sys.version_info[1], sys.executable)' \
      2>/dev/null || true
  done | sort -n | cut -d' ' -f2-
)

git ls-files --cached --others --exclude-standard | tar -c -T - --ignore-failed-read | tar -x --one-top-level="$work/source"
.venv/bin/python -m build --wheel --no-isolation --outdir "$work" "$work/source" >/dev/null
.venv/bin/python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' | sed 's/>=/==/' >"$work/lowest.txt"
touch "$work/newest.txt"

check() {
  mkdir "$work/$1" && cd "$work/$1"
  "$2" -m venv venv
  venv/bin/pip install --quiet --only-binary :all: --constraint "$work/$1.txt" "$work"/*.whl
  venv/bin/python "$root/tests/install/use_wheel.py"
  echo "The wheel works on $(venv/bin/python --version), with the $1 dependencies."
  if [ "$1" = newest ]; then check_extras "$work"/*.whl; fi
}

# Each extra goes in on top of the last, with the newest framework that will install, and any example of it runs.
check_extras() {
  venv/bin/pip install --quiet "$1[aiortc]"
  venv/bin/python "$root/tests/install/call_echo.py" "$root/examples/webrtc_echo.py"
  venv/bin/pip install --quiet "$1[pipecat]"
  venv/bin/python "$root/examples/pipecat_recorder.py" heard.wav 2>pipecat.log || { cat pipecat.log; false; }
  [ "$(wc -c <heard.wav)" -gt 100000 ]
  venv/bin/pip install --quiet "$1[livekit,pipecat]"
  venv/bin/python -c "from voxmend.livekit import PacedOutput; from voxmend.pipecat import Pace"
  echo "The extras work, with" $(venv/bin/pip freeze | grep -iE '^(aiortc|pipecat|livekit-agents)')
}
check newest "$(tail -n 1 <<<"$pythons")" &
newest=$!
check lowest "$(head -n 1 <<<"$pythons")" &
lowest=$!
wait $newest || failed=1
wait $lowest || failed=1
exit "${failed:-0}"
