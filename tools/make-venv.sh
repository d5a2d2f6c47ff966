#!/bin/sh
# make-venv.sh PYTHON DIRECTORY. Debian and Ubuntu ship Python without the venv module, so this installs it.
set -eu
python=$1 directory=$2
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "memoffload needs Python 3.11 or later. Install it, and pass it as: make PYTHON=python3.12" >&2
    exit 1
fi
if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    if ! { $sudo apt-get update -qq && $sudo apt-get install -y -qq python3-venv; }; then
        echo "$python has no venv module. Install your distribution's python3-venv." >&2
        exit 1
    fi
fi
"$python" -m venv "$directory"
