#!/bin/sh
# Prints the first Python that is new enough for caelus-solar, trying its arguments first.
for python in "$@" python3 python3.12 python3.13 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[23]*/bin/python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        echo "$python"
        exit 0
    fi
done
echo "caelus-solar needs Python 3.12 or later. Name one with PEER_PYTHON=/path/to/python." >&2
exit 1
